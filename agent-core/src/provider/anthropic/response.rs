use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use serde_json::{Map, Value, json};

use crate::message::{Json, Part, Usage};
use crate::model::FinishReason;
use crate::provider::wire::{Decoder, ITEM, Loose, Place, Problem, Reply, Slot, Str};

#[derive(Default, Deserialize)]
#[serde(default, bound(deserialize = "'de: 'a"))]
struct Event<'a> {
    r#type: Str<'a>,
    index: u64,
    delta: Option<Change<'a>>,
    content_block: Option<&'a RawValue>,
    message: Option<&'a RawValue>,
    usage: Option<Box<Tokens>>,
    error: Option<&'a RawValue>,
}

/// More of a block, or the end of the message.
#[derive(Default, Deserialize)]
#[serde(default, bound(deserialize = "'de: 'a"))]
struct Change<'a> {
    r#type: Str<'a>,
    #[serde(alias = "thinking", alias = "partial_json", alias = "signature")]
    text: Loose<'a>,
    citation: Option<Box<Value>>,
    content: Option<&'a RawValue>,
    stop_reason: Str<'a>,
    stop_sequence: Option<&'a RawValue>,
    stop_details: Option<&'a RawValue>,
    container: Option<&'a RawValue>,
}

#[derive(Default, Deserialize)]
#[serde(default, bound(deserialize = "'de: 'a"))]
struct Message<'a> {
    id: Str<'a>,
    model: Str<'a>,
    content: Option<Vec<&'a RawValue>>,
    usage: Option<Tokens>,
    error: Option<&'a RawValue>,
    stop_reason: Str<'a>,
    stop_sequence: Option<&'a RawValue>,
    stop_details: Option<&'a RawValue>,
    container: Option<&'a RawValue>,
}

/// The fields are loose because unknown kinds of block may use their names.
#[derive(Default, Deserialize)]
#[serde(default, bound(deserialize = "'de: 'a"))]
struct Block<'a> {
    r#type: Str<'a>,
    text: Loose<'a>,
    thinking: Loose<'a>,
    signature: Loose<'a>,
    id: Loose<'a>,
    name: Loose<'a>,
    tool_use_id: Loose<'a>,
    data: Option<&'a RawValue>,
    input: Option<&'a RawValue>,
    caller: Option<&'a RawValue>,
    citations: Option<Vec<Value>>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Tokens {
    input_tokens: Option<u64>,
    cache_read_input_tokens: Option<u64>,
    cache_creation_input_tokens: Option<u64>,
    output_tokens: Option<u64>,
    output_tokens_details: Option<OutputDetails>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct OutputDetails {
    thinking_tokens: Option<u64>,
}

impl Tokens {
    /// Counts are cumulative, and an event may leave any of them out.
    fn update(&self, usage: &mut Usage) {
        let was_cached = usage.cache_read_tokens().saturating_add(usage.cache_write_tokens());
        let fresh = self.input_tokens.unwrap_or(usage.input_tokens().saturating_sub(was_cached));
        let read = self.cache_read_input_tokens.unwrap_or(usage.cache_read_tokens());
        let written = self.cache_creation_input_tokens.unwrap_or(usage.cache_write_tokens());
        let thinking =
            self.output_tokens_details.as_ref().and_then(|details| details.thinking_tokens);
        *usage = Usage::new()
            .with_input_tokens(fresh.saturating_add(read).saturating_add(written))
            .with_cache_read_tokens(read)
            .with_cache_write_tokens(written)
            .with_output_tokens(self.output_tokens.unwrap_or(usage.output_tokens()))
            .with_reasoning_tokens(thinking.unwrap_or(usage.reasoning_tokens()));
    }
}

/// A block that has started and not stopped.
enum Open {
    Text {
        slot: Slot,
        citations: Vec<Value>,
    },
    Thinking {
        slot: Slot,
        signature: String,
    },
    /// `input` stands unless arguments follow in deltas.
    Call {
        slot: Slot,
        input: Option<Box<RawValue>>,
    },
    /// The call of a provider tool, or a summary that replaces earlier messages.
    Provider {
        slot: Slot,
        block: Map<String, Value>,
        input: String,
    },
}

#[derive(Default)]
pub(crate) struct Reader {
    open: BTreeMap<u64, Open>,
    /// Held back until `message_stop`, without which the response is incomplete.
    finish: Option<FinishReason>,
}

impl Decoder for Reader {
    fn document(&mut self, json: &str, reply: &mut Reply<'_>) -> Result<(), Problem> {
        self.message(json, reply)?;
        reply.finish = self.finish;
        Ok(())
    }

    fn event(&mut self, json: &str, reply: &mut Reply<'_>) -> Result<(), Problem> {
        let event: Event<'_> = serde_json::from_str(json)?;
        match (&*event.r#type, &event.delta, event.content_block.or(event.message)) {
            ("content_block_delta", Some(change), _) => {
                self.open
                    .get_mut(&event.index)
                    .into_iter()
                    .for_each(|open| open.grow(change, reply));
            }
            ("content_block_start", _, Some(block)) => {
                let replaced =
                    Open::start(block, reply)?.and_then(|open| self.open.insert(event.index, open));
                replaced.into_iter().for_each(|open| open.stop(reply));
            }
            ("content_block_stop", ..) => {
                self.open.remove(&event.index).into_iter().for_each(|open| open.stop(reply));
            }
            ("message_start", _, Some(message)) => match self.message(message.get(), reply) {
                Err(Problem::NoAnswer) => {}
                started => started?,
            },
            ("message_delta", Some(end), _) => {
                event.usage.iter().for_each(|tokens| tokens.update(&mut reply.usage));
                self.end(
                    &end.stop_reason,
                    [end.stop_sequence, end.stop_details, end.container],
                    reply,
                );
            }
            ("message_stop", ..) => (reply.finish, reply.ended) = (self.finish, true),
            (kind, ..) if kind == "error" || event.error.is_some() => {
                return Err(Problem::Reported(json.to_owned()));
            }
            _ => {}
        }
        Ok(())
    }

    fn unparsed(&self) -> &'static [Place] {
        &[
            &["content", ITEM, "input"],
            &["content_block", "input"],
            &["message", "content", ITEM, "input"],
        ]
    }

    fn reads(&self, event_type: &str) -> bool {
        matches!(
            event_type,
            "error"
                | "message_start"
                | "message_delta"
                | "content_block_start"
                | "content_block_delta"
        )
    }

    fn finish(&mut self, reply: &mut Reply<'_>) {
        std::mem::take(&mut self.open).into_values().for_each(|open| open.stop(reply));
    }
}

impl Reader {
    fn message(&mut self, json: &str, reply: &mut Reply<'_>) -> Result<(), Problem> {
        let message: Message<'_> = serde_json::from_str(json)?;
        if message.error.is_some() {
            return Err(Problem::Reported(json.to_owned()));
        }
        reply.identify(&message.id, &message.model);
        message.usage.iter().for_each(|tokens| tokens.update(&mut reply.usage));
        self.end(
            &message.stop_reason,
            [message.stop_sequence, message.stop_details, message.container],
            reply,
        );
        for block in message.content.ok_or(Problem::NoAnswer)? {
            Open::start(block, reply)?.into_iter().for_each(|open| open.stop(reply));
        }
        Ok(())
    }

    fn end(&mut self, reason: &str, details: [Option<&RawValue>; 3], reply: &mut Reply<'_>) {
        for (key, value) in ["stop_sequence", "stop_details", "container"].into_iter().zip(details)
        {
            reply.note(key, value);
        }
        self.finish = Some(match reason {
            "" => return,
            "end_turn" | "tool_use" | "stop_sequence" => FinishReason::Stop,
            "max_tokens" | "model_context_window_exceeded" => FinishReason::Length,
            "refusal" => FinishReason::ContentFilter,
            "pause_turn" | "compaction" => FinishReason::Unfinished,
            _ => FinishReason::Other,
        });
    }
}

impl Open {
    fn start(json: &RawValue, reply: &mut Reply<'_>) -> Result<Option<Self>, Problem> {
        let block: Block<'_> = serde_json::from_str(json.get())?;
        Ok(Some(match &*block.r#type {
            "text" => {
                let slot = reply.open_text();
                reply.append(slot, &block.text.text());
                let citations = block.citations.unwrap_or_default();
                for citation in &citations {
                    reply.allowance.keep_value(citation);
                }
                Self::Text { slot, citations }
            }
            "thinking" => {
                let slot = reply.open_reasoning();
                reply.append(slot, &block.thinking.text());
                Self::Thinking { slot, signature: block.signature.text().into_owned() }
            }
            "redacted_thinking" => {
                let slot = reply.open_reasoning();
                reply.attach(slot, json!({ "redacted": serde_json::to_value(block.data)? }));
                return Ok(None);
            }
            "tool_use" => {
                let slot = Self::start_call(&block, reply)?;
                let input = block.input.filter(|input| input.get() != "{}");
                Self::Call { slot, input: input.map(ToOwned::to_owned) }
            }
            kind if kind.ends_with("_tool_use") || kind == "compaction" => {
                if !reply.allowance.keep_json(json.get()) {
                    return Ok(None);
                }
                let slot = reply.reserve();
                Self::Provider {
                    slot,
                    block: serde_json::from_str(json.get())?,
                    input: String::new(),
                }
            }
            kind => {
                if let Some(name) = kind.strip_suffix("_tool_result") {
                    reply.push(Part::ProviderResult(reply.provider_item(
                        &block.tool_use_id.text(),
                        name,
                        json,
                    )));
                }
                return Ok(None);
            }
        }))
    }

    fn start_call(block: &Block<'_>, reply: &mut Reply<'_>) -> Result<Slot, Problem> {
        let name = block.name.text();
        let slot = reply.open_call(&block.id.text(), &name);
        let mut echo = Map::new();
        if reply.is_renamed(&name) {
            echo.insert("name".into(), name.into());
        }
        // A call that the provider's code execution made, and not the model itself.
        if let Some(caller) = block.caller.filter(|caller| !caller.get().contains(r#""direct""#)) {
            echo.insert("caller".into(), serde_json::to_value(caller)?);
        }
        if !echo.is_empty() {
            reply.attach(slot, Value::Object(echo));
        }
        Ok(slot)
    }

    fn grow(&mut self, change: &Change<'_>, reply: &mut Reply<'_>) {
        let text = change.text.text();
        match (self, &*change.r#type) {
            (Self::Text { slot, .. }, "text_delta")
            | (Self::Thinking { slot, .. }, "thinking_delta")
            | (Self::Call { slot, .. }, "input_json_delta") => reply.append(*slot, &text),
            (Self::Thinking { signature: so_far, .. }, "signature_delta")
            | (Self::Provider { input: so_far, .. }, "input_json_delta") => so_far.push_str(&text),
            (Self::Text { citations, .. }, "citations_delta") => {
                if let Some(citation) = change.citation.as_deref() {
                    reply.allowance.keep_value(citation);
                    citations.push(citation.clone());
                }
            }
            (Self::Provider { block, .. }, "compaction_delta") => {
                let content = serde_json::to_value(change.content).unwrap_or_default();
                reply.allowance.keep_value(&content);
                block.insert("content".into(), content);
            }
            _ => {}
        }
    }

    fn stop(self, reply: &mut Reply<'_>) {
        match self {
            Self::Text { slot, citations } if !citations.is_empty() => {
                #[derive(Serialize)]
                struct Echo {
                    citations: Vec<Value>,
                }
                if let Ok(echo) = Json::new(&Echo { citations }) {
                    reply.attach(slot, echo);
                }
            }
            Self::Thinking { slot, signature } if !signature.is_empty() => {
                reply.attach(slot, json!({ "signature": signature }));
            }
            Self::Call { slot, input: Some(input) } if reply.text(slot).is_empty() => {
                reply.append(slot, input.get());
            }
            Self::Provider { slot, mut block, input } => {
                if reply.allowance.keep_json(&input)
                    && let Ok(input) = serde_json::from_str(&input)
                {
                    block.insert("input".into(), input);
                }
                let block = Value::Object(block);
                let (id, name) =
                    (block["id"].as_str(), block["name"].as_str().or(block["type"].as_str()));
                let item =
                    reply.provider_item(id.unwrap_or_default(), name.unwrap_or_default(), &block);
                reply.replace(slot, Part::ProviderCall(item));
            }
            _ => {}
        }
    }
}
