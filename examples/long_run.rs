//! Keeping a long run cheap: old calls are pruned, and a larger model takes over near the end.
//! It is always offline, since it needs two models.
//!
//! ```sh
//! cargo run --example long_run
//! ```

use agent_core::message::Prune;
use agent_core::model::ModelResponse;
use agent_core::prelude::*;
use agent_core::testing::{FnModel, call};
use serde_json::json;

const PAGES: usize = 12;

/// Read the next page of the report.
#[tool]
async fn next_page(ctx: &RunContext) -> String {
    format!("Page {} of {PAGES}.", ctx.step())
}

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    let reader = FnModel::new(|request| {
        println!("the small model is sent {} messages", request.messages().len());
        ModelResponse::new([call("next_page", json!({}))])
    });
    let writer = FnModel::new(|request| {
        println!("the large model is sent {} messages", request.messages().len());
        ModelResponse::from_text("The report has twelve pages.")
    });

    let agent = Agent::builder(reader)
        .tools(tools![next_page])
        .prepare_step(move |ctx| {
            let mut step = StepSettings::new();
            // Pruning in leaps keeps the start of the prompt the same, for the provider's cache.
            if ctx.current_messages().len() > 10 {
                step = step
                    .messages(Prune::new().tool_calls_before_last(4).apply(ctx.current_messages()));
            }
            if ctx.step() > PAGES {
                step = step.model(writer.clone()).tool_choice(ToolChoice::None);
            }
            step
        })
        .build()?;

    let result = agent.run("Read the report and sum it up.").await?;
    println!(
        "{}\nThe result still holds all {} messages.",
        result.output(),
        result.messages().len()
    );
    Ok(())
}
