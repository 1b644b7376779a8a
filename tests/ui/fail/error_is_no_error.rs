use agent_core::prelude::*;

#[tool_error]
#[derive(Debug)]
enum Failure {
    #[retry]
    Busy,
}

fn main() {}
