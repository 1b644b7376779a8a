use agent_core::prelude::*;

/// Place an order.
#[plain_tool]
async fn order(#[schemars(range(min = 1))] _urgent: bool) {}

fn main() {}
