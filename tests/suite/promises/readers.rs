//! A slow reader makes no tool time out or run again, and delays no time-out or cancellation.

use agent_core::message::ResultStatus::Success;
use agent_core::run::EventStream;
use tokio::time::{Instant, sleep};

use super::*;
use crate::support::*;

/// Report progress `times` times, with a millisecond of work after each.
#[tool]
async fn chatty(ctx: &RunContext<Log>, times: u32) {
    ctx.deps().add("charge");
    for number in 0..times {
        ctx.preliminary(number.to_string()).await;
        sleep(ms(1)).await;
    }
}

/// Reads all events, with `pause` after each.
async fn read_slowly(
    mut stream: EventStream,
    pause: Duration,
) -> (usize, Result<Outcome, RunError>) {
    let mut count = 0;
    loop {
        match stream.next().await.unwrap() {
            Ok(Event::RunEnded { outcome, .. }) => return (count, Ok(outcome)),
            Err(error) => return (count, Err(error)),
            Ok(_) => count += 1,
        }
        sleep(pause).await;
    }
}

#[tokio::test(start_paused = true)]
async fn the_time_of_a_reader_does_not_count_against_a_tool_at_any_depth() {
    for (times, limit) in [(30, ms(500)), (6000, ms(7000))] {
        let chatting = |tool| planning([("chatty", json!({ "times": times }))]).tool(tool);
        let inner = chatting(chatty::tool()).build().unwrap().as_tool("helper", "Helps.");
        let flat = chatting(chatty::tool().timeout(limit).max_retries(2));
        for agent in [flat, delegating().tool(inner.timeout(limit).max_retries(2))] {
            let log = Log::default();

            let stream = agent.build().unwrap().run_with(log.clone(), "Go").stream();
            let (count, ended) = read_slowly(stream, ms(700)).await;

            assert_eq!(statuses(ended.unwrap().into_result().unwrap().messages()), [Success]);
            assert!(log.entries() == ["charge"] && count > times);
        }
    }
}

/// Report progress from a task of its own, and never return.
#[tool]
async fn flood(ctx: &RunContext<Log>) {
    let ctx = ctx.clone();
    tokio::spawn(async move {
        for number in 0..1500 {
            ctx.emit("progress", number).await;
        }
    });
    std::future::pending().await
}

#[tokio::test(start_paused = true)]
async fn a_flood_of_progress_starves_neither_the_calls_beside_it_nor_the_time_out() {
    let model = agent_core::testing::ScriptedModel::new()
        .calls([("flood", json!({})), ("work", job("a", 30))]);
    let began = Instant::now();
    let agent =
        builder(&model).tools(tools![flood, work::tool().timeout(ms(50))]).run_timeout(ms(200));
    let agent = agent.on_run_end(move |ctx, _| ctx.deps().add(began.elapsed().as_millis()));
    let log = Log::default();

    let (count, ended) =
        read_slowly(agent.build().unwrap().run_with(log.clone(), "Go").stream(), ms(10)).await;

    assert!(matches!(ended.unwrap_err().kind(), RunErrorKind::Timeout { .. }) && count < 100);
    assert_eq!(log.entries(), ["start a", "end a", "200"]);
}

#[tokio::test(start_paused = true)]
async fn time_outs_cancellation_and_saves_do_not_wait_for_a_reader_that_has_stopped() {
    for way in ["tool", "run", "token"] {
        let tool = if way == "tool" { chatty::tool().timeout(ms(300)) } else { chatty::tool() };
        let (disk, log) = (Disk::default(), Log::default());
        let agent =
            planning([("chatty", json!({ "times": 9999 }))]).tool(tool).checkpoint(disk.hook());
        let run = agent.max_steps(1).build().unwrap().run_with(log.clone(), "Go");
        let run = match way {
            "run" => run.run_timeout(ms(300)),
            "token" => run.cancel_on(cancel_after(300)),
            _ => run,
        };
        let mut stream = run.on_run_end(|ctx, _| ctx.deps().add("ended")).stream();

        stream.next().await.unwrap().unwrap();
        sleep(ms(301)).await;

        assert_eq!(log.entries(), ["charge", "ended"], "{way}");
        assert_eq!(collect(stream).await.1.unwrap_err().snapshot().to_json(), disk.text());
    }
}

#[tokio::test(start_paused = true)]
async fn no_new_step_begins_far_ahead_of_the_reader() {
    let agent =
        planning(vec![("pay", amount(1)); 100]).tools(tools![pay]).max_steps(101).build().unwrap();
    let log = Log::default();
    let mut stream = agent.run_with(log.clone(), "Go").stream();

    stream.next().await.unwrap().unwrap();
    sleep(ms(1000)).await;

    assert!(log.entries().len() < 12, "{log:?}");
    collect(stream).await.1.unwrap().into_result().unwrap();
    assert_eq!(log.entries().len(), 100);
}
