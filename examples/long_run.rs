//! A run of 300 steps in a window of 4,000 tokens, with a limit on its cost. It is always offline.
//!
//! ```sh
//! cargo run --example long_run
//! ```

use agent_core::cost::{Money, Price};
use agent_core::model::{ModelRequest, ModelResponse};
use agent_core::prelude::*;
use agent_core::testing::{FnModel, call};
use serde_json::json;

const PAGES: usize = 298;

/// Buy the report.
#[plain_tool]
async fn buy_report(cents: u64) -> String {
    format!("Bought for {cents} cents.")
}

/// Read a page of the report.
#[plain_tool(read_only)]
async fn read_page(number: usize) -> String {
    format!("Page {number}. {}", "Sales rose, and then they fell. ".repeat(20))
}

/// Buys the report, and then reads on from the last page that it is shown.
fn reader(request: ModelRequest) -> ModelResponse {
    let last = request.messages().last().and_then(|message| message.results().first());
    let page = last.map(|it| it.text().split([' ', '.']).nth(1).and_then(|it| it.parse().ok()));
    let response = match page.map(Option::unwrap_or_default) {
        None => ModelResponse::new([call("buy_report", json!({ "cents": 900 }))]),
        Some(PAGES) => ModelResponse::from_text("Sales rose and fell."),
        Some(page) => ModelResponse::new([call("read_page", json!({ "number": page + 1 }))]),
    };
    counted(&request, response)
}

fn counted(request: &ModelRequest, response: ModelResponse) -> ModelResponse {
    let tokens = request.messages().to_json().len() as u64 / 4;
    response.with_usage(Usage::new().with_input_tokens(tokens).with_output_tokens(20))
}

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    let summarizer =
        FnModel::new(|request| counted(&request, ModelResponse::from_text("Sales vary.")));
    let agent = Agent::builder(FnModel::new(reader).named("large"))
        .tools(tools![buy_report, read_page])
        .compaction(Compaction::new().window(4_000).summarize_with(summarizer.named("small")))
        .price("large", Price::per_million(Money::from_dollars(3), Money::from_dollars(15)))
        .price("small", Price::per_million(Money::from_cents(10), Money::from_cents(40)))
        .max_cost(Money::from_dollars(5))
        .max_steps(500)
        .build()?;

    let result = agent.run("Buy the report and sum it up.").await?;
    let (whole, short) = (result.messages(), result.short_messages());
    println!("{}\n\nThe result holds all {} messages.", result.output(), whole.len());
    println!(
        "The model was sent {} at the end, among them:\n\n{}\n",
        short.len() - 1,
        short[1].text()
    );
    for (model, usage) in result.usage_by_model() {
        let cost = usage.cost().unwrap_or_default();
        println!("{model}: {} requests, {} tokens, {cost}", usage.requests(), usage.total_tokens());
    }
    Ok(())
}
