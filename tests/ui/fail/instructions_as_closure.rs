use agent_core::prelude::*;

fn build(builder: agent_core::agent::AgentBuilder) {
    let _ = builder.instructions(|ctx: RunContext| ctx.step().to_string());
}

fn main() {}
