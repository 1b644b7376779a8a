//! What a run looks like in the browser, and what stays on the server.

use agent_core::message::{Part, Reasoning};
use agent_core::model::{FinishReason, ModelError, ModelErrorKind, ModelResponse};
use agent_core::prelude::*;
use agent_core::testing::{ScriptedModel, call};
use agent_core::tool::ToolErrorKind;
use agent_core::ui::Chat;
use serde_json::{Value, json};

use super::browser::{Browser, user};
use crate::support::{Log, amount, assert_contains, builder, job, pay, told, tool_giving, work};

/// Report progress.
#[tool]
pub async fn report(ctx: &RunContext<Log>) -> Value {
    ctx.preliminary(json!({ "percent": 50 })).await;
    ctx.emit("status", "half way").await;
    json!({ "percent": 100 })
}

#[tokio::test]
async fn a_run_becomes_the_protocols_chunks() {
    let parts = [
        Part::Reasoning(Reasoning::new("Hm.")),
        Part::text("One\n\nmoment."),
        call("report", "{}"),
    ];
    let picture = Part::Binary(BinaryContent::new(*b"png", "image/png"));
    let model = ScriptedModel::new().respond(ModelResponse::new(parts));
    let model = model.respond(ModelResponse::new([Part::text("All done."), picture]));
    let mut browser = Browser::new();
    browser.say(&Chat::new(builder(&model).tools(tools![report]).build().unwrap()), "Go").await;
    assert_eq!(
        browser.types(),
        "start start-step reasoning-start reasoning-delta reasoning-end text-start text-delta \
         text-end tool-input-start tool-input-delta tool-input-available tool-output-available \
         data-status tool-output-available finish-step start-step text-start text-delta file \
         text-end finish-step finish"
    );
    assert_eq!(browser.parts()[1]["text"], "One\n\nmoment.");
    assert_eq!(browser.chunk("tool-output-available")["preliminary"], true);
    assert_eq!(browser.call("call_1_1")["output"], json!({ "percent": 100 }));
    assert_eq!(browser.chunk("file")["url"], "data:image/png;base64,cG5n");
    assert_eq!(browser.chunk("finish")["finishReason"], "stop");
}

fn failing() -> (ScriptedModel, Chat<Log>) {
    let calls = [("broken", json!({})), ("taken", json!({})), ("pay", amount(5000))];
    let error = ModelError::new(ModelErrorKind::RateLimit, "SECRET quota");
    let model = ScriptedModel::new().calls(calls).fail(error).reply("Sorry.");
    let agent = builder(&model)
        .tool(tool_giving("broken", || Err(ToolError::new("SECRET password"))))
        .tool(tool_giving("taken", || Err(ToolError::feedback("Try 20:00."))))
        .tools(tools![pay]);
    let chat = Chat::new(agent.build().unwrap());
    (model, chat)
}

#[tokio::test]
async fn errors_are_masked_for_the_browser_and_kept_for_the_model() {
    let ((model, chat), mut browser) = (failing(), Browser::new());
    browser.say(&chat, "Go").await;
    let errors = Vec::from_iter(browser.chunks.iter().filter_map(|it| it["errorText"].as_str()));
    assert_eq!(errors, ["An error occurred."; 4]);
    assert!(!json!(browser.chunks).to_string().contains("SECRET"));
    assert_eq!(browser.chunk("tool-input-error")["input"], amount(5000));

    browser.say(&chat, "And now?").await;
    assert_eq!(told(model.requests()[2].messages()), told(model.requests()[1].messages()));
}

#[tokio::test]
async fn functions_choose_the_errors_to_show() {
    let chat = failing().1.show_run_errors(|_| Some("Busy.".into())).show_tool_errors(|error| {
        assert!(error.kind() != ToolErrorKind::Failed, "a function that panics shows nothing");
        Some(error.to_string())
    });
    let mut browser = Browser::new();
    browser.say(&chat, "Go").await;
    assert_eq!(browser.call("call_1_1")["errorText"], "An error occurred.");
    assert_eq!(browser.call("call_1_2")["errorText"], "Try 20:00.");
    assert_contains(&browser.call("call_1_3")["errorText"], &["amount"]);
    assert_eq!(browser.chunk("error")["errorText"], "Busy.");
}

/// List the customers.
#[plain_tool]
fn customers() -> ToolOutput {
    ToolOutput::from("for the user").shown_as("for the model").with_data(json!("for the server"))
}

#[tokio::test]
async fn the_model_and_the_browser_each_keep_their_own_view_of_a_result() {
    let model = ScriptedModel::new().call("customers", "{}").reply("A.").reply("B.").reply("C.");
    let agent = builder(&model).tools(tools![customers]).build().unwrap();
    let (chat, restarted) = (Chat::new(agent.clone()), Chat::new(agent));
    let mut browser = Browser::new();
    browser.say(&chat, "Go").await;
    assert_eq!(browser.call("call_1_1")["output"], "for the user");
    assert_eq!(json!(browser.chunks).to_string().matches("for the").count(), 1);

    browser.say(&chat, "More").await;
    assert_eq!(told(model.requests()[2].messages()), ["for the model"]);
    browser.say(&restarted, "More").await;
    assert_contains(&told(model.requests()[3].messages())[0], &["no longer available"]);
}

#[tokio::test]
async fn calls_that_a_failed_run_leaves_do_not_stay_open() {
    let model = ScriptedModel::new().calls([("pay", amount(1)), ("pay", amount(2))]);
    let chat = Chat::new(builder(&model).tools(tools![pay]).max_tool_calls(1).build().unwrap());
    let mut browser = Browser::new();
    browser.say(&chat, "Go").await;
    assert_contains(&browser.call("call_1_2")["errorText"], &["did not run"]);
}

/// Give the verdict.
#[output_tool]
#[derive(serde::Serialize)]
struct Verdict {
    guilty: bool,
}

#[tokio::test]
async fn a_typed_output_ends_the_message_in_a_step_without_calls() {
    let model = ScriptedModel::new().call(Verdict::NAME, json!({ "guilty": false }));
    let mut browser = Browser::new();
    browser.say(&Chat::new(builder(&model).output(Verdict::tool()).build().unwrap()), "Go").await;
    assert!(browser.types().ends_with("finish-step start-step data-output finish-step finish"));
    assert_eq!(browser.chunk("data-output")["data"], json!({ "guilty": false }));
}

#[tokio::test(start_paused = true)]
async fn a_silent_run_keeps_the_connection_alive_and_can_be_cancelled() {
    let model = ScriptedModel::new().call("work", job("slow", 60_000));
    let chat = Chat::new(builder(&model).tools(tools![work]).build().unwrap());
    let request = chat.read(json!({ "messages": [user("Go")] }).to_string().as_bytes()).unwrap();
    let token = crate::support::cancel_after(40_000);
    let stream = chat.respond_with(request, Log::default(), |run| run.cancel_on(token));
    let text: String = futures_util::StreamExt::collect(stream.await.unwrap()).await;
    assert_eq!(text.matches("\n: keep-alive\n").count(), 2);
    assert_contains(text, &["outcome is unknown", "{\"type\":\"abort\"}\n\ndata: [DONE]\n\n"]);
}

#[tokio::test]
async fn a_call_that_the_run_drops_is_ended_in_the_browser() {
    let paused =
        ModelResponse::new([call("report", "{}")]).with_finish_reason(FinishReason::Unfinished);
    let model = ScriptedModel::new().respond(paused).reply("Done.");
    let mut browser = Browser::new();
    browser.say(&Chat::new(builder(&model).tools(tools![report]).build().unwrap()), "Go").await;
    assert_contains(browser.types(), &["tool-input-delta tool-output-error finish-step"]);
    assert_eq!(browser.call("call_1_1")["errorText"], "The call did not run.");
}
