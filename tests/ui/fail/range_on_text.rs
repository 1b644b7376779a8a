use agent_core::prelude::*;

/// Place an order.
#[plain_tool]
async fn order(#[schemars(range(max = 40))] _note: Option<String>) {}

fn main() {}
