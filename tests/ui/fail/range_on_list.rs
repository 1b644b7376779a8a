use agent_core::prelude::*;

/// Place an order.
#[plain_tool]
async fn order(#[schemars(range(min = 1))] _counts: Vec<u32>) {}

fn main() {}
