use agent_core::prelude::*;

/// Place an order.
#[plain_tool]
async fn order(#[schemars(inner(length(max = 9)))] _note: String) {}

fn main() {}
