//! What a step allocates. Unlike time, this does not vary, so it is pinned.

use std::sync::{Arc, Mutex};

use agent_core::message::ToolCall;
use agent_core::model::ModelResponse;
use agent_core::prelude::*;
use agent_core::testing::FnModel;
use agent_core::toolset::DynToolset;

/// Search orders.
#[plain_tool]
async fn search(
    customer: String,
    limit: u8,
    open: bool,
    tags: Vec<String>,
    range: (String, String),
) -> (String, usize) {
    (customer, usize::from(limit) + usize::from(open) + tags.len() + range.0.len())
}

fn tools(count: usize) -> DynToolset {
    let fillers = (1..count).map(|number| search::tool().name(format!("filler_{number}")));
    DynToolset::new(FunctionToolset::from_iter(fillers).with(search::tool()))
}

/// The allocations and the bytes of step number `step`, the model's own included.
fn cost_of_step(step: usize, tools: &DynToolset, checkpoints: bool) -> (u64, u64) {
    let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
    let run_of = |steps: usize| {
        let model = FnModel::new(move |request| match request.messages().len() / 2 {
            done if done < steps => {
                let arguments =
                    r#"{"customer":"c","limit":5,"open":true,"tags":["a","b"],"range":["x","y"]}"#;
                ModelResponse::new([
                    ToolCall::new(format!("call_{done:04}"), "search", arguments).into()
                ])
            }
            _ => ModelResponse::from_text("Done"),
        });
        let mut builder =
            Agent::builder(model).instructions("Help.").toolset(tools.clone()).max_steps(999);
        if checkpoints {
            let latest = Arc::new(Mutex::new(None));
            builder =
                builder.checkpoint(move |_, snapshot| *latest.lock().unwrap() = Some(snapshot));
        }
        let agent = builder.build().unwrap();
        let run = || {
            assert_eq!(
                runtime.block_on(agent.run("Go").into_future()).unwrap().usage().tool_calls(),
                steps as u64
            )
        };
        run();
        allocation_counter::measure(run)
    };
    let (with, without) = (run_of(step), run_of(step - 1));
    (with.count_total - without.count_total, with.bytes_total - without.bytes_total)
}

// The lists of messages and steps double now and then; steps 3 and 200 are not among those times.
#[test]
fn a_step_costs_the_same_whatever_the_history_and_the_number_of_tools() {
    let early = cost_of_step(3, &tools(10), false);

    assert!(early.0 <= 70, "{early:?}");
    assert_eq!(cost_of_step(200, &tools(10), false), early);
    assert_eq!(cost_of_step(3, &tools(200), false), early);
    assert!(cost_of_step(2, &tools(10), false).0 <= early.0 + 1);
}

#[test]
fn combinators_do_no_work_for_each_tool() {
    let stacked = |count| tools(count).prefixed("x_").filtered(|_| true).combine(tools![search]);

    let few = cost_of_step(3, &stacked(10), false);

    assert!(few.0 <= 80, "{few:?}");
    assert_eq!(cost_of_step(3, &stacked(200), false), few);
}

#[test]
fn a_checkpoint_that_keeps_its_snapshot_copies_no_history() {
    assert_eq!(cost_of_step(200, &tools(10), true), cost_of_step(3, &tools(10), true));
}
