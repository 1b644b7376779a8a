//! The message that the SDK's client would make of a stream.

use std::collections::HashMap;

use serde_json::{Value, json};

use crate::ui::parts::NOTICE_PART;

#[derive(Default)]
struct Folding {
    parts: Vec<Value>,
    /// The places of the parts that later chunks change.
    places: HashMap<String, usize>,
    step_start: usize,
}

pub(super) fn message(stream: &str) -> Value {
    let (mut message, mut folding) = (json!({ "id": "", "role": "assistant" }), Folding::default());
    let chunks = stream.lines().filter_map(|line| line.strip_prefix("data: "));
    for mut chunk in chunks.filter_map(|text| serde_json::from_str::<Value>(text).ok()) {
        let kind = chunk["type"].as_str().unwrap_or_default().to_owned();
        match &*kind {
            "start" => message["id"] = chunk["messageId"].take(),
            "message-metadata" => message["metadata"] = chunk["messageMetadata"].take(),
            kind => folding.apply(kind, chunk),
        }
    }
    for part in &mut folding.parts {
        if let Value::Object(fields) = part {
            fields.shift_remove("rawInput");
        }
    }
    message["parts"] = folding.parts.into();
    message
}

impl Folding {
    fn apply(&mut self, kind: &str, mut chunk: Value) {
        match kind.split_once('-').unwrap_or((kind, "")) {
            ("start", "step") => {
                self.parts.push(json!({ "type": "step-start" }));
                self.step_start = self.parts.len();
            }
            ("reset", "step") => {
                self.parts.truncate(self.step_start);
                self.places.retain(|_, place| *place < self.step_start);
            }
            (block @ ("text" | "reasoning"), phase) => {
                let part = self.part(format!("block {}", chunk["id"]));
                part["type"] = block.into();
                part["state"] = if phase == "end" { "done" } else { "streaming" }.into();
                append(&mut part["text"], &chunk["delta"]);
            }
            ("tool", "approval-response") => {
                let asked = |part: &&mut Value| part["approval"]["id"] == chunk["approvalId"];
                if let Some(part) = self.parts.iter_mut().rfind(asked) {
                    part["state"] = "approval-responded".into();
                    part["approval"]["approved"] = chunk["approved"].take();
                }
            }
            ("tool", phase) => {
                call(self.part(format!("call {}", chunk["toolCallId"])), phase, chunk)
            }
            ("data", _) if chunk["transient"] == true => {}
            ("data", _) if chunk["id"].is_string() => {
                let key = format!("{kind} {}", chunk["id"]);
                *self.part(key) = chunk;
            }
            ("data" | "file" | "source", _) => self.parts.push(chunk),
            // The client keeps an error beside its messages, where a reload would lose it.
            ("error", _) => {
                let data = json!({ "kind": "error", "text": chunk["errorText"] });
                self.parts.push(json!({ "type": NOTICE_PART, "data": data }));
            }
            _ => {}
        }
    }

    fn part(&mut self, key: String) -> &mut Value {
        let place = *self.places.entry(key).or_insert(self.parts.len());
        if place == self.parts.len() {
            self.parts.push(json!({}));
        }
        &mut self.parts[place]
    }
}

fn call(part: &mut Value, phase: &str, mut chunk: Value) {
    if let Some(name) = chunk["toolName"].as_str() {
        part["type"] = format!("tool-{name}").into();
    }
    if let Value::Object(fields) = part {
        fields.retain(|name, _| !matches!(&**name, "output" | "errorText" | "preliminary"));
    }
    for name in ["toolCallId", "input", "output", "errorText", "preliminary", "providerExecuted"] {
        if let Some(value) = chunk.get_mut(name) {
            part[name] = value.take();
        }
    }
    let state = match phase {
        "input-start" => {
            part["rawInput"] = Value::Null;
            "input-streaming"
        }
        "input-delta" => {
            append(&mut part["rawInput"], &chunk["inputTextDelta"]);
            let raw = part["rawInput"].as_str().filter(|raw| raw.ends_with('}'));
            if let Some(input) = raw.and_then(|raw| serde_json::from_str(raw).ok()) {
                part["input"] = input;
            }
            "input-streaming"
        }
        "input-error" => "output-error",
        "approval-request" => {
            part["approval"] = json!({ "id": chunk["approvalId"] });
            for (from, to) in [("reason", "requestReason"), ("approvalDescriptor", "descriptor")] {
                if let Some(value) = chunk.get_mut(from) {
                    part["approval"][to] = value.take();
                }
            }
            "approval-requested"
        }
        state => state,
    };
    part["state"] = state.into();
}

fn append(to: &mut Value, more: &Value) {
    let more = more.as_str().unwrap_or_default();
    match to {
        Value::String(text) => text.push_str(more),
        _ => *to = more.into(),
    }
}
