use std::collections::BTreeMap;

use serde::Deserialize;
use serde::de::Error as _;
use serde_json::value::RawValue;
use serde_json::{Value, json};

use super::Line;
use crate::message::{Part, Usage};
use crate::model::FinishReason;
use crate::provider::wire::{Decoder, ITEM, Place, Problem, Reply, Slot, Str};

/// A whole response or any event: their fields have the same names.
#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase", bound(deserialize = "'de: 'a"))]
struct Event<'a> {
    output: Option<Output<'a>>,
    content_block_index: u64,
    #[serde(alias = "start")]
    delta: Option<Block<'a>>,
    stop_reason: Str<'a>,
    usage: Option<Tokens>,
    trace: Option<&'a RawValue>,
    additional_model_response_fields: Option<&'a RawValue>,
    message: Option<&'a RawValue>,
}

#[derive(Deserialize)]
#[serde(bound(deserialize = "'de: 'a"))]
struct Output<'a> {
    message: Option<Content<'a>>,
}

#[derive(Default, Deserialize)]
#[serde(default, bound(deserialize = "'de: 'a"))]
struct Content<'a> {
    content: Vec<&'a RawValue>,
}

/// A whole block, its start or more of it. One field is set.
#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase", bound(deserialize = "'de: 'a"))]
struct Block<'a> {
    text: Option<Str<'a>>,
    reasoning_content: Option<Reasoning<'a>>,
    tool_use: Option<ToolUse<'a>>,
    tool_result: Option<&'a RawValue>,
    citations_content: Option<Content<'a>>,
    citation: Option<&'a RawValue>,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase", bound(deserialize = "'de: 'a"))]
struct Reasoning<'a> {
    /// In a whole block, the text and the signature are one level down.
    reasoning_text: Option<Box<Self>>,
    text: Str<'a>,
    signature: Str<'a>,
    redacted_content: Str<'a>,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase", bound(deserialize = "'de: 'a"))]
struct ToolUse<'a> {
    tool_use_id: Str<'a>,
    name: Str<'a>,
    r#type: Str<'a>,
    /// An object in a whole block, and a string with more of its text in a stream.
    input: Option<&'a RawValue>,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Tokens {
    input_tokens: Option<u64>,
    output_tokens: Option<u64>,
    cache_read_input_tokens: Option<u64>,
    cache_write_input_tokens: Option<u64>,
}

impl Tokens {
    fn usage(&self) -> Usage {
        let read = self.cache_read_input_tokens.unwrap_or(0);
        let written = self.cache_write_input_tokens.unwrap_or(0);
        Usage::new()
            .with_input_tokens(
                self.input_tokens.unwrap_or(0).saturating_add(read).saturating_add(written),
            )
            .with_cache_read_tokens(read)
            .with_cache_write_tokens(written)
            .with_output_tokens(self.output_tokens.unwrap_or(0))
    }
}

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
            self.grow(0, &serde_json::from_str(block.get())?, false, reply)?;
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
                self.grow(
                    event.content_block_index,
                    &event.delta.unwrap_or_default(),
                    true,
                    reply,
                )?;
            }
            "contentBlockStop" => self.stop(event()?.content_block_index, reply),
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

    /// Adds to the block at `index`. Text and reasoning have no event that starts them.
    fn grow(
        &mut self,
        index: u64,
        block: &Block<'_>,
        streamed: bool,
        reply: &mut Reply<'_>,
    ) -> Result<(), Problem> {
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
        } else if block.citation.is_none() {
            let warning = "a block of the response is of an unknown kind, and was left out";
            if !reply.warnings.iter().any(|earlier| earlier == warning) {
                reply.warnings.push(warning.into());
            }
        }
        Ok(())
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
            "end_turn" | "tool_use" | "stop_sequence" if !has_open_call => FinishReason::Stop,
            "max_tokens" => FinishReason::Length,
            "model_context_window_exceeded" => reply.out_of_context(),
            "guardrail_intervened" | "content_filtered" => FinishReason::ContentFilter,
            "malformed_tool_use" | "malformed_model_output" => reply.slipped(reason),
            "" => FinishReason::Other,
            _ => reply.stopped(reason),
        });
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
