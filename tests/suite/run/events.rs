//! Watching a run: its stream and its callbacks.

use std::time::Duration;

use agent_core::message::{Part, Reasoning};
use agent_core::model::ModelResponse;
use agent_core::prelude::*;
use agent_core::testing::{ScriptedModel, call};
use serde_json::{Value, json};

use crate::support::*;

/// Count up.
#[tool]
async fn count(ctx: &RunContext<Log>, to: u32) -> u32 {
    for n in 0..to {
        ctx.preliminary(format!("at {n}")).await;
        ctx.deps().add(n);
    }
    ctx.emit("chart", json!([to])).await;
    to
}

#[tokio::test]
async fn a_stream_tells_the_whole_story_in_order() {
    let thought = Part::Reasoning(Reasoning::new("I should count."));
    let first = ModelResponse::new([thought, call("count", json!({ "to": 2 }))]);
    let model = ScriptedModel::new().respond(first).reply("I got to two.");
    let agent = builder(&model).tools(tools![count]).build().unwrap();

    let (events, ended) = collect(agent.run_with(Log::default(), "Go").stream()).await;

    assert_eq!(
        event_types(&events).join(" "),
        "step_started reasoning_delta tool_input_started tool_input_delta tool_called tool_started \
         tool_preliminary data tool_ended step_ended step_started text_delta step_ended"
    );
    let texts = events.iter().filter_map(|event| match event {
        Event::TextDelta { text, .. } => Some(text.as_str()),
        _ => None,
    });
    assert_eq!(Vec::from_iter(texts), ["I ", "got ", "to ", "two."]);
    let outcome = ended.unwrap();
    assert_eq!(serde_json::to_value(&outcome).unwrap()["done"]["output"], "I got to two.");
    assert_eq!(told(outcome.into_result().unwrap().messages()), ["2"]);
}

#[tokio::test(start_paused = true)]
async fn a_slow_reader_slows_the_tool() {
    let model = ScriptedModel::new().call("count", json!({ "to": 5000 })).reply("");
    let agent = builder(&model).tools(tools![count]).build().unwrap();
    let log = Log::default();

    let mut stream = agent.run_with(log.clone(), "Go").stream();
    let mut read = 0;
    while let Some(event) = stream.next().await {
        read += usize::from(matches!(event.unwrap(), Event::ToolPreliminary { .. }));
        if read % 500 == 1 {
            tokio::time::sleep(std::time::Duration::from_secs(1)).await;
            assert!(log.entries().len() <= read + 100, "the tool ran far ahead of the reader");
        }
    }

    assert_eq!(read, 5000);
}

/// Report from eight tasks at once.
#[tool]
async fn fan_out(ctx: &RunContext<Log>) {
    let report = |task: usize| {
        let ctx = ctx.clone();
        tokio::spawn(async move {
            for n in 0..500 {
                ctx.emit(task.to_string(), n).await;
            }
            ctx.deps().add(task);
        })
    };
    futures_util::future::join_all((0..8).map(report)).await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn events_from_other_threads_all_arrive_in_order() {
    let model = ScriptedModel::new().call("fan_out", json!({})).reply("");
    let agent = builder(&model).tools(tools![fan_out]).build().unwrap();

    let (mut stream, mut read) = (agent.run_with(Log::default(), "Go").stream(), [0; 8]);
    while let Some(event) = stream.next().await {
        if let Event::Data { name, data, .. } = event.unwrap() {
            let next = &mut read[name.parse::<usize>().unwrap()];
            assert_eq!(data, *next);
            *next += 1;
        }
    }

    assert_eq!(read, [500; 8]);
}

#[tokio::test(start_paused = true)]
async fn tasks_that_wait_for_a_reader_go_on_when_it_leaves() {
    let model = ScriptedModel::new().call("fan_out", json!({})).reply("");
    let (agent, log) = (builder(&model).tools(tools![fan_out]).build().unwrap(), Log::default());
    let settle = || tokio::time::sleep(std::time::Duration::from_secs(1));
    let mut stream = agent.run_with(log.clone(), "Go").stream();
    while !matches!(stream.next().await.unwrap().unwrap(), Event::Data { .. }) {}
    settle().await;
    assert_eq!(log.entries().len(), 0);

    drop(stream);

    settle().await;
    assert_eq!(log.entries().len(), 8);
}

#[tokio::test]
async fn callbacks_fire_in_order_whether_awaited_or_streamed() {
    for streamed in [false, true] {
        let model = ScriptedModel::new().call("pay", r#"{"amount":3}"#).reply("");
        let tool = pay::tool()
            .on_input_start(|ctx| ctx.deps().add(format!("input {}", ctx.call_id().unwrap())))
            .on_input_delta(|ctx, text| ctx.deps().add(format!("delta {text}")))
            .on_input_available(|ctx, args| ctx.deps().add(format!("available {}", args.amount)));
        let agent = builder(&model)
            .tool(tool)
            .on_tool_start(|ctx, call| ctx.deps().add(format!("started {}", call.name())))
            .on_tool_end(|ctx, call| ctx.deps().add(call.result().unwrap().text()))
            .on_step_end(async |ctx, step| ctx.deps().add(format!("step {}", step.number())))
            .on_run_end(|ctx, end| ctx.deps().add(format!("{end:?} after {}", ctx.steps().len())))
            .build()
            .unwrap();
        let log = Log::default();

        let run = agent.run_with(log.clone(), "Go");
        let ended = if streamed { collect(run.stream()).await.1 } else { run.outcome().await };
        assert!(matches!(ended, Ok(Outcome::Done(_))));

        let deltas = if streamed { r#"delta {"amount":, delta 3}, "# } else { "" };
        let rest = "available 3, started pay, pay 3, paid 3, step 1, step 2, Done after 2";
        assert_eq!(log.entries().join(", "), format!("input call_1_1, {deltas}{rest}"));
    }
}

#[tokio::test(start_paused = true)]
async fn a_cancelled_run_still_tells_its_callback_and_its_reader() {
    let model = ScriptedModel::new().call("work", job("a", 100));
    let agent = builder(&model).tools(tools![work]).on_run_end(async |ctx, end| {
        tokio::task::yield_now().await;
        ctx.deps().add(format!("{end:?}"));
    });
    let log = Log::default();

    let run = agent.build().unwrap().run_with(log.clone(), "Go").cancel_on(cancel_after(10));
    let (_, ended) = collect(run.stream()).await;

    assert_eq!(ended.unwrap_err().snapshot().interrupted().len(), 1);
    assert_eq!(log.entries(), ["start a", "Failed(Cancelled)"]);
}

fn random_script(seed: u64) -> ScriptedModel {
    let mut rng = fastrand::Rng::with_seed(seed);
    let mut model = ScriptedModel::new();
    for step in 0..rng.u32(1..6) {
        let parts = (0..rng.u32(1..6)).map(|n| match rng.u8(..8) {
            0 => call("pay", amount(rng.u32(..1500))),
            1 => call("Pay", json!({ "amount": n.to_string() })),
            2 => call("nothing", "{"),
            3 => call("alone", job(&format!("{step}.{n}"), rng.u64(..20))),
            4 => call("count", json!({ "to": rng.u32(..150) })),
            5 => call("broken", Value::Null),
            _ => call("work", job(&format!("{step}.{n}"), rng.u64(..20))),
        });
        let response = ModelResponse::new([Part::text("Let me see.")].into_iter().chain(parts));
        model = model.respond(costing(response, rng.u64(..99), rng.u64(..99)));
    }
    model.reply("That is all.")
}

#[tokio::test(start_paused = true)]
async fn awaiting_and_streaming_give_the_same_messages_usage_and_executions() {
    let broken = tool_giving("broken", || Err(ToolError::new("no"))).max_retries(1);
    let tools = tools![pay, work, count, work::tool().name("alone").sequential(), (broken)];
    let agent = builder(&ScriptedModel::new()).tools(tools).build().unwrap();
    for seed in 0..200 {
        let (awaited_log, streamed_log) = (Log::default(), Log::default());
        let run = |log: &Log| agent.run_with(log.clone(), "Go").model(random_script(seed));

        let awaited = run(&awaited_log).await.unwrap();
        let streamed = collect(run(&streamed_log).stream()).await.1.unwrap().into_result().unwrap();

        assert_eq!(awaited.messages(), streamed.messages(), "seed {seed}");
        assert_eq!(awaited.usage(), streamed.usage(), "seed {seed}");
        let sorted = |log: Log| {
            let mut entries = log.entries();
            entries.sort();
            entries
        };
        assert_eq!(sorted(awaited_log), sorted(streamed_log), "seed {seed}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_streamed_step_knows_the_time_to_its_first_token() {
    let wait = Duration::from_millis(300);
    let model = agent_core::testing::FnModel::new(move |_| async move {
        tokio::time::sleep(wait).await;
        ModelResponse::from_text("Hello there.")
    });
    let agent: Agent = Agent::builder(model).build().unwrap();
    let (_, ended) = collect(agent.run("Hi.").stream()).await;
    let Outcome::Done(streamed) = ended.unwrap() else { panic!("the run should end") };
    assert_eq!(streamed.steps()[0].time_to_first_token(), Some(wait));
    assert_eq!(agent.run("Hi.").await.unwrap().steps()[0].time_to_first_token(), None);
}
