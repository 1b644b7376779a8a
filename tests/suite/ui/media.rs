//! Attachments, and conversations that outgrow a request.

use agent_core::message::{Content, Part};
use agent_core::model::{ModelError, ModelErrorKind, ModelResponse};
use agent_core::prelude::*;
use agent_core::testing::{FnModel, ScriptedModel};
use agent_core::ui::{Chat, ChatErrorKind};
use base64::prelude::{BASE64_STANDARD, Engine as _};
use serde_json::{Value, json};

use super::browser::{Browser, user};
use super::interop::obey;
use crate::support::{Log, assert_contains, builder, pay};

/// Take a screenshot.
#[plain_tool]
pub fn screenshot(bytes: usize) -> ToolOutput {
    BinaryContent::new(vec![7; bytes], "image/png").into()
}

fn attaching(bytes: &[u8], media_type: &str, name: &str) -> Value {
    let url = format!("data:;base64,{}", BASE64_STANDARD.encode(bytes));
    let file = json!({ "type": "file", "mediaType": media_type, "filename": name, "url": url });
    json!({ "role": "user", "parts": [file] })
}

fn listener() -> (ScriptedModel, Chat<Log>) {
    let model = ScriptedModel::new().reply("Noted.");
    (model.clone(), Chat::new(builder(&model).build().unwrap()))
}

#[tokio::test]
async fn a_file_is_read_by_its_bytes_and_its_name() {
    let png = &b"\x89PNG\r\n"[..];
    for (bytes, declared, name, media_type, read) in [
        (&b"fn main() {}"[..], "", "main.rs", "text/plain", &b"fn main() {}"[..]),
        (b"a,b", "application/vnd.ms-excel", "a.CSV", "text/csv", b"a,b"),
        (b"caf\xe9,\x80", "text/csv", "a.csv", "text/csv", "café,€".as_bytes()),
        (b"\xff\xfea\0", "", "a.txt", "text/plain", b"a"),
        (png, "image", "a", "image/png", png),
        (png, "image/*", "a.jpg", "image/png", png),
        (b"\0\x01", "", "a.png", "application/octet-stream", b"\0\x01"),
    ] {
        let ((model, chat), message) = (listener(), attaching(bytes, declared, name));
        Browser { messages: vec![message], ..Browser::new() }.post(&chat).await.unwrap();
        let expected = Content::from(BinaryContent::new(read, media_type).with_file_name(name));
        assert_eq!(model.requests()[0].messages().last().unwrap().content(), [expected]);
    }
}

#[tokio::test]
async fn a_part_that_was_refused_is_only_a_note_afterwards() {
    let linked = json!({ "type": "file", "mediaType": "image/png", "url": "s3://a" });
    let huge = attaching(&[7; 30_000], "image/png", "a.png")["parts"][0].take();
    for part in [
        linked,
        huge,
        json!({ "type": "text" }),
        json!({ "type": "text", "text": "a".repeat(99_000) }),
    ] {
        let (model, chat) = listener();
        let (chat, mut browser) = (chat.max_request_bytes(20_000), Browser::new());
        browser.messages.push(json!({ "role": "user", "parts": [part] }));
        let kind = browser.post(&chat).await.unwrap_err().kind();
        assert!(matches!(kind, ChatErrorKind::Malformed | ChatErrorKind::TooLarge));
        browser.say(&chat, "Never mind").await;
        assert_contains(model.requests()[0].messages().get(0).unwrap().text(), &["left out"]);
    }
}

#[tokio::test]
async fn media_travels_once_and_the_oldest_goes_first() {
    let agent = Agent::builder(FnModel::new(obey)).tools(tools![screenshot]);
    let agent = agent.tool(pay::tool().approval_required()).build().unwrap();
    let (chat, mut browser) = (Chat::new(agent).max_request_bytes(100_000), Browser::new());
    browser.say(&chat, r#"[["screenshot", {"bytes": 9000}]]"#).await;
    assert!(browser.body().len() < 13_000);
    for _ in 0..20 {
        browser.say(&chat, r#"[["screenshot", {"bytes": 9000}]]"#).await;
    }
    browser.say(&chat, "count").await;
    assert!((3..=8).contains(&browser.parts()[1]["text"].as_str().unwrap().parse().unwrap()));

    browser.say(&chat, r#"[["screenshot", {"bytes": 300000}], ["pay", {"amount": 5}]]"#).await;
    let asked = browser.chunk("tool-approval-request")["toolCallId"].clone();
    browser.answer(asked.as_str().unwrap(), true);
    browser.post(&chat).await.unwrap();
    assert_eq!(browser.log.entries(), ["pay 5"]);
}

#[tokio::test]
async fn no_number_of_data_parts_ends_a_chat_however_the_body_is_cut() {
    let data = vec![json!({ "type": "data-tick", "data": "]}\"\\" }); 25_000];
    let messages = [user("Hi"), json!({ "role": "assistant", "parts": data }), user("More")];
    let body = json!({ "messages": messages }).to_string();
    assert!(listener().1.read(body.as_bytes()).is_ok());
    let pieces = futures_util::stream::iter(body.as_bytes().chunks(7).map(Ok::<_, ()>));
    assert!(listener().1.max_request_bytes(1000).read_stream(pieces).await.is_ok());
}

#[tokio::test]
async fn media_that_the_provider_refuses_is_left_out_afterwards() {
    let model = ScriptedModel::new().fail(ModelError::new(ModelErrorKind::BadRequest, "bad image"));
    let model = model.reply("Fine.");
    let chat = Chat::new(builder(&model).build().unwrap());
    let mut browser =
        Browser { messages: vec![attaching(b"\0", "image/png", "a")], ..Browser::new() };
    browser.say(&chat, &"long ".repeat(20_000)).await;
    browser.say(&chat, "Hello?").await;
    assert_contains(model.requests()[1].messages().get(1).unwrap().text(), &["left out"]);
    assert_contains(model.requests()[1].messages().get(0).unwrap().text(), &["left out"]);
}

#[tokio::test]
async fn what_the_model_made_stays_in_the_history() {
    let picture = Part::Binary(BinaryContent::new(*b"png", "image/png"));
    let model = ScriptedModel::new().respond(ModelResponse::new([picture.clone()])).reply("Blue.");
    let (chat, mut browser) = (Chat::new(builder(&model).build().unwrap()), Browser::new());
    browser.say(&chat, "Draw").await;
    browser.say(&chat, "Make it blue").await;
    assert!(model.requests()[1].messages().get(1).unwrap().parts().contains(&picture));
}

#[test]
fn half_a_character_is_read_in_any_string() {
    let part = r#"{"type":"tool-a","toolCallId":"1","state":"output-error","errorText":"\ud83d"}"#;
    let body = format!(r#"{{"messages":[{{"role":"assistant","parts":[{part}]}}]}}"#);
    assert!(listener().1.read(body.as_bytes()).is_ok());
}

#[tokio::test]
async fn the_page_is_told_of_a_file_that_the_provider_cannot_take() {
    let chunk = json!({ "choices": [{ "delta": { "content": "Hm." }, "finish_reason": "stop" }] });
    let reply =
        ([("content-type", "text/event-stream")], format!("data: {chunk}\n\ndata: [DONE]\n\n"));
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    tokio::spawn(
        axum::serve(listener, axum::Router::new().fallback(async move || reply)).into_future(),
    );
    let model = agent_core::provider::from_name("ollama:any").unwrap().base_url(url);

    let message = attaching(b"PK\x03\x04", "application/zip", "a.zip");
    let mut browser = Browser { messages: vec![message], ..Browser::new() };
    browser.post(&Chat::new(Agent::builder(model).build().unwrap())).await.unwrap();
    assert_contains(
        &browser.chunk("data-agent-notice")["data"],
        &["attachment", "application/zip"],
    );
}
