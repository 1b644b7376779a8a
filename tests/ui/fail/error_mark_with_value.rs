use agent_core::prelude::*;

#[tool_error]
#[derive(Debug, thiserror::Error)]
enum Failure {
    #[error("busy")]
    #[retry(3)]
    Busy,
}

fn main() {}
