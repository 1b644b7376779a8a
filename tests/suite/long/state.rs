use std::time::Duration;

use agent_core::message::ResultStatus;
use agent_core::prelude::*;
use agent_core::run::End;
use agent_core::testing::{ScriptedModel, TestContext};
use agent_core::tool::RunState;
use serde_json::json;

use super::across_processes;
use crate::support::*;

#[derive(Debug, Clone, Default, PartialEq)]
struct Spent(u32);

impl RunState for Spent {
    const NAME: &str = "spent";
    type Change = u32;

    fn apply(&mut self, amount: u32) {
        self.0 += amount;
    }
}

/// Spend an amount. 13 always fails, 14 fails once and 15 never ends.
#[tool(max_retries = 1)]
async fn spend(ctx: &RunContext<Log>, amount: u32) -> Result<u32, ToolError> {
    ctx.change_state::<Spent>(amount)?;
    tokio::time::sleep(Duration::from_millis(if amount == 15 { u64::MAX } else { 10 })).await;
    if amount == 13 || amount == 14 && ctx.retry() == 0 {
        return Err(ToolError::new("The bank is closed."));
    }
    Ok(ctx.state::<Spent>()?.0)
}

fn spending(amounts: &[u32]) -> ScriptedModel {
    ScriptedModel::new().calls(amounts.iter().map(|it| ("spend", amount(*it))))
}

#[tokio::test(start_paused = true)]
async fn calls_side_by_side_lose_no_change_and_failed_attempts_leave_none() {
    let model = || spending(&[1, 13, 14, 100]).call("spend", amount(0)).reply("Done.");
    let agent = builder(&model()).tools(tools![spend]).build().unwrap();
    let result = agent.run_with(Log::default(), "Go").change_state::<Spent>(1000).await.unwrap();
    assert_eq!(told(result.messages()), ["1001", "The bank is closed.", "1014", "1100", "1115"]);
    assert_eq!(result.state::<Spent>().unwrap(), Spent(1115));

    let (agent, log) = (builder(&model()).tools(tools![spend]).build().unwrap(), Log::default());
    let (end, run) = across_processes(&agent, &log, agent.run_with(log.clone(), "Go")).await;
    assert!(matches!(end, End::Done));
    assert_eq!(run.state::<Spent>().unwrap(), Spent(115));
}

#[tokio::test(start_paused = true)]
async fn a_rule_reads_it_through_a_pause() {
    let model = spending(&[60, 60]).call("spend", amount(0)).reply("Done.");
    let guarded = tools![spend::tool().sequential()].approval(|ctx, call| {
        let amount = call.args::<spend>().map_or(0, |args| args.amount);
        Ok::<_, ToolError>(amount > 0 && ctx.state::<Spent>()?.0 + amount > 100)
    });
    let agent = builder(&model).toolset(guarded).build().unwrap();
    let snapshot = paused(agent.run_with(Log::default(), "Go").outcome().await);
    assert_eq!(snapshot.state::<Spent>().unwrap(), Spent(60));
    assert_contains(snapshot.to_json(), &[r#""version":2,"needs":["state"]"#]);
    let run = agent.resume_with(Log::default(), snapshot).decide("call_1_2", Decision::Approve);
    assert_eq!(told(run.await.unwrap().messages()), ["60", "120", "120"]);
}

#[tokio::test(start_paused = true)]
async fn a_call_without_a_result_has_changed_nothing() {
    let agent = builder(&spending(&[5, 15])).tools(tools![spend]).build().unwrap();
    let error = agent.run_with(Log::default(), "Go").cancel_on(cancel_after(50)).await.unwrap_err();
    assert_eq!(through_json(error.snapshot()).state::<Spent>().unwrap(), Spent(5));
}

#[tokio::test(start_paused = true)]
async fn an_inner_agent_reads_it_and_its_changes_arrive_once() {
    let inner = spending(&[10]).call("pay", amount(1)).call("spend", amount(20)).reply("Spent.");
    let inner = builder(&inner).tools(tools![spend, pay::tool().approval_required()]);
    let inner = inner.build().unwrap();
    let model = spending(&[1]).call("clerk", json!({ "prompt": "Go" })).call("spend", amount(0));
    let agent =
        builder(&model.reply("Done.")).tools(tools![spend, inner.as_tool("clerk", "Spends.")]);
    let agent = agent.build().unwrap();
    let snapshot = paused(agent.run_with(Log::default(), "Go").outcome().await);
    let id = snapshot.pending()[0].id().clone();

    let run = agent.resume_with(Log::default(), snapshot).decide(id, Decision::Approve);
    let (events, outcome) = collect(run.stream()).await;
    let results = events.iter().filter_map(|event| Some(event.call()?.result()?.text()));
    assert_eq!(Vec::from_iter(results), ["paid 1", "31", "Spent.", "31"]);
    assert_eq!(outcome.unwrap().into_result().unwrap().state::<Spent>().unwrap(), Spent(31));
}

#[tokio::test(start_paused = true)]
async fn an_inner_agent_that_gives_up_has_still_spent() {
    let inner = builder(&spending(&[10])).tools(tools![spend]).max_steps(1).build().unwrap();
    let model = ScriptedModel::new().call("clerk", json!({ "prompt": "Go" })).reply("Done.");
    let agent = builder(&model).tool(inner.as_tool("clerk", "Spends.")).build().unwrap();
    let result = agent.run_with(Log::default(), "Go").await.unwrap();
    assert_eq!(statuses(result.messages()), [ResultStatus::Error]);
    assert_eq!(result.state::<Spent>().unwrap(), Spent(10));
}

#[tokio::test(start_paused = true)]
async fn only_a_tool_changes_it() {
    let agent = builder(&spending(&[1]))
        .tools(tools![spend])
        .prepare_step(|ctx| ctx.change_state::<Spent>(1).map(|()| StepSettings::new()));
    let error = agent.build().unwrap().run_with(Log::default(), "Go").await.unwrap_err();
    assert_contains(error, &["`spent` can be changed only while a tool executes"]);
}

#[test]
fn a_change_that_would_not_read_back_is_refused_and_another_type_is_named() {
    #[derive(Debug, Clone, Default)]
    struct Rate(f64);

    impl RunState for Rate {
        const NAME: &str = "spent";
        type Change = f64;

        fn apply(&mut self, rate: f64) {
            self.0 = rate;
        }
    }

    let ctx = TestContext::new(()).build();
    assert_contains(ctx.change_state::<Rate>(f64::NAN).unwrap_err(), &["cannot be stored"]);
    ctx.change_state::<Rate>(0.5).unwrap();
    assert_eq!(ctx.state::<Rate>().unwrap().0, 0.5);
    assert_contains(ctx.state::<Spent>().unwrap_err(), &["`spent` does not decode"]);
}
