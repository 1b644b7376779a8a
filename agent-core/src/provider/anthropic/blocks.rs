//! The blocks of a response's content.

use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use serde_json::{Map, Value};

use super::response::Change;
use crate::message::{Json, Part};
use crate::provider::wire::{Loose, Problem, Reply, Slot, Str, Unknown};

const FIELDS: [&str; 11] = [
    "type",
    "text",
    "thinking",
    "signature",
    "id",
    "name",
    "data",
    "input",
    "caller",
    "toolset_name",
    "citations",
];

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
    toolset_name: Option<&'a RawValue>,
    citations: Option<Vec<Value>>,
}

/// What is stored with a part.
#[derive(Default, Serialize)]
struct Echo {
    #[serde(skip_serializing_if = "Vec::is_empty")]
    citations: Vec<Value>,
    #[serde(skip_serializing_if = "String::is_empty")]
    signature: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    redacted: Option<Box<RawValue>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    name: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    caller: Option<Box<RawValue>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    toolset_name: Option<Box<RawValue>>,
    #[serde(skip_serializing_if = "Unknown::is_empty")]
    unknown: Unknown,
}

impl Echo {
    fn is_empty(&self) -> bool {
        let Self { citations, signature, redacted, name, caller, toolset_name, unknown } = self;
        citations.is_empty()
            && signature.is_empty()
            && name.is_none()
            && [redacted, caller, toolset_name].iter().all(|field| field.is_none())
            && unknown.is_empty()
    }
}

/// A block that has started and not stopped.
pub(super) struct Open {
    pub(super) slot: Slot,
    kind: Kind,
    echo: Echo,
}

enum Kind {
    Text,
    Thinking,
    /// The input stands unless arguments follow in deltas.
    Call(Option<Box<RawValue>>),
    /// A block that goes back whole: the call of a provider tool, a summary that replaces earlier
    /// messages, or one of an unknown kind.
    Whole {
        block: Map<String, Value>,
        input: String,
        is_known: bool,
    },
}

impl Open {
    pub(super) fn start(json: &RawValue, reply: &mut Reply<'_>) -> Result<Option<Self>, Problem> {
        let block: Block<'_> = serde_json::from_str(json.get())?;
        let mut echo = Echo::default();
        let (slot, kind) = match &*block.r#type {
            "text" => {
                let slot = reply.open_text();
                reply.append(slot, &block.text.text());
                echo.citations = block.citations.unwrap_or_default();
                for citation in &echo.citations {
                    reply.allowance.keep_value(citation);
                }
                (slot, Kind::Text)
            }
            "thinking" | "redacted_thinking" => {
                let slot = reply.open_reasoning();
                reply.append(slot, &block.thinking.text());
                echo.signature = block.signature.text().into_owned();
                echo.redacted = block.data.map(ToOwned::to_owned);
                (slot, Kind::Thinking)
            }
            "tool_use" => {
                let name = block.name.text();
                let slot = reply.open_call(&block.id.text(), &name);
                echo.name = reply.is_renamed(&name).then(|| name.into_owned());
                // A call that the provider's code execution made, and not the model itself.
                let caller = block.caller.filter(|caller| !caller.get().contains(r#""direct""#));
                echo.caller = caller.map(ToOwned::to_owned);
                echo.toolset_name = block.toolset_name.map(ToOwned::to_owned);
                let input = block.input.filter(|input| input.get() != "{}");
                (slot, Kind::Call(input.map(ToOwned::to_owned)))
            }
            kind => return Self::start_whole(kind, &block.tool_use_id.text(), json, reply),
        };
        echo.unknown = Unknown::of(json, &FIELDS)?;
        Ok(Some(Self { slot, kind, echo }))
    }

    fn start_whole(
        kind: &str,
        call_id: &str,
        json: &RawValue,
        reply: &mut Reply<'_>,
    ) -> Result<Option<Self>, Problem> {
        if let Some(name) = kind.strip_suffix("_tool_result") {
            reply.push(Part::ProviderResult(reply.provider_item(call_id, name, json)));
            return Ok(None);
        }
        if kind.is_empty() || !reply.allowance.keep_json(json.get()) {
            return Ok(None);
        }
        let is_known = kind.ends_with("_tool_use") || kind == "compaction";
        let kind = Kind::Whole {
            block: serde_json::from_str(json.get())?,
            input: String::new(),
            is_known,
        };
        Ok(Some(Self { slot: reply.reserve(), kind, echo: Echo::default() }))
    }

    pub(super) fn is_call(&self) -> bool {
        matches!(self.kind, Kind::Call(_))
    }

    /// Whether another model takes over here.
    pub(super) fn is_fallback(&self) -> bool {
        matches!(&self.kind, Kind::Whole { block, .. } if block.get("type").is_some_and(|it| it == "fallback"))
    }

    /// Adds the `change` of the event `json`.
    pub(super) fn grow(&mut self, change: &Change<'_>, json: &str, reply: &mut Reply<'_>) {
        let text = change.text.text();
        match (&mut self.kind, &*change.r#type) {
            (Kind::Text, "text_delta")
            | (Kind::Thinking, "thinking_delta")
            | (Kind::Call(_), "input_json_delta") => reply.append(self.slot, &text),
            (Kind::Thinking, "signature_delta") => self.echo.signature.push_str(&text),
            (Kind::Whole { input, .. }, "input_json_delta") => input.push_str(&text),
            (Kind::Text, "citations_delta") => {
                if let Some(citation) = change.citation.as_deref() {
                    reply.allowance.keep_value(citation);
                    self.echo.citations.push(citation.clone());
                }
            }
            (Kind::Whole { block, .. }, kind) => {
                merge(block, json, kind == "compaction_delta", reply)
            }
            _ => {}
        }
    }

    pub(super) fn stop(self, reply: &mut Reply<'_>) {
        let Self { slot, kind, echo } = self;
        match kind {
            Kind::Call(Some(input)) if reply.text(slot).is_empty() => {
                reply.append(slot, input.get())
            }
            Kind::Whole { mut block, input, is_known } => {
                if reply.allowance.keep_json(&input)
                    && let Ok(input) = serde_json::from_str(&input)
                {
                    block.insert("input".into(), input);
                }
                let block = Value::Object(block);
                if !is_known {
                    return reply.fill_unknown_block(slot, &block.to_string());
                }
                let (id, name) =
                    (block["id"].as_str(), block["name"].as_str().or(block["type"].as_str()));
                let item =
                    reply.provider_item(id.unwrap_or_default(), name.unwrap_or_default(), &block);
                reply.replace(slot, Part::ProviderCall(item));
            }
            _ => {}
        }
        if !echo.is_empty()
            && let Ok(echo) = Json::new(&echo)
        {
            reply.attach(slot, echo);
        }
    }
}

/// Puts the fields of an event's delta into `block`. Text goes on, unless it `replaces`.
fn merge(block: &mut Map<String, Value>, event: &str, replaces: bool, reply: &Reply<'_>) {
    #[derive(Deserialize)]
    struct Event {
        delta: Map<String, Value>,
    }
    let Ok(Event { delta }) = serde_json::from_str(event) else { return };
    for (key, value) in delta.into_iter().filter(|(key, value)| key != "type" && !value.is_null()) {
        match (block.get_mut(&key), value) {
            (Some(Value::String(text)), Value::String(more)) if !replaces => text.push_str(&more),
            (_, value) => {
                reply.allowance.keep_value(&value);
                block.insert(key, value);
            }
        }
    }
}
