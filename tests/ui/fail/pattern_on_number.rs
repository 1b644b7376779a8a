use agent_core::prelude::*;

/// Place an order.
#[plain_tool]
async fn order(#[schemars(regex(pattern = "^[0-9]+$"))] _count: u32) {}

fn main() {}
