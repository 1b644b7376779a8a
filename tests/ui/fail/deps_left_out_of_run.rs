use agent_core::prelude::*;

struct Shop;

fn start(agent: Agent<Shop>) {
    let _ = agent.run("Hello");
}

fn main() {}
