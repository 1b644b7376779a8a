fn build(builder: agent_core::agent::AgentBuilder<u32>) {
    let _ = builder.run_with(7, "Hello");
}

fn main() {}
