use agent_core::model::ModelResponse;
use agent_core::prelude::*;
use agent_core::testing::{FnModel, ScriptedModel, call};
use serde_json::json;

use super::{across_processes, limit_of};
use crate::support::*;

fn warnings(history: &History) -> Vec<usize> {
    let is_warning = |at: &usize| history[*at].text().contains("ends the run");
    (0..history.len()).filter(is_warning).collect()
}

#[tokio::test]
async fn a_tool_that_is_used_up_is_refused_and_then_ends_the_run() {
    let model = ScriptedModel::new()
        .call("b_pay", amount(5000))
        .calls([1, 2, 3].map(|it| ("b_pay", amount(it))))
        .calls([("b_pay", amount(4)), ("work", job("a", 0))])
        .call("b_pay", amount(5))
        .reply("Done.");
    let agent = builder(&model).toolset(tools![pay].prefixed("b_")).tools(tools![work]);
    let (agent, log) = (agent.max_calls_of(pay::TOOL, 2).build().unwrap(), Log::default());
    let error = agent.run_with(log.clone(), "Go").await.unwrap_err();
    assert_eq!(
        (limit_of(&error), log.entries()),
        ("max_calls_of", vec!["pay 1".into(), "pay 2".into()])
    );
    assert_contains(&told(&error.snapshot().messages())[3], &["did not run", "ends the run"]);

    let run = agent.resume_with(log.clone(), through_json(error.snapshot()));
    run.max_calls_of(pay::TOOL, 3).await.unwrap();
    assert_eq!(log.entries()[2..], ["start a", "end a", "pay 5"]);
}

#[test]
fn a_limit_on_an_unknown_tool_is_an_error() {
    let agent = builder(&ScriptedModel::new()).tools(tools![pay]).max_calls_of("pya", 1).build();
    assert_contains(agent.unwrap_err(), &["`max_calls_of` names the tool `pya`"]);
}

#[tokio::test]
async fn refusals_of_any_kind_add_up_until_a_call_passes() {
    let model = ScriptedModel::new()
        .call("nothing", "{}")
        .call("pay", amount(5000))
        .call("work", job("a", 0))
        .call("pay", amount(1))
        .call("nothing", "{}")
        .call("pay", amount(2));
    let agent = builder(&model).tools(tools![pay, work]).approval_for("pay", Approval::deny());
    let (agent, log) = (agent.max_refusals_in_a_row(2).build().unwrap(), Log::default());
    let (end, run) = across_processes(&agent, &log, agent.run_with(log.clone(), "Go")).await;
    assert_contains(format!("{end:?}"), &["max_refusals_in_a_row"]);
    assert_eq!(warnings(&run.messages()), [5, 12]);
    for pair in model.requests().windows(2) {
        assert!(pair[0].messages().iter().zip(pair[1].messages()).all(|(one, next)| one == next));
    }
    assert_eq!(warnings(model.requests()[2].messages()), [5]);
}

#[tokio::test]
async fn a_circle_of_two_calls_ends_and_a_person_can_start_it_again() {
    let model = FnModel::new(|request| {
        let label = if told(request.messages()).len().is_multiple_of(2) { "a" } else { "b" };
        ModelResponse::new([call("work", job(label, 0))])
    });
    let agent = Agent::builder(model).tools(tools![work]).max_repeats(2).build().unwrap();
    let error = agent.run_with(Log::default(), "Go").await.unwrap_err();
    assert_eq!((limit_of(&error), error.snapshot().steps().len()), ("max_repeats", 6));
    assert_eq!(warnings(&error.snapshot().messages()), [11]);

    let mut snapshot = through_json(error.snapshot());
    snapshot.send("Try once more.");
    let error = agent.resume_with(Log::default(), snapshot).await.unwrap_err();
    assert_eq!(error.snapshot().steps().len(), 12);
}

#[tokio::test]
async fn polling_is_no_repeat_while_the_result_changes() {
    /// Ask how far the job is.
    #[tool]
    async fn poll(ctx: &RunContext<Log>) -> usize {
        ctx.step()
    }

    let model = (0..6).fold(ScriptedModel::new(), |model, _| model.call("poll", json!({})));
    let agent = builder(&model.reply("Done.")).tools(tools![poll]).max_repeats(1).build().unwrap();
    let result = agent.run_with(Log::default(), "Go").await.unwrap();
    assert!(warnings(result.messages()).is_empty());
}
