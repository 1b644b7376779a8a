use std::sync::{Arc, Mutex};

use agent_core::provider::Fallback;
use serde_json::{Value, json};

use super::{forecaster, warnings};
use crate::providers::samples::{ANTHROPIC, CHAT, GEMINI, model, saying};
use crate::providers::server::{Answer, Server};

#[tokio::test]
async fn a_fallback_moves_on_from_a_response_that_is_of_no_use() {
    let call = json!({ "id": "c", "function": { "name": "weather", "arguments": "{}" } });
    let choice = json!({ "message": { "tool_calls": [call] }, "finish_reason": "eclipse" });
    for (name, body) in [
        (GEMINI, json!({ "candidates": [{ "finishReason": "LANGUAGE" }] })),
        (CHAT, json!({ "choices": [choice] })),
    ] {
        let first = Server::start([Answer::new(200, body)]).await;
        let second = Server::start([saying(ANTHROPIC, "Fine.")]).await;
        let fallback = Fallback::new(model(name, &first)).or(model(ANTHROPIC, &second));
        let ran = Arc::<Mutex<Vec<Value>>>::default();
        let run = |model| forecaster(model, ran.clone()).build().unwrap().run("Hello");

        let result = run(fallback.clone()).await.unwrap();
        assert!(result.output() == "Fine." && warnings(&result).contains("gave no answer"));
        run(fallback.when(|_| false)).await.unwrap_err();
        assert!(ran.lock().unwrap().is_empty() && second.received().len() == 1);
    }
}
