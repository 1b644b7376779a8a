use agent_core::prelude::*;

/// Check that the service is up.
#[plain_tool]
async fn ping() {}

#[tool_calls]
enum Calls {
    Ping(ping),
    Other,
}

fn main() {}
