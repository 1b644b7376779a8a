//! A chat whose agent defers tools and offloads results.

use agent_core::prelude::*;
use agent_core::testing::ScriptedModel;
use agent_core::ui::Chat;
use serde_json::json;

use super::browser::Browser;
use crate::support::*;

#[tokio::test]
async fn a_found_tool_is_approved_under_its_own_name_and_once() {
    let paying = json!({ "name": "pay", "arguments": amount(5) });
    let model = ScriptedModel::new().call("search_tools", json!({ "query": "pay" }));
    let model = model.call("call_tool", paying).reply("Paid.").reply("Yes.");
    let set = FunctionToolset::new().with(pay::tool().approval_required());
    let chat = Chat::new(builder(&model).toolset(set.deferred()).build().unwrap());
    let mut browser = Browser::new();
    browser.say(&chat, "Pay").await;
    let shown = browser.call("call_2_1").clone();
    assert_eq!((&shown["type"], &shown["input"]), (&json!("tool-pay"), &amount(5)));
    assert!(browser.log.is_empty());

    browser.answer("call_2_1", true);
    let mut replay = browser.clone();
    browser.post(&chat).await.unwrap();
    replay.post(&chat).await.unwrap_err();
    browser.say(&chat, "Did you?").await;
    assert_eq!(browser.log.entries(), ["pay 5"]);
    assert_paired(model.requests()[3].messages());
    assert_eq!(told(model.requests()[3].messages())[1], "paid 5");
}

#[tokio::test]
async fn a_later_turn_does_not_take_the_preview_of_a_result_for_the_whole() {
    let wanted = json!({ "handle": "call_1_1", "text": "overdue" });
    let searching = |model: ScriptedModel| model.call("search_result", &wanted).reply("Done.");
    let model = searching(searching(ScriptedModel::new().call("list", "{}")));
    let list = tool_giving("list", || Ok(format!("{0}overdue{0}", "paid\n".repeat(900))));
    let chat = Chat::new(builder(&model).tool(list).offload_results(1_000).build().unwrap());
    let mut browser = Browser::new();
    browser.say(&chat, "Look").await;
    browser.say(&chat, "Again").await;

    let told = told(model.requests()[4].messages());
    assert_contains(&told[0], &["are not shown"]);
    assert_contains(&told[1], &["Line 901"]);
    assert_contains(&told[2], &["no longer has it"]);
}
