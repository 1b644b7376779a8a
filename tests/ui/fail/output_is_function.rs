use agent_core::prelude::*;

/// Give the answer.
#[output_tool]
fn answer() -> u32 {
    42
}

fn build(builder: agent_core::agent::AgentBuilder) {
    let _ = builder.output(answer);
}

fn main() {}
