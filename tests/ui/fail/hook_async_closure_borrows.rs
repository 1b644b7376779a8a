fn build(builder: agent_core::agent::AgentBuilder) {
    let log = std::sync::Arc::new(String::new());
    let _ = builder.on_tool_end(async move |_, _| println!("{log}"));
}

fn main() {}
