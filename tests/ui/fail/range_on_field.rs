use agent_core::prelude::*;

#[tool_args]
struct Order {
    #[schemars(range(min = 1))]
    note: String,
}

fn main() {}
