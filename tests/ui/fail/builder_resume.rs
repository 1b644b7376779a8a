use agent_core::prelude::*;

fn resume(builder: agent_core::agent::AgentBuilder, snapshot: Snapshot) {
    let _ = builder.resume(snapshot);
}

fn main() {}
