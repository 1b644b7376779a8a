use agent_core::prelude::*;

#[tool_args]
struct Payment {
    cents: u64,
}

/// Pay.
#[plain_tool]
fn pay(#[sensitive] args: Payment) -> u64 {
    args.cents
}

fn main() {}
