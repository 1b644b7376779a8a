use agent_core::prelude::*;

struct Card;

#[tool_args]
enum Payment {
    Cash,
    Card(Card),
}

fn main() {}
