//! A save that has begun is not torn, every early end is saved, and a failed save is reported.

use agent_core::model::{ModelError, ModelErrorKind};
use agent_core::testing::ScriptedModel;

use super::*;
use crate::support::*;

fn working() -> AgentBuilder<Log> {
    planning([("work", job("a", 100)), ("pay", amount(1))]).tools(tools![work, pay])
}

#[tokio::test(start_paused = true)]
async fn a_cancellation_or_a_time_out_at_any_instant_leaves_the_last_state_saved_whole() {
    for (instant, by_token) in (1..150).step_by(4).flat_map(|it| [(it, true), (it, false)]) {
        let disk = Disk::default();
        let file = disk.clone();
        let agent = working().checkpoint(move |ctx, snapshot| {
            let file = file.clone();
            async move {
                file.write(String::new());
                ctx.cancellation_token()
                    .run_until_cancelled(tokio::time::sleep(ms(10)))
                    .await
                    .unwrap();
                file.write(snapshot.to_json());
            }
        });
        let run = agent.build().unwrap().run_with(Log::default(), "Go");
        let run = if by_token {
            run.cancel_on(cancel_after(instant))
        } else {
            run.run_timeout(ms(instant))
        };

        let error = run.await.unwrap_err();

        assert_eq!(disk.text(), error.snapshot().to_json(), "at {instant}");
        assert!(error.checkpoint_error().is_none());
    }
}

/// A way to end early for each kind of end.
fn early_ends() -> Vec<AgentBuilder<Log>> {
    let browser = Tool::external_from_schema("browser", "Ask.", json!({})).unwrap();
    let down = ScriptedModel::new().fail(ModelError::new(ModelErrorKind::Server, "down"));
    let fatal = tool_giving("fatal", || Err(ToolError::fatal("broken")));
    vec![
        working().approval_for("pay", Approval::ask()),
        planning([("browser", json!({}))]).tool(browser),
        working().stop_when(Stop::after_steps(1)),
        working().max_steps(1),
        working().max_tool_calls(1),
        working().step_timeout(ms(50)),
        builder(&down),
        planning([("fatal", json!({}))]).tool(fatal),
        delegating()
            .tool(working().build().unwrap().as_tool("helper", "Helps."))
            .run_timeout(ms(50)),
    ]
}

#[tokio::test(start_paused = true)]
async fn the_last_save_is_the_snapshot_of_every_early_end() {
    for agent in early_ends() {
        let disk = Disk::default();

        let error = agent
            .checkpoint(disk.hook())
            .build()
            .unwrap()
            .run_with(Log::default(), "Go")
            .await
            .unwrap_err();

        assert_eq!(disk.text(), error.snapshot().to_json(), "{error}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_last_save_that_fails_is_reported_whatever_the_end() {
    for (rehearsal, agent) in early_ends().into_iter().zip(early_ends()) {
        let run = |agent: AgentBuilder<Log>| {
            agent.build().unwrap().run_with(Log::default(), "Go").run_id("r")
        };
        let last = run(rehearsal.checkpoint(|_, _| ())).await.unwrap_err().snapshot().id();

        let failing =
            agent.checkpoint(move |_, it| if it.id() == last { Err("db down") } else { Ok(()) });
        let error = run(failing).outcome().await.unwrap_err();

        assert_contains(&error, &["checkpoint failed", "db down"]);
        assert_eq!(error.checkpoint_error().unwrap().message(), "db down");
    }
}

#[tokio::test(start_paused = true)]
async fn a_save_that_outlasts_its_grace_is_given_up_and_reported() {
    let agent = working().checkpoint(|_, _| std::future::pending::<()>()).checkpoint_grace(ms(300));
    let began = tokio::time::Instant::now();

    let error = agent
        .build()
        .unwrap()
        .run_with(Log::default(), "Go")
        .cancel_on(cancel_after(5))
        .await
        .unwrap_err();

    assert_eq!(began.elapsed(), ms(305));
    assert_contains(&error, &["cancelled", "`checkpoint_grace` of 300ms"]);
}

#[tokio::test(start_paused = true)]
async fn a_refused_decision_saves_nothing() {
    let agent = working().approval_for("pay", Approval::ask()).build().unwrap();
    let (waiting, disk) =
        (paused(agent.run_with(Log::default(), "Go").outcome().await), Disk::default());

    let run = agent.resume_with(Log::default(), waiting).checkpoint(disk.hook());
    run.decide("call_2_1", Decision::Edit(amount(5000))).await.unwrap_err();

    assert_eq!(disk.text(), "");
}
