use agent_core::prelude::*;

#[tool_result]
fn receipt() {}

fn main() {}
