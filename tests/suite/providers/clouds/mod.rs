//! Bedrock, Vertex AI and Azure OpenAI. `tests/interop/clouds` tests their own credentials.

mod addresses;
mod converse_requests;
mod converse_responses;
mod frames;
mod tokens;

use agent_core::model::{Model, ModelRequest};
use serde_json::{Value, json};

use super::samples::model;
use super::server::{Answer, Server};

const CLAUDE: &str = "bedrock:us.anthropic.claude-sonnet-4-5-20250929-v1:0";
const NOVA: &str = "bedrock:us.amazon.nova-2-lite-v1:0";
const LLAMA: &str = "bedrock:us.meta.llama4-maverick-17b-instruct-v1:0";

/// A whole response of Converse.
fn conversing(content: Value, stop_reason: &str) -> Answer {
    let message = json!({ "role": "assistant", "content": content });
    let usage = json!({ "inputTokens": 10, "outputTokens": 9 });
    Answer::new(
        200,
        json!({ "output": { "message": message }, "stopReason": stop_reason, "usage": usage }),
    )
}

fn fine() -> Answer {
    conversing(json!([{ "text": "Fine." }]), "end_turn")
}

/// The body that a model of Converse sends for `request`, and its warnings, a line each.
async fn sent_to(name: &str, request: &ModelRequest) -> (Value, String) {
    let server = Server::start([fine()]).await;
    let response = model(name, &server).request(request).await.unwrap();
    (server.last().json(), response.warnings().join("\n"))
}
