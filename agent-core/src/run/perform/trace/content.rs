//! Messages and tools as the JSON that the conventions define. The bytes of media are left out.

use serde_json::{Value, json};

use crate::message::{Content, History, Message, Part, Role};
use crate::model::ToolSpec;

pub(super) fn instructions(instructions: &str) -> String {
    json!([text(instructions)]).to_string()
}

pub(super) fn tools(tools: &[ToolSpec]) -> String {
    let definition = |tool: &ToolSpec| {
        json!({
            "type": "function",
            "name": tool.name(),
            "description": tool.description(),
            "parameters": tool.schema().as_value(),
        })
    };
    Value::from_iter(tools.iter().map(definition)).to_string()
}

pub(super) fn input(history: &History) -> String {
    Value::from_iter(history.iter().map(message)).to_string()
}

pub(super) fn output(parts: &[Part], finish_reason: &str) -> String {
    let parts = Value::from_iter(parts.iter().map(part));
    json!([{ "role": "assistant", "parts": parts, "finish_reason": finish_reason }]).to_string()
}

fn message(message: &Message) -> Value {
    let (role, parts): (_, Value) = match message.role() {
        Role::User => ("user", message.content().iter().map(content).collect()),
        Role::Assistant => ("assistant", message.parts().iter().map(part).collect()),
        Role::Tool => {
            let results = message.results().iter().map(|result| {
                let (id, response) = (result.call_id(), result.text());
                json!({ "type": "tool_call_response", "id": id, "response": response })
            });
            ("tool", results.collect())
        }
    };
    json!({ "role": role, "parts": parts })
}

/// Longer arguments are recorded as a string: parsed, they can take 100 times their size.
const LONGEST_PARSED: usize = 16 << 10;

fn part(part: &Part) -> Value {
    match part {
        Part::Text(part) => text(part.text()),
        Part::Reasoning(part) => json!({ "type": "reasoning", "content": part.text() }),
        Part::ToolCall(call) => {
            let text = call.arguments();
            let parsed = (text.len() <= LONGEST_PARSED).then(|| serde_json::from_str(text).ok());
            let arguments: Value = parsed.flatten().unwrap_or_else(|| text.into());
            json!({ "type": "tool_call", "id": call.id(), "name": call.name(), "arguments": arguments })
        }
        Part::Binary(binary) => media("blob", binary.media_type()),
        Part::ProviderCall(item) => {
            json!({ "type": "server_tool_call", "id": item.id(), "name": item.name() })
        }
        Part::ProviderResult(item) => {
            json!({ "type": "server_tool_call_response", "id": item.id() })
        }
    }
}

fn content(content: &Content) -> Value {
    match content {
        Content::Text(content) => text(content),
        Content::Json(content) => text(content.as_str()),
        Content::Binary(binary) => media("blob", binary.media_type()),
        Content::File(file) => media("file", file.media_type()),
        // A URL may be signed, and is then as good as a key.
        Content::Url(url) => media("uri", url.media_type()),
    }
}

fn text(text: &str) -> Value {
    json!({ "type": "text", "content": text })
}

fn media(kind: &str, media_type: &str) -> Value {
    json!({ "type": kind, "mime_type": media_type })
}
