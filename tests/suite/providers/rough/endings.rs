//! Responses that are broken, unfinished or empty.

use agent_core::CancellationToken;
use agent_core::message::Part;
use agent_core::model::ModelErrorKind::{Authentication, ContextTooLong, InvalidResponse, Refusal};
use agent_core::prelude::*;
use serde_json::{Value, json};

use super::{Trial, calling, chat_stream, edited};
use crate::providers::samples::{
    ALL, ANTHROPIC, CHAT, GEMINI, RESPONSES, assert_has, assert_lacks, chat_delta, model, saying,
    sent, streaming,
};
use crate::providers::server::{Answer, Ending, Server};

const CLAUDE_CALLS: &str = r#""stop_reason":"tool_use""#;

fn slips() -> Vec<(&'static str, Answer)> {
    let refused = json!({ "error": { "code": "tool_use_failed", "message": "No city.", "failed_generation": "{}" } });
    vec![
        (GEMINI, edited(GEMINI, "STOP", "MALFORMED_FUNCTION_CALL")),
        (GEMINI, edited(GEMINI, "STOP", "UNEXPECTED_TOOL_CALL")),
        (
            ANTHROPIC,
            edited(ANTHROPIC, CLAUDE_CALLS, r#""stop_reason":"schema_enforcement_failed""#),
        ),
        (
            CHAT,
            edited(
                CHAT,
                r#"_reason":"tool_calls""#,
                r#"_reason":"error","native_finish_reason":"MALFORMED_FUNCTION_CALL""#,
            ),
        ),
        (CHAT, chat_stream([json!({ "content": "One moment." })], "tool_calls")),
        ("groq:m", Answer::new(400, &refused)),
        ("groq:m", streaming(&[chat_delta(json!({ "reasoning": "Hm." })), refused])),
        (
            "ollama:m",
            Answer::new(500, json!({ "error": { "message": "error parsing tool call: raw='{'" } })),
        ),
    ]
}

#[tokio::test]
async fn after_a_slip_the_model_is_told_and_asked_again() {
    for stream in [false, true] {
        for (name, slip) in slips() {
            let trial =
                Trial::of(name, [slip, calling(name), saying(name, "Sleet.")], stream).await;
            assert_eq!(
                (trial.result().output().as_str(), trial.ran.len()),
                ("Sleet.", 1),
                "{name}"
            );
            assert_has(&trial.requests[1], "no call in it ran");
            assert_lacks(&trial.requests[1], "Tromsø");
            assert_has(trial.warnings(), "asked again");
            assert_eq!(trial.result().usage().requests(), 3);
        }
    }
}

#[tokio::test]
async fn three_slips_in_a_row_end_the_run_but_scattered_ones_do_not() {
    for (name, slip) in slips() {
        let trial = Trial::of(name, [slip], false).await;
        assert_eq!(
            (trial.failure().0, trial.requests.len(), trial.ran.len()),
            (InvalidResponse, 3, 0)
        );
    }
    let (name, slip) = slips().remove(0);
    let answers =
        [slip.clone(), slip.clone(), calling(name), slip.clone(), slip, saying(name, "Done.")];
    assert_eq!(Trial::of(name, answers, false).await.result().output(), "Done.");
}

#[tokio::test]
async fn no_call_runs_from_a_response_that_ended_badly() {
    let claude =
        |reason: &str| edited(ANTHROPIC, CLAUDE_CALLS, &format!(r#""stop_reason":"{reason}""#));
    let incomplete = r#""status":"incomplete","incomplete_details":{"reason":"max_messages"}"#;
    let cases = [
        (ANTHROPIC, claude("server_timeout"), InvalidResponse, "server_timeout"),
        (ANTHROPIC, claude("solar_flare"), InvalidResponse, "solar_flare"),
        (
            CHAT,
            edited(CHAT, r#"_reason":"tool_calls""#, r#"_reason":"abort""#),
            InvalidResponse,
            "abort",
        ),
        (
            RESPONSES,
            edited(RESPONSES, r#""status":"completed""#, incomplete),
            InvalidResponse,
            "max_messages",
        ),
        (GEMINI, edited(GEMINI, "STOP", "TOO_MANY_TOOL_CALLS"), InvalidResponse, "TOO_MANY"),
        (GEMINI, edited(GEMINI, "STOP", "PUP_LIMITED_DISABLED"), Authentication, "PUP_LIMITED"),
        (GEMINI, edited(GEMINI, "STOP", "ESCALATION"), Refusal, "Snø"),
    ];
    for stream in [false, true] {
        for (name, answer, kind, words) in cases.clone() {
            let trial = Trial::of(name, [answer], stream).await;
            assert_eq!(
                (trial.failure().0, trial.requests.len(), trial.ran.len()),
                (kind, 1, 0),
                "{words}"
            );
            assert_has(trial.failure().1, words);
            let kept = trial.ended.unwrap_err().snapshot().messages().to_json();
            assert_eq!(kept.contains("Snø"), stream && kind != Refusal, "{words}");
        }
    }
}

#[tokio::test]
async fn text_that_may_be_cut_says_so() {
    for (reason, warning) in [("length", "token limit"), ("abort", "stopped with abort")] {
        let trial =
            Trial::of(CHAT, [chat_stream([json!({ "content": "First, do not" })], reason)], true)
                .await;
        assert_eq!(trial.result().output(), "First, do not");
        assert_has(trial.warnings(), warning);
    }
    let full = json!({ "content": [], "stop_reason": "model_context_window_exceeded" });
    assert_eq!(
        Trial::of(ANTHROPIC, [Answer::new(200, full)], false).await.failure().0,
        ContextTooLong
    );
}

#[tokio::test]
async fn silence_is_an_answer_only_after_a_tool_has_run() {
    for name in ALL {
        let trial = Trial::of(name, [saying(name, " ")], false).await;
        assert_eq!((trial.failure().0, trial.requests.len()), (InvalidResponse, 3), "{name}");

        let trial = Trial::of(name, [calling(name), saying(name, "")], true).await;
        assert_eq!((trial.result().output().as_str(), trial.requests.len()), ("", 2), "{name}");
        assert_has(trial.warnings(), "no text");
    }
}

#[tokio::test]
async fn calls_that_claude_takes_back_neither_run_nor_go_back() {
    let call = |city: &str| json!({ "type": "tool_use", "id": city, "name": "weather", "input": { "city": city } });
    let fallback = json!({ "type": "fallback", "to": { "model": "other" } });
    let start = |at: u8, block: &Value| json!({ "type": "content_block_start", "index": at, "content_block": block });
    let stop = |at: u8, incomplete: bool| json!({ "type": "content_block_stop", "index": at, "incomplete": incomplete });
    let streamed = streaming(&[
        start(0, &call("Bergen")),
        stop(0, false),
        start(1, &call("Narvik")),
        stop(1, true),
        start(1, &fallback),
        stop(1, false),
        start(2, &call("Oslo")),
        stop(2, false),
        json!({ "type": "message_delta", "delta": { "stop_reason": "tool_use" } }),
        json!({ "type": "message_stop" }),
    ]);
    let whole = json!({ "content": [call("Bergen"), fallback, call("Oslo")], "incomplete_content": [], "stop_reason": "tool_use" });
    for answer in [streamed, Answer::new(200, whole)] {
        let trial = Trial::of(ANTHROPIC, [answer, saying(ANTHROPIC, "Done.")], true).await;
        assert_eq!(trial.ran, [json!({ "city": "Oslo" })]);
        assert_eq!(trial.requests[1]["messages"][1]["content"], json!([fallback, call("Oslo")]));
    }
}

#[tokio::test]
async fn gemini_is_asked_to_go_on_for_a_bounded_number_of_rounds() {
    let round = |text: &str, reason: &str| {
        let candidate = json!({ "content": { "parts": [{ "text": text }] }, "finishReason": reason, "continuationToken": "bW9yZQ==" });
        streaming(&[
            json!({ "candidates": [candidate], "usageMetadata": { "candidatesTokenCount": 7 } }),
        ])
    };
    let trial =
        Trial::of(GEMINI, [round("Sleet, ", "CONTINUATION"), round("then sun.", "STOP")], true)
            .await;
    assert_eq!([trial.result().output(), &trial.shown], ["Sleet, then sun."; 2]);
    assert_eq!((trial.result().usage().output_tokens(), trial.warnings().as_str()), (14, ""));
    let mut again = trial.requests[0].clone();
    again["continuationToken"] = "bW9yZQ==".into();
    assert_eq!(trial.requests[1], again);

    let trial = Trial::of(GEMINI, [round("And ", "CONTINUATION")], false).await;
    assert_eq!(trial.requests.len(), 16);
    assert_has(trial.warnings(), "CONTINUATION");
}

#[tokio::test]
async fn text_that_was_shown_outlives_a_cancellation() {
    let begun = json!({ "content": "It will", "tool_calls": [{ "id": "a", "function": { "name": "weather" } }] });
    let server =
        Server::start([streaming(&[chat_delta(begun)]).ending(Ending::Hang), saying(CHAT, "Sun.")])
            .await;
    let (agent, token) =
        (Agent::builder(model(CHAT, &server)).build().unwrap(), CancellationToken::new());
    let mut events = agent.run("Hello").cancel_on(token.clone()).stream();
    let error = loop {
        match events.next().await.unwrap() {
            Ok(Event::TextDelta { .. }) => token.cancel(),
            Ok(_) => {}
            Err(error) => break error,
        }
    };

    let snapshot = Snapshot::from_json(&error.snapshot().to_json()).unwrap();
    let messages = snapshot.messages();
    assert!(
        matches!(messages[1].parts(), [Part::Text(text)] if text.text() == "It will" && text.is_unfinished())
    );
    for name in ALL {
        let (body, _) = sent(name, &agent_core::model::ModelRequest::new(&messages)).await;
        assert_has(body, r"It will\n\n[This answer was interrupted");
    }

    // Resuming asks the same question again.
    let result = agent.resume(snapshot).await.unwrap();
    assert_lacks(server.last().body + &result.messages().to_json(), "It will");
}
