//! An agent as the tool of another.

use agent_core::message::ResultStatus::{Success, Unknown};
use agent_core::model::{ModelError, ModelErrorKind, ModelResponse};
use agent_core::prelude::*;
use agent_core::testing::{FnModel, ScriptedModel, call};
use serde_json::json;

use crate::support::*;

fn outer_of(inner: &Agent<Log>, calls: usize) -> Agent<Log> {
    let model = ScriptedModel::new().calls(vec![("helper", json!({ "prompt": "Do it" })); calls]);
    builder(&model.reply("All done")).tool(inner.as_tool("helper", "Helps.")).build().unwrap()
}

fn gated_inner(model: &ScriptedModel) -> Agent<Log> {
    builder(model).tools(tools![work, pay::tool().approval_required()]).build().unwrap()
}

#[tokio::test]
async fn usage_adds_up_and_the_inner_output_is_the_result() {
    let model = ScriptedModel::new()
        .respond(costing(ModelResponse::new([call("work", job("a", 0))]), 10, 1))
        .respond(costing(ModelResponse::from_text("Did it"), 20, 2));

    let result = outer_of(&gated_inner(&model), 1).run_with(Log::default(), "Go").await.unwrap();

    assert_eq!(told(result.messages()), ["Did it"]);
    assert_eq!(model.requests()[0].messages()[0].text(), "Do it");
    let usage = result.usage();
    assert_eq!((usage.requests(), usage.tool_calls(), usage.total_tokens()), (4, 2, 33));
}

#[tokio::test(start_paused = true)]
async fn inner_runs_side_by_side_share_the_outer_limits() {
    for setting in ["max_requests", "max_tool_calls"] {
        let endless = FnModel::new(|_| ModelResponse::new([call("work", job("a", 5))]));
        let inner = Agent::builder(endless).tools(tools![work]).build().unwrap();
        let log = Log::default();

        let run = outer_of(&inner, 3).run_with(log.clone(), "Go");
        let run =
            if setting == "max_requests" { run.max_requests(8) } else { run.max_tool_calls(10) };
        let error = run.await.unwrap_err();

        assert_contains(&error, &[setting]);
        assert_eq!(log.entries().iter().filter(|it| *it == "start a").count(), 7);
        assert_eq!(error.snapshot().usage().tool_calls(), 10);
    }
}

#[tokio::test]
async fn a_limit_of_the_inner_agent_is_told_to_the_outer_model() {
    let endless = FnModel::new(|_| ModelResponse::new([call("pay", amount(1))]));
    let inner = Agent::builder(endless).tools(tools![pay]).max_steps(2).build().unwrap();

    let result = outer_of(&inner, 1).run_with(Log::default(), "Go").await.unwrap();

    assert_contains(&told(result.messages())[0], &["did not finish", "max_steps"]);
    assert_eq!(result.usage().requests(), 4);
}

#[tokio::test(start_paused = true)]
async fn cancellation_reaches_the_inner_run_which_goes_on_from_where_it_was() {
    let model = ScriptedModel::new().call("work", job("a", 1)).call("work", job("b", 100));
    let model = model.reply("Did it");
    let outer = outer_of(&gated_inner(&model), 1);
    let log = Log::default();

    let error = outer.run_with(log.clone(), "Go").cancel_on(cancel_after(10)).await.unwrap_err();

    let snapshot = through_json(error.snapshot());
    assert_eq!(snapshot.interrupted()[0].id().as_str(), "call_1_1/call_2_1");
    let result = outer.resume_with(log.clone(), snapshot).await.unwrap();
    assert_eq!(log.entries(), ["start a", "end a", "start b"]);
    assert_eq!(statuses(model.requests()[2].messages()), [Success, Unknown]);
    assert_eq!((told(result.messages()), result.usage().requests()), (vec!["Did it".into()], 5));
}

#[tokio::test]
async fn a_failed_inner_request_ends_the_outer_run_and_loses_nothing() {
    let model = ScriptedModel::new().call("work", job("a", 0));
    let model = model.fail(ModelError::new(ModelErrorKind::Network, "reset")).reply("Did it");
    let outer = outer_of(&gated_inner(&model), 1);
    let log = Log::default();

    let error = outer.run_with(log.clone(), "Go").await.unwrap_err();
    let result = outer.resume_with(log.clone(), through_json(error.snapshot())).await.unwrap();

    assert!(matches!(error.kind(), RunErrorKind::Model(_)));
    assert_eq!((told(result.messages()), log.entries().len()), (vec!["Did it".into()], 2));
}

#[tokio::test]
async fn a_pause_two_levels_down_pauses_all_and_takes_decisions() {
    let model =
        ScriptedModel::new().calls([("work", job("a", 0)), ("pay", amount(90))]).reply("Paid");
    let top = outer_of(&outer_of(&gated_inner(&model), 1), 1);
    let log = Log::default();

    let snapshot = paused(top.run_with(log.clone(), "Go").outcome().await);
    let still = paused(top.resume_with(log.clone(), snapshot).outcome().await);

    let id = still.pending()[0].id().clone();
    assert_eq!((id.as_str(), still.pending()[0].name()), ("call_1_1/call_1_1/call_1_2", "pay"));
    let resume = |decision| top.resume_with(log.clone(), still.clone()).decide(&id, decision);
    let refused = resume(Decision::Edit(amount(5000))).await.unwrap_err();
    assert!(
        matches!(refused.kind(), RunErrorKind::InvalidArguments { call_id, .. } if *call_id == id)
    );
    assert_eq!(refused.snapshot().to_json(), still.to_json());

    let result = resume(Decision::Edit(amount(40))).await.unwrap();
    assert_eq!(log.entries(), ["start a", "end a", "pay 40"]);
    assert_eq!((result.usage().requests(), result.usage().tool_calls()), (6, 4));
}

#[tokio::test]
async fn the_outer_approver_answers_for_the_inner_run() {
    let model = ScriptedModel::new().call("pay", amount(9)).reply("Paid");
    let log = Log::default();

    let run = outer_of(&gated_inner(&model), 1).run_with(log.clone(), "Go");
    run.approver(|_, _| Decision::Approve).await.unwrap();

    assert_eq!(log.entries(), ["pay 9"]);
}

/// An agent that has `helpers` agents inside it, of which the innermost is `innermost`.
fn nested(innermost: Agent<Log>, helpers: usize) -> Agent<Log> {
    (0..helpers).fold(innermost, |inner, _| outer_of(&inner, 1))
}

#[tokio::test]
async fn a_pause_in_the_deepest_run_opens_again_with_metadata_of_any_depth() {
    let deep = |levels| (0..levels).fold(json!(1), |inner, _| json!([inner]));
    let note = Tool::new("note", "Notes.", move |ctx: RunContext<Log>, _: serde_json::Value| {
        [32, 33, 200].into_iter().for_each(|levels| ctx.attach(levels.to_string(), deep(levels)));
        async { Ok("Noted") }
    });
    let model = ScriptedModel::new().call("note", json!({ "value": 1 })).call("pay", amount(9));
    let innermost = builder(&model.reply("Paid")).tool(note).tool(pay::tool().approval_required());
    let top = nested(innermost.build().unwrap(), 16);
    let log = Log::default();

    let run = top.run_with(log.clone(), "Go").metadata("32", deep(32)).metadata("200", deep(200));
    let snapshot = through_json(&paused(run.outcome().await));

    assert_eq!(snapshot.metadata()["32"], deep(32));
    assert_eq!(snapshot.metadata()["200"], deep(200).to_string());
    assert_contains(snapshot.to_json(), &[&format!(r#""33":"{}""#, deep(33))]);
    let id = snapshot.pending()[0].id().clone();
    top.resume_with(log.clone(), snapshot).decide(id, Decision::Approve).await.unwrap();
    assert_eq!(log.entries(), ["pay 9"]);
}

#[tokio::test]
async fn an_agent_too_deep_inside_others_does_not_start() {
    let (too_deep, deepest) = (ScriptedModel::new().reply("Hello"), ScriptedModel::new());
    let deepest = deepest.call("helper", json!({ "prompt": "Do it" })).reply("I could not");
    let helper = gated_inner(&too_deep).as_tool("helper", "Helps.");
    let top = nested(builder(&deepest).tool(helper).build().unwrap(), 16);

    top.run_with(Log::default(), "Go").await.unwrap();

    assert!(too_deep.requests().is_empty());
    assert_contains(&told(deepest.requests()[1].messages())[0], &["did not start", "16 deep"]);
}
