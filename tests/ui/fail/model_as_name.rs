use agent_core::prelude::*;

fn build() {
    let _ = Agent::<()>::builder("openai:gpt-5");
}

fn main() {}
