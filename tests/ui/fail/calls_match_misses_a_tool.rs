use agent_core::prelude::*;

/// Check that the service is up.
#[plain_tool]
async fn ping() {}

/// Give the answer.
#[output_tool]
struct Answer {
    text: String,
}

#[tool_calls]
enum Calls {
    Ping(ping),
    Answer(Answer),
}

fn show(call: Calls) {
    match call {
        Calls::Ping(_) => {}
    }
}

fn main() {}
