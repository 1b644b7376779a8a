fn build(builder: agent_core::agent::AgentBuilder) {
    let _ = builder.as_tool("helper", "Helps.");
}

fn main() {}
