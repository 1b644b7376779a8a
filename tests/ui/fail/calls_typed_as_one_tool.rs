use agent_core::prelude::*;
use agent_core::run::PendingCall;

/// Check that the service is up.
#[plain_tool]
async fn ping() {}

fn show(call: &PendingCall) {
    let _ = call.typed::<ping>();
}

fn main() {}
