//! What the browser can and cannot make a paused run do.

use std::collections::HashSet;
use std::error::Error;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, SystemTime};

use agent_core::async_trait;
use agent_core::message::{Part, ProviderData, Reasoning, ResultStatus};
use agent_core::model::{ModelError, ModelErrorKind, ModelResponse};
use agent_core::prelude::*;
use agent_core::run::Sealer;
use agent_core::testing::{ScriptedModel, call};
use agent_core::ui::{Chat, ChatErrorKind, UsedApprovals};
use serde_json::{Value, json};

use super::browser::{Browser, user};
use crate::support::{Log, amount, assert_contains, assert_paired, builder, pay, statuses, told};

const CALL: &str = "call_1_1";

fn payer(model: &ScriptedModel) -> Chat<Log> {
    Chat::new(builder(model).tool(pay::tool().approval_required()).build().unwrap())
}

fn paying() -> ScriptedModel {
    ScriptedModel::new().call("pay", amount(5)).reply("Paid.").reply("Again.")
}

/// A browser whose user has approved the payment, and that has yet to post that.
async fn approving(chat: &Chat<Log>) -> Browser {
    let mut browser = Browser::new();
    browser.say(chat, "Pay").await;
    browser.answer(CALL, true);
    browser
}

async fn refusal(mut browser: Browser, chat: &Chat<Log>) -> ChatErrorKind {
    browser.post(chat).await.unwrap_err().kind()
}

#[tokio::test]
async fn an_approval_runs_the_call_once() {
    let chat = payer(&paying());
    let mut browser = approving(&chat).await;
    assert!(browser.log.is_empty());
    let (mut twin, replay) = (browser.clone(), browser.clone());
    let (first, second) = tokio::join!(browser.post(&chat), twin.post(&chat));
    assert!(first.is_ok() && second.unwrap_err().status() == 409);
    assert_eq!(refusal(replay, &chat).await, ChatErrorKind::UsedApproval);
    assert_eq!(browser.log.entries(), ["pay 5"]);
    assert_eq!(browser.call(CALL)["output"], "paid 5");
    assert!(browser.pause().is_null());
}

#[tokio::test]
async fn a_denial_tells_the_model_why_and_cannot_be_turned_into_an_approval() {
    let model = paying();
    let chat = payer(&model);
    let mut browser = approving(&chat).await;
    let approval = browser.clone();
    browser.answer(CALL, false);
    browser.call(CALL)["approval"]["reason"] = json!("too dear");
    browser.post(&chat).await.unwrap();
    assert_eq!(browser.call(CALL)["state"], "output-denied");
    browser.say(&chat, "Why not?").await;
    for request in &model.requests()[1..] {
        assert_eq!(statuses(request.messages()), [ResultStatus::Denied]);
        assert_contains(&told(request.messages())[0], &["too dear"]);
    }
    assert_eq!(refusal(approval, &chat).await, ChatErrorKind::UsedApproval);
    assert!(browser.log.is_empty());
}

#[tokio::test]
async fn nothing_that_was_changed_runs_or_uses_up_the_approval() {
    let chat = payer(&paying());
    let mut honest = approving(&chat).await;
    let changes: [fn(&mut Browser); 9] = [
        |it| it.call(CALL)["input"] = amount(900),
        |it| it.call(CALL)["input"]["more"] = json!(1),
        |it| it.call(CALL)["type"] = json!("tool-refund"),
        |it| it.call(CALL)["toolCallId"] = json!("call_other"),
        |it| it.call(CALL)["approval"]["id"] = json!("made-up"),
        |it| it.id = "chat-2",
        |it| *it.pause() = Value::Null,
        |it| *it.pause() = json!("v1.AAAA"),
        |it| {
            let mut envelope = it.pause().as_str().unwrap().to_owned();
            let other = if &envelope[60..61] == "A" { "B" } else { "A" };
            envelope.replace_range(60..61, other);
            *it.pause() = json!(envelope);
        },
    ];
    for (number, change) in changes.into_iter().enumerate() {
        let mut browser = honest.clone();
        change(&mut browser);
        assert_eq!(refusal(browser, &chat).await, ChatErrorKind::InvalidApproval, "{number}");
    }
    assert_eq!(refusal(honest.clone(), &payer(&paying())).await, ChatErrorKind::InvalidApproval);
    assert!(honest.log.is_empty());
    honest.post(&chat).await.unwrap();
    assert_eq!(honest.log.entries(), ["pay 5"]);
}

#[tokio::test]
async fn an_approval_is_bound_to_its_user() {
    let chat = payer(&paying()).user(|log| log.entries().join(""));
    let mut browser = approving(&chat).await;
    let mut stranger = Browser { log: Log::default(), ..browser.clone() };
    stranger.log.add("someone else");
    let error = stranger.post(&chat).await.unwrap_err();
    assert_eq!(error.kind(), ChatErrorKind::InvalidApproval);
    assert!(error.to_string().contains("another conversation or user"), "{error}");
    browser.post(&chat).await.unwrap();
}

#[tokio::test]
async fn an_approval_expires() {
    let chat = payer(&paying()).approval_timeout(Duration::ZERO);
    let browser = approving(&chat).await;
    assert_eq!(refusal(browser.clone(), &chat).await, ChatErrorKind::ExpiredApproval);
    assert!(browser.log.is_empty());

    let chat = payer(&paying()).approval_timeout(Duration::MAX);
    approving(&chat).await.post(&chat).await.unwrap();
}

#[tokio::test]
async fn the_browser_cannot_supply_the_result_of_a_tool_that_runs_here() {
    let model = paying();
    let chat = payer(&model);
    let mut browser = approving(&chat).await;
    browser.supply(CALL, json!("paid 900"));
    assert_eq!(refusal(browser, &chat).await, ChatErrorKind::Malformed);
    assert_eq!(model.requests().len(), 1);
}

#[tokio::test]
async fn a_new_message_leaves_an_approval_unused() {
    let model = paying();
    let chat = payer(&model);
    let mut browser = approving(&chat).await;
    browser.messages[1]["id"] = json!("asked");
    let mut late = browser.messages.clone();
    late.push(user("Never mind"));
    let body = json!({ "id": browser.id, "messages": late, "messageId": "asked" }).to_string();
    assert_contains(chat.read(body.as_bytes()).unwrap_err(), &["moved on"]);

    browser.say(&chat, "Never mind").await;
    assert_paired(model.requests()[1].messages());
    assert!(browser.log.is_empty());
}

#[derive(Default)]
struct Shared {
    used: Mutex<HashSet<String>>,
    down: AtomicBool,
}

#[async_trait]
impl UsedApprovals for Shared {
    async fn claim(&self, id: &str, _: SystemTime) -> Result<bool, Box<dyn Error + Send + Sync>> {
        if self.down.load(Ordering::Relaxed) {
            return Err("no route to db.internal".into());
        }
        Ok(self.used.lock().unwrap().insert(id.into()))
    }
}

#[tokio::test]
async fn processes_share_approvals_through_a_key_and_a_record() {
    let (model, shared) = (paying(), Arc::new(Shared::default()));
    let old = Sealer::new([1; 32]).unwrap();
    let rotated = Sealer::new([2; 32]).unwrap().also_accepting([1; 32]).unwrap();
    let [one, other] =
        [old, rotated].map(|key| payer(&model).across_processes(&key, shared.clone()));
    let mut browser = approving(&one).await;
    let replay = browser.clone();

    shared.down.store(true, Ordering::Relaxed);
    let error = browser.post(&other).await.unwrap_err();
    assert!(error.status() == 503 && !error.to_string().contains("db.internal"));
    assert!(browser.log.is_empty());

    shared.down.store(false, Ordering::Relaxed);
    browser.post(&other).await.unwrap();
    assert_eq!(refusal(replay, &one).await, ChatErrorKind::UsedApproval);
    assert_eq!(browser.log.entries(), ["pay 5"]);
}

#[tokio::test]
async fn a_pause_keeps_the_run_whole_and_private_without_the_earlier_messages() {
    let thought =
        Reasoning::new("").with_provider_data(ProviderData::new("acme", json!("SIGNATURE")));
    let asking = ModelResponse::new([Part::Reasoning(thought), call("pay", amount(5))]);
    let model = ScriptedModel::new().reply("Hello.").respond(asking.clone()).reply("Paid.");
    let chat = payer(&model);
    let mut browser = Browser::new();
    browser.say(&chat, &"long ".repeat(10_000)).await;
    browser.say(&chat, "Pay").await;
    assert!(browser.pause().as_str().unwrap().len() < 3000);
    assert!(!json!(browser.chunks).to_string().contains("SIGNATURE"));

    browser.answer(CALL, true);
    browser.post(&chat).await.unwrap();
    let (before, after) = (&model.requests()[1], &model.requests()[2]);
    assert!(after.messages().iter().take(3).eq(before.messages()));
    assert_eq!(after.messages().get(3).unwrap().parts()[0], asking.parts()[0]);
    assert_eq!(after.messages().len(), 5);
}

#[tokio::test]
async fn calls_can_be_answered_one_at_a_time() {
    let model = ScriptedModel::new().calls([("pay", amount(1)), ("pay", amount(2))]).reply("Paid.");
    let chat = payer(&model);
    let mut browser = approving(&chat).await;
    browser.post(&chat).await.unwrap();
    assert_eq!(browser.log.entries(), ["pay 1"]);
    assert!(!browser.types().contains("tool-approval-request"));
    browser.answer("call_1_2", true);
    browser.post(&chat).await.unwrap();
    assert_eq!(browser.log.entries(), ["pay 1", "pay 2"]);
}

#[tokio::test]
async fn a_run_that_fails_after_an_approval_goes_on_without_repeating_it() {
    let failing = ModelError::new(ModelErrorKind::Server, "down");
    let model = ScriptedModel::new().call("pay", amount(5)).fail(failing).reply("Paid.");
    let chat = payer(&model);
    let mut browser = approving(&chat).await;
    browser.post(&chat).await.unwrap();
    assert!(browser.types().ends_with("error finish"));
    browser.post(&chat).await.unwrap();
    assert_eq!(told(model.requests()[2].messages()), ["paid 5"]);
    assert_eq!(browser.log.entries(), ["pay 5"]);
}

#[tokio::test]
async fn a_browser_tool_is_handed_over_only_after_its_rules() {
    let model = ScriptedModel::new().call("locate", "{}").call("locate", "{}").reply("Oslo.");
    let rule = |ctx: RunContext<Log>, _| match ctx.step() {
        1 => Approval::deny(),
        _ => Approval::ask(),
    };
    let locate = Tool::external::<Value>("locate", "Find the user.").approval(rule);
    let chat = Chat::new(builder(&model).tool(locate).build().unwrap());
    let mut browser = Browser::new();
    browser.say(&chat, "Where am I?").await;
    assert!(!browser.types().contains("tool-input-available"));
    assert_contains(&browser.call(CALL)["errorText"], &["denied"]);

    browser.answer("call_2_1", true);
    browser.post(&chat).await.unwrap();
    assert_eq!(browser.call("call_2_1")["state"], "input-available");
    browser.supply("call_2_1", json!({ "city": "Oslo" }));
    browser.post(&chat).await.unwrap();
    assert_eq!(told(model.requests()[2].messages())[1], r#"{"city":"Oslo"}"#);
}

#[tokio::test]
async fn an_earlier_call_cannot_take_the_id_of_a_paused_one() {
    let model = paying();
    let chat = payer(&model);
    let mut browser = approving(&chat).await;
    let twin = json!({ "type": "tool-pay", "toolCallId": CALL, "state": "output-available" });
    browser.messages.insert(0, json!({ "role": "assistant", "parts": [twin] }));

    browser.post(&chat).await.unwrap();

    assert_eq!(browser.log.entries(), ["pay 5"]);
    assert_paired(model.requests()[1].messages());
}

#[tokio::test]
async fn a_pause_that_a_browser_holds_from_the_first_release_is_answered() {
    let model = ScriptedModel::new().reply("Paid.").reply("Yes.");
    let gated = pay::tool().approval(|_, _| Approval::ask().because("Large."));
    let chat = Chat::new(builder(&model).tool(gated).build().unwrap())
        .across_processes(&Sealer::new([1; 32]).unwrap(), Shared::default());
    let mut browser = Browser { messages: vec![user("Pay")], ..Browser::new() };
    browser.receive(include_str!("../../stored/v1/chat_pause.txt"));
    browser.answer(CALL, true);
    browser.post(&chat).await.unwrap();
    assert_eq!(browser.log.entries(), ["pay 5"]);

    browser.say(&chat, "Both?").await;
    assert_contains(&told(model.requests().last().unwrap().messages())[1], &["1000"]);
}

#[tokio::test]
async fn an_approval_answers_only_the_reasons_that_were_shown() {
    let rule =
        |ctx: RunContext<Log>, _| Approval::ask().because(format!("{:?}", ctx.deps().entries()));
    let chat = Chat::new(builder(&paying()).tool(pay::tool().approval(rule)).build().unwrap());
    let mut browser = approving(&chat).await;
    let first = browser.call(CALL)["approval"]["id"].clone();
    browser.log.add("risky");
    browser.post(&chat).await.unwrap();
    assert_contains(&browser.chunk("tool-approval-request")["reason"], &["risky"]);

    browser.answer(CALL, true);
    let mut late = browser.clone();
    late.call(CALL)["approval"]["id"] = first;
    assert_eq!(refusal(late, &chat).await, ChatErrorKind::InvalidApproval);
    browser.post(&chat).await.unwrap();
    assert_eq!(browser.log.entries(), ["risky", "pay 5"]);
}
