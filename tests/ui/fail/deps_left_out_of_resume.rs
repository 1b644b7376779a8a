use agent_core::prelude::*;

struct Shop;

fn resume(agent: Agent<Shop>, snapshot: Snapshot) {
    let _ = agent.resume(snapshot);
}

fn main() {}
