//! What a search among many deferred tools costs, beside a plain step.

use std::time::{Duration, Instant};

use agent_benches::{answer, idle_model, order_tools};
use agent_core::model::{ModelRequest, ModelResponse};
use agent_core::prelude::*;
use agent_core::testing::{FnModel, call};
use serde_json::json;

use super::{ROUNDS, cpu_time, runtime};

const TOOLS: usize = 10_000;
const STEPS: usize = 19;
const VERBS: [&str; 10] = [
    "list", "create", "update", "delete", "export", "archive", "approve", "send", "merge", "count",
];

/// One of a thousand made-up nouns.
fn noun(number: usize) -> String {
    let syllables = ["ba", "ko", "lu", "mi", "no", "pa", "ru", "so", "ti", "vu"];
    [100, 10, 1].map(|place| syllables[number / place % 10]).concat()
}

/// Each query shares a verb with a tenth of the tools, and a word with all of them.
fn query(step: usize) -> String {
    format!("{} the {} of a customer", VERBS[step % VERBS.len()], noun(step * 37))
}

pub fn report() -> anyhow::Result<()> {
    let template = order_tools(1).known_tools().iter().next().expect("there is one tool");
    let catalogue = FunctionToolset::from_iter((0..TOOLS).map(|number| {
        let (verb, object, other) = (VERBS[number % 10], noun(number / 10), noun(number * 7));
        let description =
            format!("This will {verb} a customer's {object}, together with its {other}.");
        template.clone().name(format!("{verb}_{object}")).description(description)
    }));
    let searcher = FnModel::new(|request: ModelRequest| match request.messages().len() / 2 {
        STEPS => ModelResponse::from_text("Done."),
        step => ModelResponse::new([call("search_tools", json!({ "query": query(step) }))]),
    });
    let searching = Agent::builder(searcher).toolset(catalogue.deferred()).build()?;
    let plain = Agent::builder(idle_model(STEPS)).tools(order_tools(10)).build()?;

    let (runtime, start) = (runtime()?, Instant::now());
    let first = runtime.block_on(searching.run("Search.").into_future())?;
    let with_index = start.elapsed();
    let found_five = |call: &&agent_core::run::CallRecord| {
        call.output()
            .and_then(|it| it.parse::<Vec<serde_json::Value>>().ok())
            .is_some_and(|it| it.len() == 5)
    };
    anyhow::ensure!(first.calls().filter(found_five).count() == STEPS, "a search found too little");
    let mut best = [Duration::MAX; 2];
    for _ in 0..ROUNDS {
        for (agent, best) in [&plain, &searching].into_iter().zip(&mut best) {
            const RUNS: u32 = 200;
            let before = cpu_time()?;
            (0..RUNS).try_for_each(|_| runtime.block_on(answer(agent, false)).map(drop))?;
            *best = ((cpu_time()? - before) / (RUNS * STEPS as u32)).min(*best);
        }
    }
    let [plain, search] = best;
    println!(
        "\nWith an idle model, a step that searches {TOOLS} tools takes {search:.1?}, {:.1}× a plain one of \
         {plain:.1?}. The first run, which builds the index, takes {with_index:.0?}.",
        search.div_duration_f64(plain)
    );
    Ok(())
}
