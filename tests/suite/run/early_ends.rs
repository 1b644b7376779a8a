//! Every way in which a run ends early leaves a snapshot that resumes.

use std::time::Duration;

use agent_core::message::ResultStatus::{Error, Skipped, Success, Unknown};
use agent_core::model::{FinishReason, ModelError, ModelErrorKind, ModelResponse};
use agent_core::prelude::*;
use agent_core::testing::{FnModel, ScriptedModel, call};
use serde_json::{Value, json};

use crate::support::*;

fn limit_of(error: &RunError) -> &str {
    match error.kind() {
        RunErrorKind::Limit(limit) => limit.setting(),
        other => panic!("expected a limit, got {other:?}"),
    }
}

fn fast_slow_and_queued() -> (ScriptedModel, FunctionToolset<Log>) {
    let calls = [("work", job("fast", 1)), ("work", job("slow", 100)), ("last", job("last", 1))];
    let last = work::tool().name("last").sequential();
    (ScriptedModel::new().calls(calls).reply("Done"), tools![work, (last)])
}

#[tokio::test(start_paused = true)]
async fn cancelling_keeps_finished_results_and_answers_every_other_call() {
    let (model, tools) = fast_slow_and_queued();
    let agent = builder(&model).tools(tools).build().unwrap();
    let log = Log::default();

    let error = agent.run_with(log.clone(), "Go").cancel_on(cancel_after(10)).await.unwrap_err();

    assert!(matches!(error.kind(), RunErrorKind::Cancelled));
    let snapshot = through_json(error.snapshot());
    assert_paired(&snapshot.messages());
    assert_eq!(statuses(&snapshot.messages()), [Success, Unknown, Skipped]);
    assert_eq!(snapshot.interrupted()[0].arguments()["label"], "slow");

    let result = agent.resume_with(log.clone(), snapshot).await.unwrap();

    assert_eq!(statuses(result.messages()), [Success, Unknown, Success]);
    assert_eq!(log.entries(), ["start fast", "start slow", "end fast", "start last", "end last"]);
    assert_eq!((result.run_id(), result.usage().tool_calls()), (error.snapshot().run_id(), 3));
}

#[tokio::test(start_paused = true)]
async fn an_interrupted_call_runs_again_if_it_is_idempotent_or_the_caller_says_so() {
    let cases = [
        (work::tool().idempotent(), None, "slow"),
        (work::tool(), Some(Decision::RunAgain), "slow"),
        (work::tool(), Some(Decision::result("looked it up")), "looked it up"),
    ];
    for (tool, decision, expected) in cases {
        let model = ScriptedModel::new().call("work", job("slow", 100)).reply("");
        let agent = builder(&model).tool(tool).build().unwrap();
        let error =
            agent.run_with(Log::default(), "Go").cancel_on(cancel_after(10)).await.unwrap_err();

        let run = agent.resume_with(Log::default(), through_json(error.snapshot()));
        let run = decision.into_iter().fold(run, |run, it| run.decide("call_1_1", it));

        assert_eq!(told(run.await.unwrap().messages()), [expected]);
    }
}

#[tokio::test]
async fn a_run_that_is_cancelled_beforehand_asks_nothing() {
    let model = ScriptedModel::new().reply("");
    let token = agent_core::CancellationToken::new();
    token.cancel();

    let agent = builder(&model).build().unwrap();
    let error = agent.run_with(Log::default(), "Go").cancel_on(token).await.unwrap_err();

    assert!(model.requests().is_empty());
    assert_eq!(error.snapshot().messages().len(), 1);
}

#[tokio::test(start_paused = true)]
async fn dropping_a_run_drops_its_tools_and_leaves_no_task() {
    let (model, tools) = fast_slow_and_queued();
    let agent = builder(&model).tools(tools).build().unwrap();
    let log = Log::default();

    let run = agent.run_with(log.clone(), "Go").into_future();
    tokio::time::timeout(Duration::from_millis(10), run).await.unwrap_err();
    tokio::time::sleep(Duration::from_secs(1)).await;

    assert_eq!(log.entries(), ["start fast", "start slow", "end fast"]);
    assert_eq!(tokio::runtime::Handle::current().metrics().num_alive_tasks(), 0);
}

#[tokio::test(start_paused = true)]
async fn a_fatal_error_lets_running_calls_finish_and_starts_no_more() {
    let calls = [("work", job("a", 50)), ("fatal", json!({})), ("pay", amount(1))];
    let model = ScriptedModel::new().calls(calls).reply("");
    let fatal = tool_giving("fatal", || Err(ToolError::fatal("disk full"))).max_retries(2);
    let tools = tools![work, (fatal), pay::tool().sequential()];
    let agent = builder(&model).tools(tools).build().unwrap();
    let log = Log::default();

    let error = agent.run_with(log.clone(), "Go").await.unwrap_err();

    assert_contains(&error, &["`fatal`", "disk full"]);
    assert_eq!(statuses(&error.snapshot().messages()), [Success, Error, Skipped]);
    agent.resume_with(log.clone(), through_json(error.snapshot())).await.unwrap();
    assert_eq!(log.entries(), ["start a", "fatal", "end a", "pay 1"]);
}

#[tokio::test]
async fn a_failed_request_keeps_the_conversation() {
    let refused = ModelResponse::from_text("No.").with_finish_reason(FinishReason::ContentFilter);
    let mute = ModelResponse::new([]).with_finish_reason(FinishReason::Length);
    let model = ScriptedModel::new()
        .call("pay", amount(1))
        .fail(ModelError::new(ModelErrorKind::Server, "overloaded"))
        .respond(refused)
        .respond(mute)
        .reply("Done");
    let agent = builder(&model).tools(tools![pay]).build().unwrap();
    let log = Log::default();

    let mut ended = agent.run_with(log.clone(), "Go").await;
    for cause in ["overloaded", "refused: No.", "max_tokens"] {
        let error = ended.unwrap_err();
        assert!(matches!(error.kind(), RunErrorKind::Model(_)));
        assert_contains(&error, &[cause]);
        assert_eq!(error.snapshot().messages().len(), 3);
        ended = agent.resume_with(log.clone(), through_json(error.snapshot())).await;
    }

    assert_eq!((ended.unwrap().usage().requests(), log.entries().len()), (4, 1));
}

#[tokio::test]
async fn a_model_that_never_stops_calling_meets_the_default_limit() {
    let model = FnModel::new(|_| ModelResponse::new([call("pay", amount(1))]));
    let agent = Agent::builder(model).tools(tools![pay]).stop_when(Stop::never()).build().unwrap();

    let error = agent.run_with(Log::default(), "Go").await.unwrap_err();
    assert_eq!((limit_of(&error), error.snapshot().steps().len()), ("max_steps", 20));

    let resumed = agent.resume_with(Log::default(), error.into_snapshot()).max_steps(22);
    assert_eq!(resumed.await.unwrap_err().snapshot().steps().len(), 22);
}

#[tokio::test]
async fn calls_that_do_not_all_fit_the_budget_start_none() {
    let model = ScriptedModel::new().call("pay", amount(1)).calls(vec![("pay", amount(2)); 5]);
    let agent = builder(&model.reply("")).tools(tools![pay]).max_tool_calls(3).build().unwrap();
    let log = Log::default();

    let error = agent.run_with(log.clone(), "Go").await.unwrap_err();

    assert_eq!((limit_of(&error), log.entries().len()), ("max_tool_calls", 1));
    let resumed = agent.resume_with(log.clone(), through_json(error.snapshot())).max_tool_calls(6);
    assert_eq!((resumed.await.unwrap().usage().tool_calls(), log.entries().len()), (6, 6));
}

#[tokio::test]
async fn limits_on_requests_and_tokens_name_their_setting() {
    let model = FnModel::new(|_| costing(ModelResponse::new([call("pay", amount(1))]), 10, 5));
    let agent = Agent::builder(model).tools(tools![pay]).build().unwrap();
    let run = || agent.run_with(Log::default(), "Go");
    let cases = [
        (run().max_requests(2), "max_requests", 2, 2),
        (run().max_total_tokens(30), "max_total_tokens", 2, 2),
        (run().max_total_input_tokens(25), "max_total_input_tokens", 3, 2),
        (run().max_total_output_tokens(4), "max_total_output_tokens", 1, 0),
    ];
    for (run, setting, requests, calls) in cases {
        let error = run.await.unwrap_err();

        let usage = error.snapshot().usage();
        assert_eq!(
            (limit_of(&error), usage.requests(), usage.tool_calls()),
            (setting, requests, calls)
        );
    }
}

#[tokio::test]
async fn a_response_with_too_many_calls_runs_none() {
    let many = |count| vec![("pay", amount(1)); count];
    let model = ScriptedModel::new().calls(many(256)).calls(many(257));
    let agent = builder(&model).tools(tools![pay]).build().unwrap();
    let log = Log::default();

    let error = agent.run_with(log.clone(), "Go").await.unwrap_err();

    assert_eq!((limit_of(&error), log.entries().len()), ("max_calls_per_response", 256));
    assert_paired(&error.snapshot().messages());
}

#[tokio::test(start_paused = true)]
async fn time_outs_end_a_step_or_the_run() {
    let model = FnModel::new(async |request: agent_core::model::ModelRequest| {
        tokio::time::sleep(Duration::from_millis(10)).await;
        ModelResponse::new([call("work", job("a", 10 * request.messages().len() as u64))])
    });
    let agent = Agent::builder(model).tools(tools![work]).build().unwrap();
    let run = || agent.run_with(Log::default(), "Go");
    let limit = Duration::from_millis(45);

    for (run, setting, steps) in [
        (run().step_timeout(limit), "step_timeout", 2),
        (run().run_timeout(limit), "run_timeout", 1),
    ] {
        let error = run.await.unwrap_err();

        assert_contains(&error, &[setting, "45ms"]);
        assert_eq!(
            (error.snapshot().steps().len(), error.snapshot().interrupted().len()),
            (steps, 1)
        );
    }
}

#[tokio::test]
async fn hooks_and_models_that_fail_end_the_run_with_its_snapshot() {
    let script = || ScriptedModel::new().call("pay", amount(1)).reply("");
    let late = |ctx: &RunContext<Log>| assert!(ctx.step() < 2, "too late");
    let new = || builder(&script()).tools(tools![pay]);
    let cases = [
        ("prepare_step", new().prepare_step(move |ctx| (late(&ctx), StepSettings::new()).1)),
        ("instructions_with", new().instructions_with(move |ctx| (late(&ctx), "").1)),
        ("stop_when", new().stop_when(Stop::when(|_| Err::<bool, _>("too late")))),
        (
            "model",
            new().prepare_step(|ctx| match ctx.step() {
                1 => StepSettings::new(),
                _ => StepSettings::new()
                    .model(FnModel::new(|_| -> ModelResponse { panic!("too late") })),
            }),
        ),
    ];
    for (hook, builder) in cases {
        let error = builder.build().unwrap().run_with(Log::default(), "Go").await.unwrap_err();

        assert_contains(&error, &[hook, "too late"]);
        assert_eq!(told(&through_json(error.snapshot()).messages()), ["paid 1"]);
    }
}

#[tokio::test(start_paused = true)]
async fn usage_that_a_tool_added_survives_its_interruption() {
    let asks = Tool::new("asks", "Ask a model.", async |ctx: RunContext<Log>, _: Value| {
        ctx.add_usage(agent_core::message::Usage::new().with_input_tokens(7));
        std::future::pending::<Result<(), ToolError>>().await
    });
    let agent = builder(&ScriptedModel::new().call("asks", "{}")).tool(asks).build().unwrap();

    let error = agent.run_with(Log::default(), "Go").cancel_on(cancel_after(5)).await.unwrap_err();

    assert_eq!(error.snapshot().usage().input_tokens(), 7);
}
