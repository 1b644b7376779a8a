//! What a server wants back of its own answers.

use agent_core::message::{Part, Prune};
use agent_core::model::ModelRequest;
use agent_core::prelude::*;
use serde_json::{Value, json};

use super::{Trial, calling, chat_stream, edited, refusal};
use crate::providers::samples::{
    ANTHROPIC, ARGUMENTS, CHAT, GEMINI, RESPONSES, assert_has, assert_lacks, exchange, read,
    saying, sent, streaming,
};
use crate::providers::server::Answer;

/// The request that follows `answer`.
async fn after(name: &str, answer: Answer) -> Value {
    Trial::of(name, [answer, saying(name, "Done.")], true).await.requests.remove(1)
}

#[tokio::test]
async fn unknown_fields_go_back_until_the_server_refuses_them() {
    let places = [
        (CHAT, r#""id":"call_1""#),
        (CHAT, r#""content":"Snø 🌨""#),
        (RESPONSES, r#""id":"fc_1""#),
        (RESPONSES, r#""id":"rs_1""#),
        (ANTHROPIC, r#""id":"call_1""#),
        (ANTHROPIC, r#""type":"thinking""#),
        (GEMINI, r#""text":"Snø 🌨""#),
    ];
    let field = r#""novelty":{"rank":[1]}"#;
    for (name, place) in places {
        let answer = edited(name, place, &format!("{place},{field}"));
        let answers =
            [answer, refusal("novelty: Extra inputs are not permitted"), saying(name, "Done.")];
        let trial = Trial::of(name, answers, true).await;
        assert_has(&trial.requests[1], field);
        assert_lacks(&trial.requests[2], "novelty");
    }
}

#[tokio::test]
async fn unknown_blocks_and_callers_go_back_in_their_places() {
    let novel = json!({ "type": "hologram", "depth": 3 });
    let thinking = json!({ "type": "thinking", "thinking": "Hm.", "signature": "c2ln" });
    let call = json!({ "type": "tool_use", "id": "a", "name": "weather", "toolset_name": "sky", "input": { "city": "Oslo" } });
    let content = json!([thinking, novel, thinking, call]);
    let body = after(
        ANTHROPIC,
        Answer::new(200, json!({ "content": content, "stop_reason": "tool_use" })),
    )
    .await;
    assert_eq!(body["messages"][1]["content"], content);
    assert_eq!(body["messages"][2]["content"][0]["toolset_name"], "sky");

    let caller = json!({ "type": "program", "caller_id": "p" });
    let output = [
        json!({ "type": "program", "id": "pr_1", "call_id": "p", "code": "go()", "fingerprint": "abc" }),
        novel,
        json!({ "type": "function_call", "id": "fc_1", "call_id": "a", "name": "weather", "arguments": ARGUMENTS, "caller": caller }),
    ];
    let body =
        after(RESPONSES, Answer::new(200, json!({ "status": "completed", "output": output })))
            .await;
    assert_eq!(body["input"].as_array().unwrap()[1..4], output);
    assert_eq!(body["input"][4]["caller"], caller);

    let body =
        after(GEMINI, edited(GEMINI, r#"{"text":"Snø 🌨"}"#, r#"{"hologram":{"depth":3}}"#)).await;
    assert_eq!(body["contents"][1]["parts"][0], json!({ "hologram": { "depth": 3 } }));
}

#[tokio::test]
async fn a_compaction_is_counted_and_goes_back_whole() {
    let iterations = json!([{ "type": "compaction", "input_tokens": 900, "output_tokens": 50 }, { "type": "message", "input_tokens": 10 }]);
    let events = [
        json!({ "type": "content_block_start", "index": 0, "content_block": { "type": "compaction", "content": null } }),
        json!({ "type": "content_block_delta", "index": 0, "delta": { "type": "compaction_delta", "content": "So far", "encrypted_content": "c2Vj" } }),
        json!({ "type": "message_delta", "delta": { "stop_reason": "compaction" }, "usage": { "input_tokens": 10, "output_tokens": 1, "iterations": iterations } }),
        json!({ "type": "message_stop" }),
    ];
    let trial = Trial::of(ANTHROPIC, [streaming(&events), saying(ANTHROPIC, "Done.")], false).await;
    let usage = trial.result().usage();
    assert_eq!((usage.input_tokens(), usage.output_tokens()), (910, 51));
    let block = json!({ "type": "compaction", "content": "So far", "encrypted_content": "c2Vj" });
    assert_eq!(trial.requests[1]["messages"][1]["content"], json!([block]));
}

#[tokio::test]
async fn reasoning_goes_back_in_the_form_that_it_came_in() {
    let call = json!({ "tool_calls": [{ "id": "a", "function": { "name": "weather", "arguments": ARGUMENTS } }] });
    let block = |text: &str, signature: &str| json!({ "thinking_blocks": [{ "type": "thinking", "thinking": text, "signature": signature }] });
    let pieces = [block("Hm", ""), block(", yes.", ""), block("", "c2ln"), call.clone()];
    let body = after(CHAT, chat_stream(pieces, "tool_calls")).await;
    assert_eq!(
        body["messages"][1]["thinking_blocks"],
        block("Hm, yes.", "c2ln")["thinking_blocks"]
    );

    let body =
        after(CHAT, chat_stream([json!({ "content": "<think>Hm.</think>" }), call], "tool_calls"))
            .await;
    assert_eq!(body["messages"][1]["content"], "<think>Hm.</think>\n\n");

    let (body, _) =
        sent("deepseek:m", &ModelRequest::new(exchange(&[Part::text("Yes.")], &[]))).await;
    assert_eq!(body["messages"][1]["reasoning_content"], "");
}

#[tokio::test]
async fn reasoning_and_the_ids_of_its_items_go_together_or_not_at_all() {
    let ids = async |parts: &[Part], prune: Prune| {
        let history = prune.apply(&History::from(exchange(parts, &["Sleet.".into()])));
        let (body, _) = sent(RESPONSES, &ModelRequest::new(history)).await;
        Vec::from_iter(
            body["input"].as_array().unwrap().iter().filter_map(|item| item["id"].as_str()),
        )
        .join(" ")
    };
    let answer = read(RESPONSES, calling(RESPONSES)).await.unwrap();
    let [reasoning, _, call] = answer.parts() else { panic!("{answer:?}") };

    assert_eq!(ids(answer.parts(), Prune::new()).await, "rs_1 msg_1 fc_1");
    assert_eq!(ids(answer.parts(), Prune::new().tool_calls_before_last(0)).await, "rs_1 msg_1");
    assert_eq!(ids(answer.parts(), Prune::new().reasoning_before_last(0)).await, "");
    assert_eq!(ids(&[reasoning.clone(), call.clone()], Prune::new()).await, "");
}
