use agent_core::prelude::*;

/// Place an order.
#[tool]
async fn order(_: &RunContext<&str>) {}

fn main() {}
