fn build(builder: agent_core::agent::AgentBuilder) {
    let _ = builder.run("Hello");
}

fn main() {}
