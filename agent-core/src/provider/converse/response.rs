use std::collections::BTreeMap;

use serde::de::Error as _;
use serde_json::value::RawValue;
use serde_json::{Value, json};

use super::Line;
use super::shapes::{Block, Event, Piece, Reasoning, ToolUse};
use crate::message::Part;
use crate::model::FinishReason;
use crate::provider::wire::{Decoder, ITEM, Place, Problem, Reply, Slot, Str};

const UNKNOWN: &str = "a block of the response is of an unknown kind, and was left out";

/// A block that has started and not stopped.
enum Open {
    Text(Slot),
    Reasoning {
        slot: Slot,
        signature: String,
    },
    Call(Slot),
    /// The call of a tool that Bedrock executes.
    ServerCall {
        slot: Slot,
        fields: Value,
        input: String,
    },
    ServerResult {
        slot: Slot,
        fields: Value,
    },
    /// Of an unknown kind, with its only piece so far.
    Unknown {
        slot: Slot,
        piece: Option<String>,
    },
}

pub(crate) struct Reader {
    line: Line,
    open: BTreeMap<u64, Open>,
}

impl Decoder for Reader {
    fn document(&mut self, json: &str, reply: &mut Reply<'_>) -> Result<(), Problem> {
        let event: Event<'_> = serde_json::from_str(json)?;
        let blocks = match event.output.as_ref().and_then(|output| output.message.as_ref()) {
            Some(message) => &message.content[..],
            None if event.message.is_some() => return Err(Problem::Reported(json.to_owned())),
            None if event.stop_reason.is_empty() => return Err(Problem::NoAnswer),
            None => &[],
        };
        for block in blocks {
            if !self.grow(0, &serde_json::from_str(block.get())?, false, reply)? {
                reply.keep_unknown_block(block.get());
            }
            self.stop(0, reply);
        }
        note(&event, reply);
        self.end(&event.stop_reason, reply);
        Ok(())
    }

    /// Converse sends no events but those in frames.
    fn event(&mut self, _: &str, _: &mut Reply<'_>) -> Result<(), Problem> {
        Err(Problem::NoAnswer)
    }

    fn frame(&mut self, name: &str, json: &str, reply: &mut Reply<'_>) -> Result<(), Problem> {
        let event = || serde_json::from_str::<Event<'_>>(json);
        match name {
            "contentBlockStart" | "contentBlockDelta" if reply.finish.is_some() => {
                return Err(malformed("the message goes on after its end"));
            }
            "contentBlockStart" | "contentBlockDelta" => {
                let event = event()?;
                if name == "contentBlockStart" {
                    self.stop(event.content_block_index, reply);
                }
                let is_known = match &event.delta {
                    Some(block) => self.grow(event.content_block_index, block, true, reply)?,
                    None => true,
                };
                if !is_known {
                    let Piece { delta } = serde_json::from_str(json)?;
                    self.unknown(event.content_block_index, delta.get(), reply);
                }
            }
            "contentBlockStop" => {
                let index = event()?.content_block_index;
                if let Some(Open::Unknown { slot, piece: Some(json) }) = self.open.get(&index) {
                    reply.fill_unknown_block(*slot, json);
                    self.open.remove(&index);
                }
                self.stop(index, reply);
            }
            "messageStop" => {
                let event = event()?;
                note(&event, reply);
                self.end(&event.stop_reason, reply);
            }
            "metadata" => {
                note(&event()?, reply);
                reply.ended = reply.finish.is_some();
            }
            _ => {}
        }
        Ok(())
    }

    fn unparsed(&self) -> &'static [Place] {
        &[&["output", "message", "content", ITEM, "toolUse", "input"]]
    }

    fn finish(&mut self, reply: &mut Reply<'_>) {
        while let Some(&index) = self.open.keys().next() {
            self.stop(index, reply);
        }
    }
}

impl Reader {
    pub(crate) fn new(model: &str) -> Self {
        Self { line: Line::of(model), open: BTreeMap::new() }
    }

    /// Adds to the block at `index`, and says whether it is of a known kind. Text and reasoning have
    /// no event that starts them.
    fn grow(
        &mut self,
        index: u64,
        block: &Block<'_>,
        streamed: bool,
        reply: &mut Reply<'_>,
    ) -> Result<bool, Problem> {
        if let Some(text) = &block.text {
            self.text(index, text, reply);
        } else if let Some(reasoning) = &block.reasoning_content {
            self.reasoning(index, reasoning.reasoning_text.as_deref().unwrap_or(reasoning), reply);
        } else if let Some(call) = &block.tool_use {
            self.call(index, call, streamed, reply)?;
        } else if let Some(result) = block.tool_result {
            self.server_result(index, result, reply)?;
        } else if let Some(cited) = &block.citations_content {
            for piece in &cited.content {
                let piece: Block<'_> = serde_json::from_str(piece.get())?;
                self.text(index, &piece.text.unwrap_or_default(), reply);
            }
        } else {
            return Ok(block.citation.is_some());
        }
        Ok(true)
    }

    /// Nothing says how the pieces of an unknown block fit together, so only a single one is kept.
    fn unknown(&mut self, index: u64, json: &str, reply: &mut Reply<'_>) {
        match self.open.get_mut(&index) {
            // An empty start says nothing of the block's kind.
            _ if !json.contains('"') => {}
            Some(Open::Unknown { piece, .. }) => *piece = None,
            Some(_) => warn_of_unknown(reply),
            None => {
                let open = Open::Unknown { slot: reply.reserve(), piece: Some(json.into()) };
                self.open.insert(index, open);
            }
        }
    }

    fn begin(&mut self, index: u64, open: Open, reply: &mut Reply<'_>) {
        self.stop(index, reply);
        self.open.insert(index, open);
    }

    fn text(&mut self, index: u64, text: &str, reply: &mut Reply<'_>) {
        if !text.is_empty() && !matches!(self.open.get(&index), Some(Open::Text(_))) {
            self.begin(index, Open::Text(reply.open_text()), reply);
        }
        if let Some(Open::Text(slot)) = self.open.get(&index) {
            reply.append(*slot, text);
        }
    }

    fn reasoning(&mut self, index: u64, more: &Reasoning<'_>, reply: &mut Reply<'_>) {
        if !more.redacted_content.is_empty() {
            let slot = reply.open_reasoning();
            return reply.attach(
                slot,
                json!({ "line": self.line.name(), "redacted": &*more.redacted_content }),
            );
        }
        if !matches!(self.open.get(&index), Some(Open::Reasoning { .. })) {
            let slot = reply.open_reasoning();
            self.begin(index, Open::Reasoning { slot, signature: String::new() }, reply);
        }
        if let Some(Open::Reasoning { slot, signature }) = self.open.get_mut(&index) {
            reply.append(*slot, &more.text);
            signature.push_str(&more.signature);
        }
    }

    fn call(
        &mut self,
        index: u64,
        call: &ToolUse<'_>,
        streamed: bool,
        reply: &mut Reply<'_>,
    ) -> Result<(), Problem> {
        let (id, name) = (&*call.tool_use_id, &*call.name);
        match &*call.r#type {
            _ if name.is_empty() => {}
            "" | "tool_use" => self.begin(index, Open::Call(reply.open_call(id, name)), reply),
            // Whatever else it is, it is not ours to run.
            kind => {
                let fields = json!({ "toolUseId": id, "name": name, "type": kind });
                let slot = reply.reserve();
                self.begin(index, Open::ServerCall { slot, fields, input: String::new() }, reply);
            }
        }
        let more = match call.input {
            Some(input) if streamed && input.get().starts_with('"') => {
                serde_json::from_str(input.get())?
            }
            Some(input) => Str::from(input.get()),
            None => Str::default(),
        };
        match self.open.get_mut(&index) {
            Some(Open::Call(slot)) => reply.append(*slot, &more),
            Some(Open::ServerCall { input, .. }) => input.push_str(&more),
            _ => return Err(malformed("arguments came for no call")),
        }
        Ok(())
    }

    /// `json` is the result's fields, or a list of more of its content.
    fn server_result(
        &mut self,
        index: u64,
        json: &RawValue,
        reply: &mut Reply<'_>,
    ) -> Result<(), Problem> {
        if !reply.allowance.keep_json(json.get()) {
            return Ok(());
        }
        match (serde_json::from_str(json.get())?, self.open.get_mut(&index)) {
            (Value::Object(mut fields), _) => {
                fields.entry("content").or_insert(json!([]));
                let slot = reply.reserve();
                self.begin(index, Open::ServerResult { slot, fields: fields.into() }, reply);
            }
            (Value::Array(more), Some(Open::ServerResult { fields, .. })) => {
                if let Some(Value::Array(content)) = fields.get_mut("content") {
                    content.extend(more);
                }
            }
            _ => return Err(malformed("content came for no result")),
        }
        Ok(())
    }

    fn stop(&mut self, index: u64, reply: &mut Reply<'_>) {
        let item = |kind: &str, fields: Value, reply: &Reply<'_>| {
            let id = fields["toolUseId"].as_str().unwrap_or_default();
            let name = fields["name"].as_str().or(fields["type"].as_str()).unwrap_or_default();
            reply.provider_item(id, name, json!({ kind: fields }))
        };
        match self.open.remove(&index) {
            Some(Open::Reasoning { slot, signature }) if !signature.is_empty() => {
                reply.attach(slot, json!({ "line": self.line.name(), "signature": signature }));
            }
            Some(Open::ServerCall { slot, mut fields, input }) => {
                let parsed =
                    reply.allowance.keep_json(&input).then(|| serde_json::from_str(&input).ok());
                fields["input"] = parsed.flatten().unwrap_or(json!({}));
                reply.replace(slot, Part::ProviderCall(item("toolUse", fields, reply)));
            }
            Some(Open::ServerResult { slot, fields }) => {
                reply.replace(slot, Part::ProviderResult(item("toolResult", fields, reply)));
            }
            Some(Open::Unknown { .. }) => warn_of_unknown(reply),
            _ => {}
        }
    }

    fn end(&self, reason: &str, reply: &mut Reply<'_>) {
        // Its arguments may be missing, and would be taken for none.
        let has_open_call = self
            .open
            .values()
            .any(|open| matches!(open, Open::Call(slot) if reply.text(*slot).is_empty()));
        reply.promised_calls = reason == "tool_use";
        reply.finish = Some(match reason {
            "end_turn" | "tool_use" | "stop_sequence" if has_open_call => {
                reply.slipped("an unfinished call")
            }
            "end_turn" | "tool_use" | "stop_sequence" => FinishReason::Stop,
            "max_tokens" => FinishReason::Length,
            "model_context_window_exceeded" => reply.out_of_context(),
            "guardrail_intervened" | "content_filtered" => FinishReason::ContentFilter,
            "malformed_tool_use" | "malformed_model_output" => reply.slipped(reason),
            "" => reply.stopped("no reason"),
            _ => reply.stopped(reason),
        });
    }
}

fn warn_of_unknown(reply: &mut Reply<'_>) {
    if !reply.warnings.iter().any(|it| it == UNKNOWN) {
        reply.warnings.push(UNKNOWN.into());
    }
}

fn note(event: &Event<'_>, reply: &mut Reply<'_>) {
    if let Some(tokens) = &event.usage {
        reply.usage = tokens.usage();
    }
    reply.note("trace", event.trace);
    reply.note("additionalModelResponseFields", event.additional_model_response_fields);
}

fn malformed(problem: &str) -> Problem {
    serde_json::Error::custom(problem).into()
}
