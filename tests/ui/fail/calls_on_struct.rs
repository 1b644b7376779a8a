use agent_core::prelude::*;

#[tool_calls]
struct Calls;

fn main() {}
