use agent_core::prelude::*;

#[tool_error]
fn fail() {}

fn main() {}
