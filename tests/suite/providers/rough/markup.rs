//! What a server should have parsed, and left in the text or in odd pieces.

use serde_json::json;

use super::{Trial, calling, chat_stream};
use crate::providers::samples::{ALL, CHAT, assert_has, saying};
use crate::providers::server::Answer;

const LOCAL: &str = "ollama:qwen3";

fn in_pieces(text: &str, length: usize) -> Answer {
    let characters = Vec::from_iter(text.chars());
    chat_stream(
        characters.chunks(length).map(|piece| json!({ "content": String::from_iter(piece) })),
        "stop",
    )
}

#[tokio::test]
async fn tags_that_open_the_text_hold_reasoning_however_they_are_split() {
    let cases = [
        (
            "\n<think>Is 1 </ 2?</think>\n\nYes, <think>really</think>.",
            "Is 1 </ 2?",
            "Yes, <think>really</think>.",
        ),
        ("◁think▷Snø◁/think▷Ja", "Snø", "Ja"),
        ("<thin ice> ahead", "", "<thin ice> ahead"),
        ("<thi", "", "<thi"),
    ];
    for (text, reasoning, answer) in cases {
        for length in [1, 2, 5, 100] {
            let trial = Trial::of(LOCAL, [in_pieces(text, length)], true).await;
            assert_eq!([trial.result().output(), &trial.shown], [answer; 2]);
            assert_eq!(trial.result().steps()[0].reasoning(), reasoning);
        }
    }
    for name in ALL {
        let trial = Trial::of(name, [saying(name, "<think>Hm.</think>Yes.")], false).await;
        assert_eq!(trial.result().output(), "Yes.", "{name}");
    }
}

#[tokio::test]
async fn reasoning_that_never_ends_is_no_answer() {
    let trial =
        Trial::of(LOCAL, [chat_stream([json!({ "content": "<think>Let me" })], "length")], true)
            .await;
    assert_has(trial.failure().1, "before any answer");
}

#[tokio::test]
async fn a_call_in_text_is_asked_for_again_and_never_run() {
    let calls = [
        r#"<tool_call>{"name": "weather", "arguments": {"city": "Oslo"}}</tool_call>"#,
        "<think>Hm.</think><function=weather><parameter=city>Oslo</parameter></function>",
        r#"[TOOL_CALLS]weather[ARGS]{"city": "Oslo"}"#,
        r#"{"name": "weather", "parameters": {"city": "Oslo"}}"#,
        r#"[weather(city="Oslo")]"#,
    ];
    for text in calls {
        let trial =
            Trial::of(LOCAL, [in_pieces(text, 3), calling(LOCAL), saying(LOCAL, "Sleet.")], true)
                .await;
        assert_eq!(trial.ran, [json!({ "city": "Tromsø" })], "{text}");
        assert_eq!(trial.shown.contains("Oslo"), text.starts_with('{') || text.starts_with("[w"));
    }
}

#[tokio::test]
async fn markup_that_is_quoted_or_for_no_tool_stays_text() {
    let answers = [
        "```\n<tool_call>{\"name\": \"weather\", \"arguments\": {}}</tool_call>\n```",
        "<tool_call> is the tag that would call weather.",
        r#"<tool_call>{"name": "tides", "arguments": {}}</tool_call>"#,
        r#"{"name": "weather", "rating": 3}"#,
    ];
    for text in answers {
        let trial = Trial::of(LOCAL, [in_pieces(text, 4)], true).await;
        assert_eq!([trial.result().output(), &trial.shown], [text; 2]);
    }
}

#[tokio::test]
async fn arguments_are_read_another_way_only_if_their_pieces_do_not_join() {
    let cases: [(&[&str], Option<&str>); 6] = [
        (&["{\"ci", "{\"city\":\"Os", "{\"city\":\"Oslo\"}"], Some("Oslo")),
        (&["{}", "{\"city\":", "\"Oslo\"}"], Some("Oslo")),
        (&["{}", "{\"city\":", "{\"city\":\"Oslo\"}"], Some("Oslo")),
        (&["{\"city\":\"Oslo\"}", "{}"], Some("Oslo")),
        (&["{\"city\":\"", "{}", "\"}"], Some("{}")),
        (&["{\"city\":\"Oslo\"}", "{\"city\":\"Bergen\"}"], None),
    ];
    for (pieces, city) in cases {
        let start =
            json!({ "tool_calls": [{ "index": 0, "id": "a", "function": { "name": "weather" } }] });
        let rest = pieces
            .iter()
            .map(|it| json!({ "tool_calls": [{ "index": 0, "function": { "arguments": it } }] }));
        let answer = chat_stream([start].into_iter().chain(rest), "tool_calls");
        let trial = Trial::of(CHAT, [answer, saying(CHAT, "Done.")], true).await;
        assert_eq!(
            trial.ran,
            Vec::from_iter(city.map(|city| json!({ "city": city }))),
            "{pieces:?}"
        );
    }
}
