//! The body of a provider's response: a stream or one document. An error status may stand before it.

use agent_core::async_trait;
use agent_core::message::{Part, ResultStatus, ToolResult};
use agent_core::model::{Delta, DeltaSink, Model, ModelRequest, ModelResponse};
use agent_core::prelude::*;
use agent_core::schema::Schema;

use crate::checks::{assert_history_reopens, assert_json};
use crate::server::{self, ANTHROPIC, CHAT, GEMINI, KEY, RESPONSES, block_on};

pub fn chat(input: &[u8]) {
    run(CHAT[input.len() % CHAT.len()], input);
}

pub fn responses(input: &[u8]) {
    run(RESPONSES, input);
}

pub fn anthropic(input: &[u8]) {
    run(ANTHROPIC, input);
}

pub fn gemini(input: &[u8]) {
    run(GEMINI, input);
}

pub fn run(name: &str, input: &[u8]) {
    let (status, body) = match input {
        [b'4' | b'5', b'0'..=b'9', b'0'..=b'9', body @ ..] => {
            (String::from_utf8_lossy(&input[..3]).parse().unwrap(), body)
        }
        body => (200, body),
    };
    let model = server::model(name);
    let mut history = History::from_iter([Message::user("Hello")]);
    let mut streamed = Said::default();
    server::answer(status, body, 2 + input.len() % 13);
    let in_pieces = block_on(model.stream(&ModelRequest::new(&history), &mut streamed));

    if let Ok(response) = &in_pieces {
        let said = Said::of(response);
        assert!(streamed.arguments.len() >= said.arguments.len(), "a call was not announced");
        // In Responses, a finished item overrules its deltas.
        // Anthropic may take a block back, and arguments that came in odd pieces are mended.
        let is_part = streamed.text_bytes == said.text_bytes
            && streamed.reasoning_bytes == said.reasoning_bytes
            && streamed.arguments.iter().zip(&said.arguments).all(|(all, kept)| all.contains(kept));
        assert!(
            name == RESPONSES || name == ANTHROPIC || is_part,
            "{streamed:?} was streamed for {said:?}"
        );
        history.extend(answered(response));
        assert_history_reopens(&history);
    }

    // This request carries the first response back, with all that the vendor attached to it.
    server::answer(status, body, 1);
    let mut request = ModelRequest::new(history);
    if body.len() % 2 == 0 {
        // Some servers are sent calls only beside tools.
        let schema = Schema::from_value(serde_json::json!({ "type": "object" })).unwrap();
        request = request.with_tools([ToolSpec::new("weather", "Tells the weather.", schema)]);
    }
    let whole = block_on(model.request(&request));
    assert_json(&server::received());
    match (in_pieces, whole) {
        (Ok(first), Ok(second)) => {
            assert_eq!(first.parts(), second.parts());
            assert_eq!(first.finish_reason(), second.finish_reason());
            assert_eq!(first.usage(), second.usage());
        }
        (Err(first), Err(second)) => {
            assert_eq!(first.kind(), second.kind(), "{first} or {second}");
            assert!(!format!("{first} {first:?}").contains(KEY), "the key is in {first:?}");
        }
        (first, second) => panic!("in pieces it gives {first:?}, and whole {second:?}"),
    }
}

fn answered(response: &ModelResponse) -> impl Iterator<Item = Message> {
    let message = Message::assistant(response.parts().to_vec());
    let results: Vec<_> = message
        .tool_calls()
        .map(|call| ToolResult::new(call, ResultStatus::Success, ["Done.".into()]))
        .collect();
    [message].into_iter().chain((!results.is_empty()).then(|| Message::tool(results)))
}

/// Texts are only measured, since the deltas of several parts may alternate.
#[derive(Debug, Default, PartialEq)]
struct Said {
    text_bytes: usize,
    reasoning_bytes: usize,
    arguments: Vec<String>,
}

impl Said {
    fn of(response: &ModelResponse) -> Self {
        let mut said = Self::default();
        for part in response.parts() {
            match part {
                Part::Text(text) => said.text_bytes += text.text().len(),
                Part::Reasoning(reasoning) => said.reasoning_bytes += reasoning.text().len(),
                Part::ToolCall(call) => said.arguments.push(call.arguments().to_owned()),
                _ => {}
            }
        }
        said
    }
}

#[async_trait]
impl DeltaSink for Said {
    fn push(&mut self, delta: Delta<'_>) {
        match delta {
            Delta::Text(text) => self.text_bytes += text.len(),
            Delta::Reasoning(text) => self.reasoning_bytes += text.len(),
            Delta::CallStart { .. } => self.arguments.push(String::new()),
            Delta::CallArguments { call, text, .. } => self.arguments[call] += text,
            _ => {}
        }
    }
}
