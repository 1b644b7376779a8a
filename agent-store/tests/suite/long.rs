//! Stored runs with compaction, run state, offloaded results, deferred tools and a limit on cost.

use std::sync::{Arc, Mutex};

use agent_core::agent::AgentBuilder;
use agent_core::cost::{Money, Price};
use agent_core::model::{ModelRequest, ModelResponse};
use agent_core::prelude::*;
use agent_core::testing::{FnModel, ScriptedModel, call};
use agent_core::tool::RunState;
use agent_store::Error;
use serde_json::json;

use crate::lab::{Lab, soon};
use crate::world::{World, follow, output, pause, pay};

#[derive(Clone, Default)]
struct Pages(u32);

impl RunState for Pages {
    const NAME: &str = "pages";
    type Change = u32;

    fn apply(&mut self, more: u32) {
        self.0 += more;
    }
}

/// Read a page.
#[tool(read_only)]
async fn page(ctx: &RunContext<World>) -> Result<String, ToolError> {
    ctx.change_state::<Pages>(1)?;
    Ok(format!("{0} Page {1}. {0}", "lorem ".repeat(400), ctx.state::<Pages>()?.0))
}

fn last_told(model: &ScriptedModel) -> String {
    model.requests().last().unwrap().messages().last().unwrap().results()[0].text()
}

#[tokio::test]
async fn each_turn_goes_on_from_the_last_cut_and_remembers_the_payment() {
    let (lab, requests) = (Lab::new().await, Arc::<Mutex<Vec<ModelRequest>>>::default());
    let seen = requests.clone();
    let model = FnModel::new(move |request| {
        let mut seen = seen.lock().unwrap();
        seen.push(request);
        match seen.len() {
            1 => ModelResponse::new([call("pay", json!({ "n": 77 }))]),
            40.. => ModelResponse::from_text("Done."),
            _ => ModelResponse::new([call("page", "{}")]),
        }
    });
    let writer = FnModel::new(|_| ModelResponse::from_text("Pages were read.")).named("writer");
    let agent = Agent::builder(model).tools(tools![pay, page]).max_steps(50);
    let agent = agent.compaction(Compaction::new().window(4_000).summarize_with(writer));
    let agent = agent.build().unwrap();
    for turn in 0..3 {
        let runs = lab.builder_for(agent.clone()).await.build();
        let run = runs.start(turn.to_string(), &(), "Go on.").conversation("c").await.unwrap();
        let result = soon(run.result()).await.unwrap();
        let paid = result.usage_by_model().get("writer").map_or(0, |usage| usage.requests());
        let events = follow(&run, 0).await;
        let told =
            events.iter().filter(|it| matches!(it, Event::Compacted { summary: Some(_), .. }));
        assert_eq!((told.count() as u64, paid > 0), (paid, turn == 0));
        assert_eq!(result.messages().len(), 80 + 2 * turn);
        let sent = requests.lock().unwrap().last().unwrap().messages().clone();
        assert!(sent.len() < 60 && sent[1].text().contains(r#"pay {"n":77} -> done"#));
    }
}

#[tokio::test]
async fn found_tools_state_and_handles_outlast_a_pause_and_a_process() {
    let lab = Lab::new().await;
    let search = json!({ "handle": "call_1_1", "text": "Page" });
    let model = ScriptedModel::new()
        .call("page", "{}")
        .call("search_tools", json!({ "query": "pay" }))
        .call("call_tool", json!({ "name": "bank_pay", "arguments": { "n": 100 } }))
        .call("call_tool", json!({ "name": "bank_pay", "arguments": { "n": 1 } }))
        .call("page", "{}")
        .reply("Done.");
    let model = (0..2).fold(model, |it, _| it.call("search_result", &search).reply("Done."));
    let agent = Agent::builder(model.clone()).tools(tools![page]).offload_results(1_000);
    let agent = agent.toolset(tools![pay].prefixed("bank_").deferred()).build().unwrap();
    let first = lab.builder_for(agent.clone()).await.build();
    let calls = pause(&first.start("a", &(), "Go").conversation("c").await.unwrap()).await;
    assert!(calls[0].name() == "bank_pay" && lab.world.log().is_empty());
    first.shutdown().await;

    let runs = lab.builder_for(agent).await.build();
    let run = runs.start("a", &(), "Go").conversation("c").await.unwrap();
    run.decide(calls[0].id(), Decision::Approve).await.unwrap();
    assert_eq!(soon(run.result()).await.unwrap().state::<Pages>().unwrap().0, 2);
    assert_eq!(lab.world.log(), ["pay 100", "pay 1"]);

    output(&runs.start("b", &(), "And?").conversation("c").await.unwrap()).await;
    assert!(last_told(&model).contains("Page 1."));
    output(&runs.start("c", &(), "And?").conversation("another").await.unwrap()).await;
    assert!(last_told(&model).contains("no result with that handle"));
}

#[tokio::test]
async fn a_limit_on_cost_holds_over_resumptions() {
    fn spender(cents: u64) -> AgentBuilder<World> {
        let model = FnModel::new(|request: ModelRequest| {
            let written = request.settings().max_tokens().unwrap();
            let usage = Usage::new().with_input_tokens(1).with_output_tokens(written);
            ModelResponse::new([call("pay", json!({ "n": 1 }))]).with_usage(usage)
        });
        let price = Price::per_million(Money::ZERO, Money::from_dollars(1));
        let agent = Agent::builder(model.named("dear")).tools(tools![pay]);
        agent.price("dear", price).max_cost(Money::from_cents(cents))
    }
    let lab = Lab::new().await;
    for (round, (cents, payments)) in [(2, 3), (2, 3), (3, 5)].into_iter().enumerate() {
        let runs = lab.builder_for(spender(cents).build().unwrap()).await.build();
        let run = runs.start("r", &(), "Go").await.unwrap();
        if round > 0 {
            run.resume().await.unwrap();
        }
        let Err(Error::Run(error)) = soon(run.result()).await else { panic!("it did not fail") };
        assert!(matches!(error.kind(), RunErrorKind::Limit(it) if it.setting() == "max_cost"));
        assert!(error.snapshot().usage().cost().unwrap() <= Money::from_cents(cents));
        assert_eq!(lab.world.log().len(), payments);
        runs.shutdown().await;
    }
}
