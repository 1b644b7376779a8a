//! What is read from Converse, whole and broken.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use agent_core::message::Part;
use agent_core::model::{FinishReason, Model, ModelErrorKind};
use agent_core::prelude::*;
use serde_json::{Value, json};

use super::frames::*;
use super::*;
use crate::providers::samples::{
    ARGUMENTS, SIGNATURE, assert_has, assert_lacks, exchange, hello, model, pace_the_clock, read,
};
use crate::providers::server::{Ending, Said, Server};

fn delta(index: u8, delta: Value) -> Vec<u8> {
    event("contentBlockDelta", json!({ "contentBlockIndex": index, "delta": delta, "p": "abc" }))
}

fn start(index: u8, start: Value) -> Vec<u8> {
    event("contentBlockStart", json!({ "contentBlockIndex": index, "start": start }))
}

fn stop(index: u8) -> Vec<u8> {
    event("contentBlockStop", json!({ "contentBlockIndex": index }))
}

fn end(reason: &str) -> Vec<u8> {
    event("messageStop", json!({ "stopReason": reason }))
}

fn exception(name: &str) -> Vec<u8> {
    let headers = [text_header(":message-type", "exception"), text_header(":exception-type", name)];
    frame(&headers, r#"{"message":"Not now."}"#)
}

/// Signed reasoning, text and a call, without the end of the message.
fn blocks() -> Vec<Vec<u8>> {
    let (first, second) = ARGUMENTS.split_at(12);
    vec![
        event("messageStart", json!({ "role": "assistant" })),
        delta(0, json!({ "reasoningContent": { "text": "Hm." } })),
        delta(0, json!({ "reasoningContent": { "signature": SIGNATURE } })),
        stop(0),
        delta(1, json!({ "text": "Snø 🌨" })),
        stop(1),
        start(2, json!({ "toolUse": { "toolUseId": "call_1", "name": "weather" } })),
        delta(2, json!({ "toolUse": { "input": first } })),
        delta(2, json!({ "toolUse": { "input": second } })),
        stop(2),
    ]
}

fn whole() -> Vec<Vec<u8>> {
    let usage = json!({ "inputTokens": 10, "cacheReadInputTokens": 15, "cacheWriteInputTokens": 5, "outputTokens": 9 });
    [blocks(), vec![end("tool_use"), event("metadata", json!({ "usage": usage }))]].concat()
}

#[tokio::test]
async fn a_stream_reads_the_same_however_it_is_split() {
    for size in [1, 2, 11, 12, 13, 97, 10_000] {
        let response = read(CLAUDE, framed(&whole()).split(|| size)).await.unwrap();
        let said = Said::of(response.parts());
        assert_eq!((&*said.text, &*said.reasoning), ("Snø 🌨", "Hm."));
        assert_eq!(said.calls, [["call_1", "weather", ARGUMENTS]]);
        assert_eq!(response.finish_reason(), FinishReason::ToolCalls);
        let usage = response.usage();
        assert_eq!(
            (usage.input_tokens(), usage.cache_read_tokens(), usage.cache_write_tokens()),
            (30, 15, 5)
        );
    }
}

#[tokio::test]
async fn unknown_events_and_headers_of_every_type_are_passed_over() {
    let sizes = [0, 0, 1, 2, 4, 8, 2, 2, 8, 16];
    let mut headers = Vec::from_iter(
        (0..).zip(sizes).map(|(kind, size)| [vec![1, b'x', kind], vec![0; size]].concat()),
    );
    headers.push(text_header(":event-type", "contentBlockDelta"));
    let text = frame(&headers, r#"{"contentBlockIndex":0,"delta":{"text":"Fine."}}"#);
    let frames = [event("somethingNew", json!({ "delta": 1 })), text, end("end_turn")];
    assert_eq!(read(NOVA, framed(&frames)).await.unwrap().text(), "Fine.");
}

#[tokio::test]
async fn a_stream_that_is_cut_anywhere_before_its_end_is_an_error() {
    let body = [blocks(), vec![end("tool_use")]].concat().concat();
    for length in (1..body.len()).step_by(37).chain([blocks().concat().len(), body.len() - 1]) {
        for ending in [Ending::Clean, Ending::Abort] {
            let error =
                read(CLAUDE, framed(&[body[..length].to_vec()]).ending(ending)).await.unwrap_err();
            assert_eq!(error.kind(), ModelErrorKind::Network, "{length}: {error}");
        }
    }
}

#[tokio::test]
async fn a_garbled_stream_is_an_error() {
    let flipped = |at: usize| {
        let mut frame = delta(1, json!({ "text": "Pay 100." }));
        frame[at] ^= 1;
        frame
    };
    let cases = [
        (flipped(3), "checksum"),
        (flipped(100), "checksum"),
        (prelude(15, 0), "length"),
        (prelude(100, 90), "length"),
        (prelude(1 << 30, 0), "length"),
        (frame(&[vec![9, b'x']], "{}"), "headers"),
        (frame(&[text_header(":event-type", "contentBlockDelta")], "{"), "EOF"),
        (delta(7, json!({ "toolUse": { "input": "{}" } })), "no call"),
        ([end("end_turn"), delta(1, json!({ "text": "More." }))].concat(), "after its end"),
    ];
    for (bad, problem) in cases {
        let frames = [blocks(), vec![bad, end("tool_use")]].concat();
        let error = read(CLAUDE, framed(&frames)).await.unwrap_err();
        assert_eq!(error.kind(), ModelErrorKind::InvalidResponse, "{error}");
        assert_has(error, problem);
    }
}

#[tokio::test]
async fn an_exception_in_a_stream_has_its_kind_even_after_the_end_of_the_message() {
    let error_frame = frame(
        &[text_header(":message-type", "error"), text_header(":error-code", "InternalFailure")],
        "",
    );
    let cases = [
        (exception("throttlingException"), ModelErrorKind::RateLimit),
        (exception("modelStreamErrorException"), ModelErrorKind::Server),
        (exception("somethingNewException"), ModelErrorKind::Server),
        (error_frame, ModelErrorKind::Server),
    ];
    for (failure, kind) in cases {
        let frames = [blocks(), vec![end("tool_use"), failure]].concat();
        let error =
            read(CLAUDE, framed(&frames).header("x-amzn-requestid", "r-1")).await.unwrap_err();
        assert_eq!((error.kind(), error.request_id()), (kind, Some("r-1")));
    }
}

#[tokio::test(start_paused = true)]
async fn an_exception_is_retried_if_it_may_pass_and_nothing_was_streamed() {
    pace_the_clock();
    let cases = [
        (vec![exception("throttlingException")], true),
        (vec![exception("validationException")], false),
        ([blocks(), vec![exception("throttlingException")]].concat(), false),
    ];
    for (frames, is_retried) in cases {
        let server = Server::start([framed(&frames), framed(&whole())]).await;
        let outcome =
            model(CLAUDE, &server).max_retries(1).stream(&hello(), &mut Said::default()).await;
        assert_eq!(outcome.is_ok(), is_retried);
    }
}

/// Tells the weather.
#[tool]
async fn weather(ctx: &RunContext<Arc<AtomicUsize>>, city: Option<String>) -> String {
    ctx.deps().fetch_add(1, Ordering::Relaxed);
    format!("Snow in {city:?}.")
}

/// Runs an agent whose model gives `first` and then a plain answer. Counts the calls that ran.
async fn calls_run(first: Answer) -> usize {
    let server = Server::start([first, fine()]).await;
    let agent = Agent::builder(model(CLAUDE, &server)).tools(tools![weather]).build().unwrap();
    let count = Arc::<AtomicUsize>::default();
    if let Ok(result) = agent.run_with(count.clone(), "Hello").await {
        assert_eq!(result.output(), "Fine.");
    }
    count.load(Ordering::Relaxed)
}

#[tokio::test]
async fn calls_run_only_after_a_normal_end() {
    let call = json!([{ "toolUse": { "toolUseId": "call_1", "name": "weather", "input": {} } }]);
    let broken = [
        "max_tokens",
        "model_context_window_exceeded",
        "guardrail_intervened",
        "content_filtered",
        "malformed_tool_use",
        "malformed_model_output",
        "something_new",
        "",
    ];
    for reason in broken.into_iter().chain(["tool_use"]) {
        for answer in
            [conversing(call.clone(), reason), framed(&[blocks(), vec![end(reason)]].concat())]
        {
            assert_eq!(calls_run(answer).await, usize::from(reason == "tool_use"), "{reason}");
        }
    }
    let unfinished = start(0, json!({ "toolUse": { "toolUseId": "call_1", "name": "weather" } }));
    assert_eq!(calls_run(framed(&[unfinished.clone(), end("tool_use")])).await, 0);
    assert_eq!(calls_run(framed(&[unfinished, stop(0), end("tool_use")])).await, 1);
}

#[tokio::test]
async fn a_guardrail_is_a_refusal_with_its_trace() {
    let trace = json!({ "guardrail": { "actionReason": "Blocked." } });
    let frames = [
        delta(0, json!({ "text": "I cannot help." })),
        end("guardrail_intervened"),
        event("metadata", json!({ "trace": trace })),
    ];
    let response = read(NOVA, framed(&frames)).await.unwrap();
    assert_eq!(response.finish_reason(), FinishReason::ContentFilter);
    assert_eq!(response.provider_metadata().unwrap().parse::<Value>().unwrap()["trace"], trace);
}

#[tokio::test]
async fn what_bedrock_wrote_goes_back_to_the_same_line_of_models() {
    let server_call = json!({ "toolUseId": "s1", "name": "code", "type": "server_tool_use" });
    let frames = [
        blocks(),
        vec![
            delta(3, json!({ "reasoningContent": { "redactedContent": "YQ==" } })),
            delta(4, json!({ "reasoningContent": { "text": "Unsigned." } })),
            start(5, json!({ "toolUse": server_call })),
            delta(5, json!({ "toolUse": { "input": r#"{"n":1}"# } })),
            start(6, json!({ "toolResult": { "toolUseId": "s1" } })),
            delta(6, json!({ "toolResult": [{ "text": "2" }] })),
            end("tool_use"),
        ],
    ];
    let response = read(CLAUDE, framed(&frames.concat())).await.unwrap();
    assert_eq!(response.parts().iter().filter(|part| matches!(part, Part::ToolCall(_))).count(), 1);
    let request = ModelRequest::new(exchange(response.parts(), &["Snow.".into()]));
    let request = request.with_tools([crate::providers::samples::weather()]);

    let (body, _) = sent_to(CLAUDE, &request).await;
    let expected = json!([
        { "reasoningContent": { "reasoningText": { "text": "Hm.", "signature": SIGNATURE } } },
        { "text": "Snø 🌨" },
        { "toolUse": { "toolUseId": "call_1", "name": "weather", "input": { "city": "Tromsø" } } },
        { "reasoningContent": { "redactedContent": "YQ==" } },
        { "toolUse": { "toolUseId": "s1", "name": "code", "type": "server_tool_use", "input": { "n": 1 } } },
        { "toolResult": { "toolUseId": "s1", "content": [{ "text": "2" }] } },
    ]);
    assert_eq!(body["messages"][1]["content"], expected);
    assert_lacks(sent_to(NOVA, &request).await.0, "reasoningContent");
}

#[tokio::test]
async fn no_run_succeeds_in_silence_with_a_missing_or_cut_answer() {
    let text = |text: &str| json!([{ "text": text }]);
    let run = async |first: Answer| {
        let server = Server::start([first, fine()]).await;
        let agent = Agent::builder(model(NOVA, &server)).tools(tools![weather]).build().unwrap();
        agent.run_with(Arc::default(), "Hello").await
    };
    let slips = [
        conversing(json!([]), "end_turn"),
        conversing(text("Let me look."), "tool_use"),
        conversing(text("Let me look."), "malformed_tool_use"),
        conversing(text(r#"<tool_call>{"name":"weather","arguments":{}}</tool_call>"#), "end_turn"),
    ];
    for slip in slips {
        assert_eq!(run(slip).await.unwrap().output(), "Fine.");
    }
    for reason in ["max_tokens", "model_context_window_exceeded", "something_new", ""] {
        if let Ok(result) = run(conversing(text("The sum is 1"), reason)).await {
            assert!(!result.steps()[0].warnings().is_empty(), "{reason}");
        }
    }
    let thought = run(conversing(text("<think>Hm.</think>Snow."), "end_turn")).await;
    assert_eq!(thought.unwrap().output(), "Snow.");
}

#[tokio::test]
async fn a_block_of_an_unknown_kind_goes_back_unchanged() {
    let content = json!([{ "hologram": { "depth": 3 } }, { "text": "Look." }]);
    let response = read(NOVA, conversing(content.clone(), "end_turn")).await.unwrap();
    let request = ModelRequest::new(exchange(response.parts(), &[]));
    assert_eq!(sent_to(NOVA, &request).await.0["messages"][1]["content"], content);
}

#[tokio::test]
async fn a_streamed_block_of_an_unknown_kind_goes_back_if_it_came_in_one_piece() {
    let (block, text) = (json!({ "hologram": { "depth": 3 } }), json!({ "text": "Look." }));
    for (pieces, is_kept) in [
        (vec![start(0, block.clone())], true),
        (vec![start(0, json!({})), delta(0, block.clone())], true),
        (vec![start(0, block.clone()), delta(0, block.clone())], false),
        (vec![delta(1, block.clone())], false),
    ] {
        let rest = vec![stop(0), delta(1, text.clone()), stop(1), end("end_turn")];
        let response = read(NOVA, framed(&[pieces, rest].concat())).await.unwrap();
        let request = ModelRequest::new(exchange(response.parts(), &[]));
        let content = if is_kept { json!([block, text]) } else { json!([text]) };
        assert_eq!(sent_to(NOVA, &request).await.0["messages"][1]["content"], content);
        assert_eq!(response.warnings().is_empty(), is_kept);
    }
}

#[tokio::test]
async fn errors_have_their_kinds() {
    let cases = [
        (400, "Input is too long for requested model.", ModelErrorKind::ContextTooLong),
        (429, "Too many tokens, please wait before trying again.", ModelErrorKind::RateLimit),
        (403, "You don't have access to the model.", ModelErrorKind::Authentication),
    ];
    for (status, message, kind) in cases {
        let error =
            read(NOVA, Answer::new(status, json!({ "message": message }))).await.unwrap_err();
        assert_eq!((error.kind(), error.message()), (kind, message));
    }
}
