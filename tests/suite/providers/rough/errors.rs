//! The kinds that errors get, however they are worded.

use agent_core::model::Model;
use agent_core::model::ModelErrorKind::{BadRequest, ContextTooLong, RateLimit, Refusal};
use serde_json::json;

use super::refusal;
use crate::providers::samples::{
    ALL, ANTHROPIC, CHAT, RESPONSES, assert_has, hello, model, saying, streaming,
};
use crate::providers::server::{Answer, Server};

#[tokio::test]
async fn faults_that_waiting_cannot_mend_get_their_kind_and_one_request() {
    let failed = |code: &str| {
        streaming(&[
            json!({ "type": "response.failed", "response": { "error": { "code": code, "message": "No." } } }),
        ])
    };
    let error = |status, error| Answer::new(status, json!({ "error": error }));
    let cases = [
        (CHAT, refusal("Input length 9000 exceeds the limit of 8192"), ContextTooLong),
        (CHAT, refusal("Your request exceeded model token limit: 262144"), ContextTooLong),
        (CHAT, refusal("The prompt is longer than the maximum model length"), ContextTooLong),
        (CHAT, Answer::new(413, ""), ContextTooLong),
        (
            CHAT,
            error(
                502,
                json!({ "message": "Upstream", "metadata": { "raw": "prompt is too long" } }),
            ),
            ContextTooLong,
        ),
        (
            CHAT,
            error(
                400,
                json!({ "message": "Bad", "innererror": { "code": "ContextWindowExceeded" } }),
            ),
            ContextTooLong,
        ),
        (
            CHAT,
            error(
                422,
                json!({ "detail": [{ "msg": "Wrong", "input": "my context window" }], "message": "Bad" }),
            ),
            BadRequest,
        ),
        (
            CHAT,
            error(413, json!({ "message": "Too large: 9000 of 6000 tokens per minute" })),
            RateLimit,
        ),
        (CHAT, error(429, json!({ "code": "project_spend_limit_exceeded" })), RateLimit),
        (
            ANTHROPIC,
            error(429, json!({ "details": { "error_code": "enforced_spend_limit_reached" } }))
                .header("x-should-retry", "true"),
            RateLimit,
        ),
        (RESPONSES, error(400, json!({ "code": "cyber_policy" })), Refusal),
        (RESPONSES, failed("bio_policy"), Refusal),
        (RESPONSES, failed("misalignment_policy_violation"), Refusal),
        (RESPONSES, failed("credit_balance_exhausted"), RateLimit),
        (RESPONSES, failed("data_residency_mismatch"), BadRequest),
        (RESPONSES, failed("image_file_not_found"), BadRequest),
    ];
    for (name, answer, kind) in cases {
        let body = String::from_utf8(answer.chunks.concat()).unwrap();
        let server = Server::start([answer]).await;
        let error = model(name, &server).max_retries(2).request(&hello()).await.unwrap_err();
        assert_eq!((error.kind(), server.received().len()), (kind, 1), "{body}");
    }
}

#[tokio::test]
async fn compression_is_ruled_out_and_named_if_it_comes_anyway() {
    for name in ALL {
        let packed = Answer::new(200, "\u{1f}packed").header("content-encoding", "gzip");
        let server = Server::start([saying(name, "Fine."), packed]).await;
        let model = model(name, &server);
        model.request(&hello()).await.unwrap();
        assert_eq!(server.last().headers["accept-encoding"], "identity");
        assert_has(model.request(&hello()).await.unwrap_err(), "compressed");
    }
}
