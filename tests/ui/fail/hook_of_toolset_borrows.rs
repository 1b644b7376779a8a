use agent_core::prelude::*;

fn filter(tools: FunctionToolset, allowed: Vec<usize>) {
    let _ = tools.filtered(async move |ctx| allowed.contains(&ctx.step()));
}

fn main() {}
