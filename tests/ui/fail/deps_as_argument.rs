use agent_core::prelude::*;

struct Pool;

/// Place an order.
#[plain_tool]
async fn order(_pool: std::sync::Arc<Pool>) {}

fn main() {}
