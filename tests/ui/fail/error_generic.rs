use agent_core::prelude::*;

#[tool_error]
#[derive(Debug, thiserror::Error)]
enum Failure<T> {
    #[error("busy")]
    #[retry]
    Busy(T),
}

fn main() {}
