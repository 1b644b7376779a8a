use agent_core::prelude::*;

/// Place an order.
#[tool]
async fn order(_: &mut RunContext<u32>) {}

fn main() {}
