use agent_core::prelude::*;

fn build(model: anyhow::Result<agent_core::testing::ScriptedModel>) {
    let _ = Agent::<()>::builder(model);
}

fn main() {}
