use agent_core::prelude::*;

/// Check that the service is up.
#[plain_tool]
async fn ping() {}

fn start(agent: Agent) {
    let _ = agent.run("Hello").toolset(vec![ping::tool::<()>()]);
}

fn main() {}
