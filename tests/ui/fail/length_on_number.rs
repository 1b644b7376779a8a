use agent_core::prelude::*;

/// Place an order.
#[plain_tool]
async fn order(#[schemars(length(max = 9))] _count: u32) {}

fn main() {}
