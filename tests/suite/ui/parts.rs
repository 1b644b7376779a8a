//! The parts beside text and calls that pages expect.

use agent_core::message::{Part, ProviderData, ProviderItem, Text};
use agent_core::model::ModelResponse;
use agent_core::prelude::*;
use agent_core::testing::ScriptedModel;
use agent_core::ui::{Chat, DataPart};
use serde_json::json;

use super::browser::Browser;
use crate::support::{Log, amount, builder, costing, pay};

/// Report a status.
#[tool]
async fn status(ctx: &RunContext<Log>) {
    ctx.emit("status", DataPart::new(1).id("a").transient()).await;
    ctx.emit("agent-pause", "forged").await;
}

#[tokio::test]
async fn data_can_have_an_id_and_messages_metadata() {
    let answer = costing(ModelResponse::from_text("Done."), 3, 4);
    let model = ScriptedModel::new().call("status", "{}").respond(answer);
    let chat = Chat::new(builder(&model).tools(tools![status]).build().unwrap());
    let mut browser = Browser::new();
    browser.say(&chat.message_metadata(|run| json!(run.usage().total_tokens())), "Go").await;
    let expected = json!({ "type": "data-status", "data": 1, "id": "a", "transient": true });
    assert_eq!(*browser.chunk("data-status"), expected);
    assert!(browser.chunk("message-metadata")["messageMetadata"].as_u64().unwrap() >= 7);
    assert!(!browser.types().contains("data-agent-pause"));
}

#[tokio::test]
async fn a_providers_tools_and_sources_are_shown() {
    let data = |data| ProviderData::new("anthropic", data);
    let item = |it| ProviderItem::new("s1", "web_search", data(it));
    let found = json!({ "url": "https://a.example/", "title": "A", "encrypted_content": "OPAQUE" });
    let cited = json!({ "citations": [found, { "url": "javascript:alert(1)" }] });
    let model = ScriptedModel::new().respond(ModelResponse::new([
        Part::ProviderCall(item(json!({ "input": { "query": "a" } }))),
        Part::ProviderResult(item(json!({ "content": [found] }))),
        Part::Text(Text::new("So it is.").with_provider_data(data(cited))),
    ]));
    let mut browser = Browser::new();
    browser.say(&Chat::new(builder(&model).build().unwrap()), "Search").await;
    let call = browser.chunk("tool-input-available");
    assert_eq!((&call["input"]["query"], &call["providerExecuted"]), (&json!("a"), &json!(true)));
    assert_eq!(browser.chunk("source-url")["title"], "A");
    let all = json!(browser.chunks).to_string();
    assert!(all.matches("source-url").count() == 1 && !all.contains("OPAQUE"));
}

#[tokio::test]
async fn an_inner_agent_shows_its_progress() {
    let inner = ScriptedModel::new().call("pay", amount(1)).reply("Paid.");
    let inner = builder(&inner).tools(tools![pay]).build().unwrap();
    let model = ScriptedModel::new().call("helper", json!({ "prompt": "Pay" })).reply("Done.");
    let agent = builder(&model).tool(inner.as_tool("helper", "Helps.")).build().unwrap();
    let mut browser = Browser::new();
    browser.say(&Chat::new(agent), "Go").await;
    let last = browser.chunks.iter().rfind(|it| it["type"] == "data-agent-progress").unwrap();
    assert_eq!(last["data"]["text"], "Paid.");
    assert_eq!(last["data"]["calls"], json!([{ "name": "pay", "status": "success" }]));
}
