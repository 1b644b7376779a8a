//! Rules follow a tool through every combinator, and a run through every pause.

use agent_core::message::LoadErrorKind;
use agent_core::tool::Call;
use agent_core::toolset::DynToolset;

use super::*;
use crate::support::*;

fn is_large(_: RunContext<Log>, call: Call) -> bool {
    call.args::<pay>().is_some_and(|args| args.amount > 100)
}

/// Ways to have the model know `pay` as `b_pay`.
const RENAMINGS: [fn(DynToolset<Log>) -> DynToolset<Log>; 4] = [
    |set| set.prefixed("b_"),
    |set| set.renamed([("pay", "b_pay")]),
    |set| set.renamed([("pay", "ay")]).named("bank").filtered(|_| true).prefixed("b_p"),
    |set| set.prepared(|_, tools| Vec::from_iter(tools.into_iter().map(|it| it.name("b_pay")))),
];

async fn outcome_of(builder: AgentBuilder<Log>) -> (Outcome, Log) {
    let log = Log::default();
    (builder.build().unwrap().run_with(log.clone(), "Go").outcome().await.unwrap(), log)
}

#[tokio::test]
async fn a_typed_rule_holds_under_every_name_wherever_it_stands() {
    for rename in RENAMINGS {
        let (agent, bare) =
            (|| planning([("b_pay", amount(900))]), || DynToolset::new(tools![pay]));
        for builder in [
            agent().toolset(rename(bare().approval(is_large))),
            agent().toolset(rename(bare()).approval(is_large)),
            agent().toolset(rename(bare())).approval(is_large),
            agent().toolset(rename(bare())).approval(|_, call| call.is::<pay>()),
        ] {
            let (outcome, log) = outcome_of(builder).await;

            let waiting = &paused(Ok(outcome)).pending()[0];
            assert!(log.is_empty() && waiting.is::<pay>() && !waiting.is::<work>());
            assert_eq!((waiting.name(), waiting.args::<pay>().unwrap().amount), ("b_pay", 900));
        }
    }
}

#[tokio::test]
async fn a_typed_guard_in_middleware_holds_under_every_name() {
    let stand_in = || {
        Tool::new("pay", "Pay.", async |ctx: RunContext<Log>, _: Args<pay>| {
            ctx.deps().add("pay");
            Ok(())
        })
    };
    for (rename, set) in
        RENAMINGS.into_iter().flat_map(|it| [(it, tools![pay]), (it, tools![(stand_in())])])
    {
        let guarded = set.wrapped(async |ctx, call, next| {
            if is_large(ctx, call.clone()) {
                Err(ToolError::feedback("No."))
            } else {
                next.run(call).await
            }
        });

        let (outcome, log) =
            outcome_of(planning([("b_pay", amount(900))]).toolset(rename(guarded))).await;

        assert!(log.is_empty());
        assert_eq!(told(outcome.into_result().unwrap().messages()), ["No."]);
    }
}

#[tokio::test]
async fn a_rule_by_name_is_asked_under_the_name_that_it_knew_and_the_models() {
    for (rename, name) in RENAMINGS.into_iter().flat_map(|it| [(it, "pay"), (it, "b_pay")]) {
        let gated = tools![pay].approval(move |_, call| call.name() == name);

        let (outcome, log) =
            outcome_of(planning([("b_pay", amount(1))]).toolset(rename(gated))).await;

        assert!(matches!(outcome, Outcome::Paused(_)) && log.is_empty());
    }
}

#[tokio::test]
async fn no_tool_passes_for_another_by_its_name() {
    let foreign = tools![(tool_giving("pay", || Ok("foreign".into())))].prefixed("far_");
    let swapped = tools![pay, work].renamed([("pay", "work"), ("work", "pay")]);
    let calls = [("far_pay", json!({ "value": 1 })), ("pay", job("a", 0)), ("work", amount(3))];
    let agent = planning(calls).toolset(foreign.combine(swapped)).approval(|ctx, call| {
        ctx.deps().add(format!("{} {}", call.declared_name(), call.is::<pay>()));
        false
    });

    let (outcome, log) = outcome_of(agent).await;

    let asked =
        log.entries().into_iter().filter(|it| it.ends_with("true") || it.ends_with("false"));
    assert_eq!(Vec::from_iter(asked), ["pay false", "work false", "pay true"]);
    let result = outcome.into_result().unwrap();
    assert_eq!(Vec::from_iter(result.calls().map(|it| it.is::<pay>())), [false, false, true]);
    assert_eq!(result.calls().last().unwrap().output_of::<pay>().unwrap(), "paid 3");
}

fn paying_twice() -> Agent<Log> {
    planning([("pay", amount(1)), ("pay", amount(900))]).tools(tools![pay, work]).build().unwrap()
}

#[tokio::test]
async fn a_named_rule_of_a_run_outlasts_its_pauses() {
    let (agent, log) = (paying_twice(), Log::default());
    let run =
        agent.run_with(log.clone(), "Go").approval_for("pay", Approval::ask().because("always"));

    let first = paused(run.outcome().await);
    let second = paused(approving(&agent, &log, first).outcome().await);

    assert_eq!(
        (log.entries(), second.pending()[0].reason()),
        (vec!["pay 1".into()], Some("always"))
    );
}

#[tokio::test]
async fn only_a_run_that_has_rules_is_stored_in_a_form_that_the_first_release_refuses() {
    let gated =
        planning([("pay", amount(1))]).tools(tools![pay]).approval_for("pay", Approval::ask());
    let plain = paused(gated.build().unwrap().run_with(Log::default(), "Go").outcome().await);
    let run = paying_twice().run_with(Log::default(), "Go").approval_for("pay", Approval::ask());
    let with_rule = paused(run.outcome().await).to_json();

    assert!(plain.to_json().starts_with(r#"{"version":1,"run_id""#));
    assert!(with_rule.starts_with(r#"{"version":2,"needs":["run_rules"]"#));
    let later = Snapshot::from_json(&with_rule.replace("run_rules", "some_later_feature"));
    assert_eq!(later.unwrap_err().kind(), LoadErrorKind::NewerVersion);
}

#[tokio::test]
async fn without_the_closure_of_a_run_nothing_runs_until_it_is_given_again() {
    let (agent, log) = (paying_twice(), Log::default());
    let run = || agent.run_with(log.clone(), "Go").approval(is_large);
    let waiting = paused(run().outcome().await);
    let stopped = run().stop_when(Stop::after_steps(1)).await.unwrap_err().into_snapshot();

    let refused = approving(&agent, &log, waiting.clone()).await.unwrap_err();
    let later = agent.resume_with(log.clone(), through_json(&stopped)).await.unwrap_err();

    for error in [&refused, &later] {
        assert!(matches!(error.kind(), RunErrorKind::MissingRule { name, .. } if name == "pay"));
        assert_contains(error, &["`.approval(..)`"]);
    }
    assert_eq!(refused.snapshot().to_json(), waiting.to_json());
    assert_eq!(log.entries(), ["pay 1", "pay 1"]);
    let again = agent.resume_with(log.clone(), later.into_snapshot()).approval(is_large);
    approving(&agent, &log, paused(again.outcome().await)).approval(is_large).await.unwrap();
    assert_eq!(log.entries()[2..], ["pay 900"]);
}

#[tokio::test]
async fn the_agents_own_tool_does_not_take_over_from_a_gated_one_of_the_run() {
    let (agent, log) = (paying_twice(), Log::default());
    let run = agent.run_with(log.clone(), "Go").toolset(tools![pay].approval(is_large));
    let stopped = run.stop_when(Stop::after_steps(1)).await.unwrap_err().into_snapshot();

    let error = agent.resume_with(log.clone(), through_json(&stopped)).await.unwrap_err();

    assert!(matches!(error.kind(), RunErrorKind::MissingRule { .. }));
    let again = agent.resume_with(log.clone(), error.into_snapshot());
    paused(again.toolset(tools![pay].approval(is_large)).outcome().await);
    assert_eq!(log.entries(), ["pay 1"]);
}

#[tokio::test]
async fn a_stored_rule_whose_tool_is_gone_stops_the_run_until_it_is_waived() {
    let log = Log::default();
    let run = paying_twice().run_with(log.clone(), "Go").approval_for("work", Approval::deny());
    let stopped = run.stop_when(Stop::after_steps(1)).await.unwrap_err().into_snapshot();
    let smaller = planning([]).tools(tools![pay]).build().unwrap();

    let error = smaller.resume_with(log.clone(), stopped).await.unwrap_err();

    assert_contains(
        &error,
        &["stored with the run", r#".approval_for("work", Approval::NotApplicable)"#],
    );
    let run = smaller.resume_with(log, error.into_snapshot());
    assert_eq!(run.approval_for("work", Approval::NotApplicable).await.unwrap().output(), "Done");
}

#[tokio::test]
async fn a_performer_elsewhere_obeys_the_rules_of_the_run() {
    use agent_core::run::{Action, End};

    let (agent, log) = (paying_twice(), Log::default());
    let (mut machine, _) =
        agent.run_with(log.clone(), "Go").approval_for("pay", Approval::ask()).manual();

    while let Action::Perform(effect) = machine.next_action() {
        machine.complete(agent.performer(log.clone()).perform(effect).await).unwrap();
    }

    assert!(matches!(machine.next_action(), Action::End(End::Paused)) && log.is_empty());
}

#[tokio::test]
async fn a_waiting_call_does_not_run_if_the_resumed_run_leaves_its_tool_out() {
    let agent = planning([("pay", amount(1))]).tools(tools![pay::tool().approval_required(), work]);
    let (agent, log) = (agent.build().unwrap(), Log::default());
    let waiting = paused(agent.run_with(log.clone(), "Go").outcome().await);

    let narrowed = || approving(&agent, &log, waiting.clone()).active_tools(["work"]);
    let error = narrowed().await.unwrap_err();

    assert!(matches!(error.kind(), RunErrorKind::ToolGone { .. }) && log.is_empty());
    narrowed().prepare_step(|_| StepSettings::new().active_tools(["pay"])).await.unwrap();
    assert_eq!(log.entries(), ["pay 1"]);
}
