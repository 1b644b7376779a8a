use agent_core::prelude::*;

/// Give the answer.
#[output_tool]
struct Answer {
    text: String,
}

fn list() -> FunctionToolset {
    tools![Answer]
}

fn main() {}
