use agent_core::prelude::*;

/// Pay.
#[tool]
fn pay(#[sensitive] ctx: &RunContext, cents: u64) -> usize {
    ctx.step() + cents as usize
}

fn main() {}
