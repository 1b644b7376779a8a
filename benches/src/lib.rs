//! The agent that every benchmark runs: an order assistant with up to 200 macro tools.

use agent_core::message::ToolCall;
use agent_core::model::{Model, ModelError, ModelRequest, ModelResponse};
use agent_core::prelude::*;
use serde::Serialize;

#[tool_args]
#[derive(Serialize)]
#[serde(rename_all = "lowercase")]
enum Status {
    Open,
    Shipped,
    Cancelled,
}

#[tool_args]
struct Range {
    from: String,
    to: String,
}

/// The fields, and the note's words, are what the peer harness's server expects back.
#[derive(Serialize)]
struct Orders {
    customer: String,
    count: u32,
    status: Status,
    tag_bytes: usize,
    from: String,
    to: String,
    order_ids: [u32; 5],
    note: &'static str,
}

const NOTE: &str = "Orders are sorted by date, newest first. Amounts are in cents and include tax. \
    Ask again with a narrower range to see older orders.";

fn find(customer: String, count: u32, status: Status, tags: &[String], range: Range) -> Orders {
    assert_ne!(customer, "panic", "asked to panic");
    let Range { from, to } = range;
    let order_ids = std::array::from_fn(|place| 100_000 + count + place as u32);
    let tag_bytes = tags.iter().map(|tag| tag.len()).sum();
    Orders { customer, count, status, tag_bytes, from, to, order_ids, note: NOTE }
}

macro_rules! search_tool {
    ($name:ident) => {
        /// Search a customer's orders.
        #[plain_tool]
        async fn $name(
            /// Customer name
            customer: String,
            /// Most orders to return
            #[schemars(range(min = 1, max = 100))]
            limit: u32,
            /// Order status
            status: Status,
            /// Tags to match
            tags: Vec<String>,
            /// Date range
            range: Range,
        ) -> Orders {
            find(customer, limit, status, &tags, range)
        }
    };
}

search_tool!(search_orders);
seq_macro::seq!(N in 1..200 { search_tool!(filler_~N); });

/// `search_orders` and `count - 1` fillers. Past 200, fillers are renamed copies.
pub fn order_tools(count: usize) -> FunctionToolset {
    let fillers: [fn() -> Tool; 199] =
        seq_macro::seq!(N in 1..200 { [#(|| filler_~N::tool().erase(),)*] });
    let filler = |number: usize| match fillers.get(number - 1) {
        Some(make) => make(),
        None => fillers[0]().name(format!("filler_{number}")),
    };
    [search_orders::tool().erase()].into_iter().chain((1..count).map(filler)).collect()
}

/// The same tools behind a prefix, a filter and a combine. `search_orders` keeps its name.
pub fn stacked_order_tools(count: usize) -> impl Toolset {
    let all = order_tools(count).known_tools();
    let fillers: FunctionToolset = all.iter().skip(1).collect();
    tools![search_orders].combine(fillers.prefixed("x_")).filtered(|ctx| ctx.step() > 0)
}

/// Answers the benchmark's prompt. A streamed answer is put together from its deltas.
///
/// # Errors
/// If the run fails.
pub async fn answer(agent: &Agent, streamed: bool) -> Result<String, RunError> {
    let run = agent.run("Find my orders.");
    if !streamed {
        return Ok(run.await?.into_output());
    }
    let (mut events, mut answer) = (run.stream(), String::new());
    while let Some(event) = events.next().await {
        if let Event::TextDelta { text, .. } = event? {
            answer += &text;
        }
    }
    Ok(answer)
}

/// Valid arguments for any of the tools, with `tags` tags of 250 bytes each beside a short one.
pub fn arguments(tags: usize) -> String {
    let tags = ["priority".to_owned()].into_iter().chain(vec!["t".repeat(250); tags]);
    let range = serde_json::json!({ "from": "2025-01-01", "to": "2025-12-31" });
    let tags = Vec::from_iter(tags);
    serde_json::json!({ "customer": "c", "limit": 5, "status": "open", "tags": tags, "range": range })
        .to_string()
}

/// A model that costs next to nothing: it calls `search_orders` at each of `steps` steps.
pub fn idle_model(steps: usize) -> impl Model {
    Idle { steps, arguments: arguments(0) }
}

#[derive(Debug)]
struct Idle {
    steps: usize,
    arguments: String,
}

#[agent_core::async_trait]
impl Model for Idle {
    fn name(&self) -> &str {
        "idle"
    }

    async fn request(&self, request: &ModelRequest) -> Result<ModelResponse, ModelError> {
        Ok(match request.messages().len() / 2 {
            step if step < self.steps => {
                let call = ToolCall::new(format!("call_{step}"), "search_orders", &*self.arguments);
                ModelResponse::new([call.into()])
            }
            _ => ModelResponse::from_text("Done."),
        })
    }
}
