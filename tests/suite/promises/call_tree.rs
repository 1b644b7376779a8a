//! An inner agent's run is part of the outer run, whatever interrupts it.

use agent_core::message::ResultStatus::{Success, Unknown};
use agent_core::run::{Action, End};

use super::*;
use crate::support::*;

/// Pay, and note the key.
#[tool]
async fn keyed(ctx: &RunContext<Log>) {
    ctx.deps().add(ctx.idempotency_key().unwrap());
}

const KEY: &str = "r:call_1_1#0:call_1_1";

/// Pays at once, and then works for 100 ms.
fn clerk() -> AgentBuilder<Log> {
    planning([("keyed", json!({})), ("work", job("a", 100))]).tools(tools![keyed, work])
}

fn helper(inner: AgentBuilder<Log>) -> Tool<Log, agent_core::agent::Task, String> {
    inner.build().unwrap().as_tool("helper", "Helps.")
}

fn gated_clerk() -> AgentBuilder<Log> {
    clerk().approval_for("keyed", Approval::ask())
}

#[tokio::test(start_paused = true)]
async fn a_cancelled_inner_run_is_kept_even_if_its_callbacks_or_middleware_take_time() {
    let slow_end = gated_clerk().on_run_end(async |_, _| tokio::time::sleep(ms(1)).await);
    let endless_end = gated_clerk().on_run_end(async |_, end| {
        if matches!(end, End::Failed(_)) {
            std::future::pending::<()>().await;
        }
    });
    for inner in [slow_end, endless_end] {
        let audited = tools![helper(inner)].wrapped(async |_, call, next| {
            let result = next.run(call).await;
            tokio::time::sleep(ms(1)).await;
            result
        });
        let (agent, log) = (delegating().toolset(audited).build().unwrap(), Log::default());
        let waiting = paused(agent.run_with(log.clone(), "Go").run_id("r").outcome().await);

        let error = approving(&agent, &log, waiting).cancel_on(cancel_after(50)).await.unwrap_err();

        let snapshot = through_json(error.snapshot());
        assert_eq!(snapshot.interrupted()[0].id().as_str(), "call_1_1/call_2_1");
        agent.resume_with(log.clone(), snapshot).await.unwrap();
        assert_eq!(log.entries(), [KEY, "start a"]);
    }
}

#[tokio::test(start_paused = true)]
async fn a_retry_resumes_the_inner_run() {
    let agent =
        delegating().tool(helper(clerk()).timeout(ms(50)).max_retries(2).approval_required());
    let (agent, log) = (agent.approver(|_, _| Decision::Approve).build().unwrap(), Log::default());

    let result = agent.run_with(log.clone(), "Go").run_id("r").await.unwrap();

    assert_eq!(log.entries(), [KEY, "start a"]);
    assert_eq!((statuses(result.messages()), result.usage().requests()), (vec![Success], 5));
}

#[tokio::test(start_paused = true)]
async fn no_pending_id_names_two_calls_across_a_retry() {
    let calls = [("pay", amount(1)), ("work", job("a", 100)), ("pay", amount(900))];
    let inner = planning(calls).tools(tools![pay::tool().approval_required(), work]);
    let agent = delegating().tool(helper(inner).timeout(ms(50)).max_retries(1)).build().unwrap();
    let log = Log::default();

    let first = paused(agent.run_with(log.clone(), "Go").outcome().await);
    let second = paused(approving(&agent, &log, first.clone()).outcome().await);

    assert_ne!(first.pending()[0].id(), second.pending()[0].id());
    assert_eq!(second.pending()[0].arguments(), &amount(900));
}

#[tokio::test(start_paused = true)]
async fn with_no_retry_left_the_outcome_is_unknown_and_the_approval_stays_on_record() {
    let agent = delegating().tool(helper(gated_clerk()).timeout(ms(50)));
    let agent = agent.approver(|_, _| Decision::Approve.by("staff:17")).build().unwrap();

    let result = agent.run_with(Log::default(), "Go").await.unwrap();

    assert_eq!(statuses(result.messages()), [Unknown]);
    let stored = through_json(&result.snapshot());
    let [paid] = stored.steps()[0].calls()[0].reviewed_inner_calls() else { panic!() };
    assert_eq!(
        (paid.status(), paid.approval().unwrap().decided_by()),
        (Some(Success), Some("staff:17"))
    );
}

#[tokio::test(start_paused = true)]
async fn a_cancellation_between_two_attempts_keeps_the_inner_run() {
    let tool = helper(clerk()).timeout(ms(50)).max_retries(1).backoff(ms(1000));
    let (agent, log) = (delegating().tool(tool).build().unwrap(), Log::default());

    let run = agent.run_with(log.clone(), "Go").run_id("r").cancel_on(cancel_after(500));
    let snapshot = through_json(run.await.unwrap_err().snapshot());

    let result = agent.resume_with(log.clone(), snapshot).await.unwrap();
    assert_eq!(
        (statuses(result.messages()), log.entries()),
        (vec![Success], vec![KEY.into(), "start a".into()])
    );
}

#[tokio::test(start_paused = true)]
async fn a_crash_at_any_instant_resumes_three_levels_down_and_repeats_nothing() {
    let nested = delegating().tool(helper(delegating().tool(helper(gated_clerk()))));
    let agent =
        delegating().tool(helper(nested)).approver(|_, _| Decision::Approve).build().unwrap();
    let mut inner_calls_cut = 0;
    for instant in (3..400).step_by(3) {
        let (disk, log) = (Disk::default(), Log::default());
        let written = disk.clone();
        let run = agent.run_with(log.clone(), "Go").checkpoint(move |_, snapshot| {
            let disk = written.clone();
            async move {
                tokio::time::sleep(ms(2)).await;
                disk.write(snapshot.to_json());
                tokio::time::sleep(ms(2)).await;
            }
        });
        if tokio::time::timeout(ms(instant), run.into_future()).await.is_ok() {
            break;
        }

        let cut = disk.load().interrupted();
        let result = agent.resume_with(log.clone(), disk.load()).await.unwrap();

        assert!(cut.iter().all(|call| call.id().as_str().matches('/').count() == 3), "{cut:?}");
        inner_calls_cut += cut.len();
        let payments = log.entries().iter().filter(|it| it.contains('#')).count();
        let is_payment_cut = cut.iter().any(|call| call.name() == "keyed");
        assert!(payments == 1 || payments == 0 && is_payment_cut, "at {instant}: {log:?}");
        assert!(log.entries().iter().filter(|it| *it == "start a").count() <= 1);
        assert_eq!((statuses(result.messages()), result.usage().tool_calls()), (vec![Success], 5));
    }
    assert!(inner_calls_cut > 30);
}

#[tokio::test(start_paused = true)]
async fn a_failed_outer_save_stops_the_inner_run_before_its_call() {
    let (agent, log) = (delegating().tool(helper(clerk())).build().unwrap(), Log::default());
    let run = agent.run_with(log.clone(), "Go").run_id("r").checkpoint(|_, snapshot| {
        if snapshot.interrupted().is_empty() { Ok(()) } else { Err("disk full") }
    });

    let error = run.await.unwrap_err();

    assert!(matches!(error.kind(), RunErrorKind::Checkpoint(_)) && log.is_empty());
    agent.resume_with(log.clone(), through_json(error.snapshot())).await.unwrap();
    assert_eq!(log.entries(), [KEY, "start a", "end a"]);
}

#[tokio::test(start_paused = true)]
async fn an_inner_run_that_ended_or_was_dropped_in_middleware_is_not_started_again() {
    for patience in [50, 500] {
        let inner = delegating().tool(helper(clerk()));
        let dawdling = tools![helper(inner)].wrapped(move |_, call, next| async move {
            let _ = tokio::time::timeout(ms(patience), next.run(call)).await;
            std::future::pending().await
        });
        let (agent, log) = (delegating().toolset(dawdling).build().unwrap(), Log::default());

        let error =
            agent.run_with(log.clone(), "Go").cancel_on(cancel_after(900)).await.unwrap_err();

        let plain = delegating().tool(helper(delegating().tool(helper(clerk())))).build().unwrap();
        let result = plain.resume_with(log.clone(), through_json(error.snapshot())).await.unwrap();
        assert_eq!(log.entries().len(), if patience == 50 { 2 } else { 3 }, "{log:?}");
        assert_eq!((told(result.messages()), result.usage().requests()), (vec!["Done".into()], 7));
    }
}

#[tokio::test(start_paused = true)]
async fn a_driver_that_takes_no_interim_reports_never_spends_an_approval_twice() {
    let (agent, log) = (delegating().tool(helper(gated_clerk())).build().unwrap(), Log::default());
    let waiting = paused(agent.run_with(log.clone(), "Go").run_id("r").outcome().await);
    let (mut machine, performer) = approving(&agent, &log, waiting).manual();
    while let Action::Perform(effect) = machine.next_action()
        && let Ok(report) = tokio::time::timeout(ms(50), performer.perform(effect)).await
    {
        machine.complete(report).unwrap();
    }
    let snapshot = through_json(&machine.snapshot());
    assert_eq!(snapshot.interrupted()[0].id().as_str(), "call_1_1");

    agent.resume_with(log.clone(), snapshot).decide("call_1_1", Decision::RunAgain).await.unwrap();

    assert_eq!(log.entries().iter().filter(|it| *it == KEY).count(), 1);
}

#[tokio::test(start_paused = true)]
async fn a_driver_that_takes_interim_reports_goes_on_after_a_lost_call() {
    let (agent, log) = (delegating().tool(helper(clerk())).build().unwrap(), Log::default());
    let (machine, performer) = agent.run_with(log.clone(), "Go").run_id("r").manual();
    let machine = Arc::new(Mutex::new(machine));
    let shared = machine.clone();
    let performer = performer.with_interim_reports(move |report| {
        let report = serde_json::from_str(&serde_json::to_string(&report).unwrap()).unwrap();
        std::future::ready(shared.lock().unwrap().complete(report).is_ok())
    });

    let next_action = || machine.lock().unwrap().next_action();
    while let Action::Perform(effect) = next_action() {
        let lost = effect.lost();
        let report = tokio::time::timeout(ms(50), performer.perform(effect)).await.unwrap_or(lost);
        machine.lock().unwrap().complete(report).unwrap();
    }

    assert_eq!(
        (performer.take_output().unwrap(), log.entries()),
        ("Done".into(), vec![KEY.into(), "start a".into()])
    );
    assert_eq!(machine.lock().unwrap().snapshot().usage().requests(), 5);
}

#[tokio::test(start_paused = true)]
async fn inner_events_are_marked_with_their_call_and_the_outer_text_stays_the_outer_text() {
    let agent = delegating().tool(helper(delegating().tool(helper(clerk())))).build().unwrap();

    let (events, _) = collect(agent.run_with(Log::default(), "Go").stream()).await;

    let (mut text, mut inner_text, mut started) = (String::new(), String::new(), Vec::new());
    for event in &events {
        match event {
            Event::TextDelta { text: delta, .. } => text += delta,
            Event::Inner { call_id, event, .. } => match &**event {
                Event::TextDelta { text: delta, .. } => inner_text += delta,
                Event::ToolStarted { call, .. } => {
                    started.push(format!("{call_id} {}", call.name()))
                }
                _ => {}
            },
            _ => {}
        }
    }
    assert_eq!((&*text, &*inner_text), ("Done", "DoneDone"));
    assert_eq!(started, ["call_1_1 helper", "call_1_1/call_1_1 keyed", "call_1_1/call_1_1 work"]);
    assert_contains(event_types(&events).join(" "), &["tool_started inner tool_ended"]);
}

#[tokio::test(start_paused = true)]
async fn a_stream_tells_of_decisions_that_an_outer_run_takes_for_an_inner_call() {
    for (decision, status) in [(Decision::Approve, "Success"), (Decision::Deny(None), "Denied")] {
        let approver = move |_, _| decision.clone();
        let manager = || delegating().tool(helper(gated_clerk()));
        for (agent, path) in [
            (manager().approver(approver.clone()), "call_1_1"),
            (delegating().tool(helper(manager())).approver(approver.clone()), "call_1_1/call_1_1"),
            (delegating().tool(helper(manager().approver(approver))), "call_1_1/call_1_1"),
        ] {
            let mut stream = agent.build().unwrap().run_with(Log::default(), "Go").stream();
            let mut seen = Vec::new();
            while let Some(event) = stream.next().await {
                let Event::Inner { call_id, event, .. } = event.unwrap() else { continue };
                let (call, what) = match *event {
                    Event::ApprovalRequested { call, .. } => (call, "asked".into()),
                    Event::ApprovalDecided { call, .. } => (call, "decided".into()),
                    Event::ToolEnded { call, .. } => {
                        let status = format!("{:?}", call.status().unwrap());
                        (call, status)
                    }
                    Event::StepEnded { step, .. } if step.number() == 1 => {
                        (step.calls()[0].clone(), "step ended".into())
                    }
                    _ => continue,
                };
                if call.is::<keyed>() {
                    assert_eq!(call_id.as_str(), path);
                    seen.push(what);
                }
            }
            assert_eq!(seen, ["asked", "decided", status, "step ended"]);
        }
    }
}
