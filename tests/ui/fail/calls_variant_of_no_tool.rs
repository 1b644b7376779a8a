use agent_core::prelude::*;

#[tool_calls]
enum Calls {
    Pay(String),
}

fn main() {}
