use agent_core::prelude::*;

struct Address {
    street: String,
}

#[tool_args]
struct Order {
    address: Option<Address>,
}

fn main() {}
