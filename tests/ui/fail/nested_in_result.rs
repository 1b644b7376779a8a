use agent_core::prelude::*;

#[tool_args]
struct Line {
    cents: u32,
}

#[tool_result]
struct Invoice {
    lines: Vec<Line>,
}

fn main() {}
