use agent_core::prelude::*;

fn start(agent: Agent) {
    let _ = agent.run("Hello").model(String::from("openai:gpt-5"));
}

fn main() {}
