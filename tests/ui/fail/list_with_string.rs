use agent_core::prelude::*;

fn list() -> FunctionToolset {
    tools!["ping"]
}

fn main() {}
