use agent_core::prelude::*;

/// Check that the service is up.
#[plain_tool]
async fn ping() {}

fn build(builder: agent_core::agent::AgentBuilder) {
    let _ = builder.active_tools([ping]);
}

fn main() {}
