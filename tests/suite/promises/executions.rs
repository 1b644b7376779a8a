//! One approval pays for one execution, and what may have taken effect is called unknown.

use std::sync::mpsc;

use agent_core::message::ResultStatus::{Error, Success, Unknown};
use agent_core::testing::ScriptedModel;

use super::*;
use crate::support::*;

#[tokio::test(start_paused = true)]
async fn an_approved_call_that_times_out_is_repeated_only_if_it_is_idempotent() {
    let tool = || work::tool().timeout(ms(10)).max_retries(2).approval_required();
    for (tool, executions, status) in [(tool(), 1, Unknown), (tool().idempotent(), 3, Error)] {
        let agent =
            planning([("work", job("a", 99))]).tool(tool).approver(|_, _| Decision::Approve);
        let log = Log::default();

        let result = agent.build().unwrap().run_with(log.clone(), "Go").await.unwrap();

        assert_eq!((log.entries().len(), statuses(result.messages())), (executions, vec![status]));
    }
}

#[tokio::test(start_paused = true)]
async fn a_later_failure_or_a_redaction_does_not_hide_a_time_out() {
    let charge = Tool::new("charge", "Charge.", async |ctx: RunContext<Log>, _: Args<pay>| {
        tokio::time::sleep(ms(if ctx.retry() == 0 { 99 } else { 0 })).await;
        Err::<(), _>(ToolError::new("The bank is down."))
    });
    for retries in [0, 1] {
        let agent = planning([("charge", amount(1))])
            .tool(charge.clone().timeout(ms(10)).max_retries(retries));
        let agent = agent.redact_errors(|_, _| ToolError::new("It failed.")).build().unwrap();

        let result = agent.run_with(Log::default(), "Go").await.unwrap();

        assert_eq!(statuses(result.messages()), [Unknown]);
        assert_contains(&told(result.messages())[0], &["It failed.", "may have taken effect"]);
    }
}

#[tokio::test(start_paused = true)]
async fn an_interrupted_call_that_is_then_stopped_is_never_said_not_to_have_run() {
    let agent = |tool| planning([("work", job("a", 99))]).tool(tool).build().unwrap();
    let (tool, disk) = (|| work::tool().idempotent(), Disk::default());
    let run = agent(tool()).run_with(Log::default(), "Go").checkpoint(disk.hook());
    tokio::time::timeout(ms(10), run.into_future()).await.unwrap_err();

    for tool in [
        tool().approval(|_, _| Approval::deny()),
        tool().approval_required(),
        tool().validator(|_, _| Err::<(), _>("Not any more.")),
    ] {
        let ended = agent(tool).resume_with(Log::default(), disk.load()).await;

        let messages = ended.map_or_else(|it| it.snapshot().messages(), |it| it.messages().clone());
        assert_eq!(statuses(&messages), [Unknown]);
        assert_contains(&told(&messages)[0], &["have taken effect"]);
    }
}

/// Its deps are told when a call begins and ends, and let the first one go on.
struct Site {
    log: Log,
    release: Mutex<mpsc::Receiver<()>>,
}

/// Migrate.
#[tool(timeout = "20ms")]
fn migrate(ctx: &RunContext<Site>) {
    let _ = ctx.deps().release.lock().unwrap().recv();
    ctx.deps().log.add("migrated");
}

/// Go on.
#[tool]
async fn next(ctx: &RunContext<Site>) {
    ctx.deps().log.add("next");
}

#[tokio::test]
async fn a_barrier_holds_until_a_thread_that_timed_out_has_ended() {
    let sets =
        [tools![migrate::tool().sequential(), next], tools![migrate, next::tool().sequential()]];
    for tools in sets {
        let model = ScriptedModel::new().calls([("migrate", "{}"), ("next", "{}")]).reply("");
        let agent = Agent::builder(model).tools(tools).build().unwrap();
        let ((release, released), log) = (mpsc::channel(), Log::default());
        let run = agent.run_with(Site { log: log.clone(), release: released.into() }, "Go");

        let (result, ()) = tokio::join!(run.into_future(), async move {
            tokio::time::sleep(ms(200)).await;
            drop(release);
        });

        assert_eq!(log.entries(), ["migrated", "next"]);
        assert_eq!(statuses(result.unwrap().messages()), [Unknown, Success]);
    }
}

#[tokio::test]
async fn a_thread_that_holds_a_barrier_does_not_hold_up_cancellation() {
    let model = ScriptedModel::new().calls([("migrate", "{}"), ("next", "{}")]);
    let agent =
        Agent::builder(model).tools(tools![migrate::tool().sequential(), next]).build().unwrap();
    let ((_release, released), log) = (mpsc::channel(), Log::default());

    let run = agent.run_with(Site { log: log.clone(), release: released.into() }, "Go");
    let error = run.cancel_on(cancel_after(200)).await.unwrap_err();

    assert!(matches!(error.kind(), RunErrorKind::Cancelled) && log.is_empty());
}
