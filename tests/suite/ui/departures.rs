//! Browsers that leave, stall or fall behind another tab.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use agent_core::message::ResultStatus;
use agent_core::prelude::*;
use agent_core::testing::{FnModel, ScriptedModel};
use agent_core::ui::{Chat, ChatStream};
use serde_json::json;
use tokio::time::sleep;

use super::browser::{Browser, user};
use super::interop::obey;
use crate::support::{Log, amount, assert_contains, builder, job, pay, statuses, told, work};

const CALL: &str = "call_1_1";

async fn open(browser: &Browser, chat: &Chat<Log>) -> ChatStream {
    chat.respond(chat.read(&browser.body()).unwrap(), browser.log.clone()).await.unwrap()
}

fn working() -> (ScriptedModel, Chat<Log>) {
    let model = ScriptedModel::new().call("work", job("a", 5000)).reply("Done.").reply("Yes.");
    let agent = builder(&model).tool(work::tool().approval_required()).build().unwrap();
    (model, Chat::new(agent))
}

#[tokio::test(start_paused = true)]
async fn an_approved_call_finishes_without_its_browser_and_a_retry_gets_its_result() {
    let ((model, chat), mut browser) = (working(), Browser::new());
    browser.say(&chat, "Work").await;
    browser.answer(CALL, true);
    drop(open(&browser, &chat).await);
    sleep(Duration::from_secs(1)).await;

    browser.post(&chat).await.unwrap();
    assert_eq!(browser.log.entries(), ["start a", "end a"]);
    assert_eq!(browser.call(CALL)["output"], "a");
    assert_eq!(
        (model.requests().len(), told(model.requests()[1].messages())),
        (2, vec!["a".into()])
    );
}

#[tokio::test(start_paused = true)]
async fn no_call_starts_after_the_browser_has_left_during_a_request() {
    let model = ScriptedModel::new().call("pay", amount(1));
    let agent = builder(&model).tools(tools![pay]).prepare_step(|_| async {
        sleep(Duration::from_secs(5)).await;
        agent_core::run::StepSettings::new()
    });
    let browser = Browser { messages: vec![user("Pay")], ..Browser::new() };
    let stream = open(&browser, &Chat::new(agent.build().unwrap())).await;
    sleep(Duration::from_secs(1)).await;
    drop(stream);
    sleep(Duration::from_secs(60)).await;
    assert!(browser.log.is_empty());
}

#[tokio::test(start_paused = true)]
async fn a_reader_that_stalls_holds_up_no_call_and_is_let_go() {
    let model = ScriptedModel::new().call("work", job("a", 90_000)).reply("Done.");
    let chat = Chat::new(builder(&model).tools(tools![work]).build().unwrap());
    let browser = Browser { messages: vec![user("Work")], ..Browser::new() };
    let mut stream = open(&browser, &chat).await;
    sleep(Duration::from_secs(100)).await;
    assert_eq!((browser.log.entries().len(), model.requests().len()), (2, 1));
    assert_contains(stream.next().await.unwrap(), &["too slow", "[DONE]"]);
}

#[tokio::test(start_paused = true)]
async fn the_model_is_told_that_a_call_did_not_run_only_once_no_tab_can_approve_it() {
    let ((model, chat), mut browser) = (working(), Browser::new());
    browser.say(&chat, "Work").await;
    let mut other = browser.clone();
    browser.say(&chat, "Never mind").await;
    browser.messages[1]["parts"][1]["state"] = json!("approval-responded");
    browser.say(&chat, "Did it run?").await;
    for request in &model.requests()[1..] {
        assert_eq!(statuses(request.messages()), [ResultStatus::Skipped]);
    }
    other.answer(CALL, true);
    assert_eq!(other.post(&chat).await.unwrap_err().status(), 409);
    assert!(browser.log.is_empty());
}

#[tokio::test(start_paused = true)]
async fn an_answer_that_ran_nothing_can_be_given_again_but_only_once() {
    let is_down = Arc::new(AtomicBool::new(false));
    let down = is_down.clone();
    let agent = Agent::builder(FnModel::new(obey)).tool(pay::tool().approval_required());
    let chat = Chat::new(agent.build().unwrap());
    let mut browser = Browser::new();
    browser.say(&chat, r#"[["pay", {"amount": 5}]]"#).await;
    browser.answer(CALL, true);
    let mut stale = browser.clone();

    is_down.store(true, Ordering::Relaxed);
    let request = chat.read(&browser.body()).unwrap();
    let save =
        move |_, _| if down.load(Ordering::Relaxed) { Err(ToolError::new("down")) } else { Ok(()) };
    let failed = chat.respond_with(request, browser.log.clone(), |run| run.checkpoint(save));
    let text: String = futures_util::StreamExt::collect(failed.await.unwrap()).await;
    assert!(text.contains(r#""type":"error""#) && browser.log.is_empty());

    browser.post(&chat).await.unwrap();
    assert_eq!(stale.post(&chat).await.unwrap_err().status(), 409);
    assert_eq!(browser.log.entries(), ["pay 5"]);
}

#[tokio::test]
async fn a_request_without_a_new_message_goes_on_from_the_text() {
    let model = ScriptedModel::new().reply("Once upon").reply("a time.");
    let (chat, mut browser) = (Chat::new(builder(&model).build().unwrap()), Browser::new());
    browser.say(&chat, "A tale").await;
    browser.post(&chat).await.unwrap();
    assert_eq!(model.requests()[1].messages().get(1).unwrap().text(), "Once upon");
    assert!(browser.chunk("start")["messageId"].is_null());
}
