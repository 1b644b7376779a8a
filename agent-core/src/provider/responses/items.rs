//! The items of a response's output.

use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use serde_json::{Map, Value};

use crate::message::{Json, Part};
use crate::provider::wire::{Loose, Problem, Reply, Slot, Str, Unknown};

const FIELDS: [&str; 14] = [
    "type",
    "id",
    "call_id",
    "name",
    "arguments",
    "status",
    "role",
    "namespace",
    "phase",
    "caller",
    "content",
    "summary",
    "encrypted_content",
    "created_by",
];

/// The reasoning that the items of a response have come from so far.
#[derive(Default)]
pub(super) struct Lineage {
    /// The ids of the latest reasoning items that stood together.
    reasoning: Vec<String>,
    /// No other item has come since.
    is_fresh: bool,
}

/// The fields are loose because unknown kinds of item may use their names.
#[derive(Default, Deserialize)]
#[serde(default, bound(deserialize = "'de: 'a"))]
pub(super) struct Item<'a> {
    r#type: Str<'a>,
    id: Option<&'a RawValue>,
    call_id: Loose<'a>,
    name: Loose<'a>,
    arguments: Loose<'a>,
    status: Loose<'a>,
    namespace: Option<&'a RawValue>,
    phase: Option<&'a RawValue>,
    caller: Option<&'a RawValue>,
    content: Option<&'a RawValue>,
    summary: Option<&'a RawValue>,
    encrypted_content: Option<&'a RawValue>,
}

#[derive(Default, Deserialize)]
#[serde(default, bound(deserialize = "'de: 'a"))]
struct Content<'a> {
    text: Str<'a>,
    refusal: Str<'a>,
    annotations: Option<Vec<&'a RawValue>>,
}

/// What is stored with a part. For reasoning it is the item as it is sent back, but for `unknown`.
#[derive(Default, Serialize)]
struct Echo<'a> {
    #[serde(skip_serializing_if = "Option::is_none")]
    r#type: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    id: Option<&'a RawValue>,
    #[serde(skip_serializing_if = "Option::is_none")]
    namespace: Option<&'a RawValue>,
    #[serde(skip_serializing_if = "Option::is_none")]
    phase: Option<&'a RawValue>,
    #[serde(skip_serializing_if = "Option::is_none")]
    summary: Option<Vec<&'a RawValue>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    content: Option<&'a RawValue>,
    #[serde(skip_serializing_if = "Option::is_none")]
    encrypted_content: Option<&'a RawValue>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    annotations: Vec<&'a RawValue>,
    #[serde(skip_serializing_if = "Option::is_none")]
    caller: Option<&'a RawValue>,
    /// The reasoning without which the id must not be sent.
    #[serde(skip_serializing_if = "Option::is_none")]
    after: Option<Vec<String>>,
    /// Whether that reasoning led straight to this item.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    is_next: bool,
    #[serde(skip_serializing_if = "Unknown::is_empty")]
    unknown: Unknown,
}

fn list<'a, T: Deserialize<'a>>(json: Option<&'a RawValue>) -> Result<Vec<T>, Problem> {
    Ok(json.map_or(Ok(Vec::new()), |json| serde_json::from_str(json.get()))?)
}

impl<'a> Item<'a> {
    /// Opens the part that the item's deltas go to, if it is of a kind that has any.
    pub(super) fn open(&self, reply: &mut Reply<'_>) -> Option<Slot> {
        match &*self.r#type {
            "message" => Some(reply.open_text()),
            "reasoning" => Some(reply.open_reasoning()),
            "function_call" => Some(reply.open_call(&self.call_id.text(), &self.name.text())),
            _ => None,
        }
    }

    pub(super) fn is_call(&self) -> bool {
        &*self.r#type == "function_call"
    }

    /// Whether this is a call or a message that the model did not finish writing.
    pub(super) fn is_unfinished(&self) -> bool {
        (self.is_call() || &*self.r#type == "message") && self.status.text() == "incomplete"
    }

    /// Completes the part in `slot` with the finished item, whose text is `json`.
    pub(super) fn close(
        self,
        json: &RawValue,
        slot: Option<Slot>,
        lineage: &mut Lineage,
        reply: &mut Reply<'_>,
    ) -> Result<(), Problem> {
        let is_reasoning = &*self.r#type == "reasoning";
        let is_next = std::mem::replace(&mut lineage.is_fresh, is_reasoning);
        let Some(slot) = slot else { return self.provider_item(json, reply) };
        let mut echo =
            Echo { id: self.id, phase: self.phase, namespace: self.namespace, ..Echo::default() };
        echo.unknown = Unknown::of(json, &FIELDS)?;
        if is_reasoning {
            if !is_next {
                lineage.reasoning.clear();
            }
            lineage.reasoning.extend(self.id.and_then(|id| serde_json::from_str(id.get()).ok()));
        } else {
            // Every later item gets a copy of the ids.
            if !lineage
                .reasoning
                .iter()
                .all(|id| reply.allowance.keep_json(id) && reply.allowance.keep_object())
            {
                return Ok(());
            }
            (echo.after, echo.is_next) = (Some(lineage.reasoning.clone()), is_next);
            echo.caller = self.caller;
        }
        match &*self.r#type {
            "function_call" => reply.settle(slot, &self.arguments.text()),
            "message" => {
                let mut text = String::new();
                for content in list::<Content<'a>>(self.content)? {
                    reply.refused |= !content.refusal.is_empty();
                    text.extend([&*content.text, &*content.refusal]);
                    echo.annotations.extend(content.annotations.into_iter().flatten());
                }
                reply.settle(slot, &text);
            }
            "reasoning" => {
                let (summary, content) =
                    (list::<Content<'a>>(self.summary)?, list::<Content<'a>>(self.content)?);
                let text: String =
                    summary.iter().chain(&content).map(|piece| &*piece.text).collect();
                reply.settle(slot, &text);
                echo.r#type = Some("reasoning");
                echo.summary = Some(list(self.summary)?);
                echo.content = self.content.filter(|_| !content.is_empty());
                echo.encrypted_content = self.encrypted_content;
            }
            _ => return Ok(()),
        }
        reply.attach(slot, Json::new(&echo)?);
        Ok(())
    }

    fn provider_item(&self, json: &RawValue, reply: &mut Reply<'_>) -> Result<(), Problem> {
        let kind = &*self.r#type;
        let (name, part): (_, fn(_) -> _) =
            match (kind.strip_suffix("_output"), kind.strip_suffix("_call")) {
                (Some(name), _) => (name.trim_end_matches("_call"), Part::ProviderResult),
                (_, Some(name)) => (name, Part::ProviderCall),
                _ if matches!(
                    kind,
                    "compaction" | "program" | "mcp_list_tools" | "mcp_approval_request"
                ) =>
                {
                    (kind, Part::ProviderCall)
                }
                _ => {
                    if !kind.is_empty() {
                        reply.keep_unknown_block(json.get());
                    }
                    return Ok(());
                }
            };
        let mut item: Map<String, Value> = serde_json::from_str(json.get())?;
        // The image is kept once, as a part of its own.
        let image =
            (kind == "image_generation_call").then(|| item.shift_remove("result")).flatten();
        // Only the server may say who made an item.
        item.shift_remove("created_by");
        let item = Value::Object(item);
        reply.note(
            "container_id",
            item.get("container_id")
                .and_then(|id| serde_json::value::to_raw_value(id).ok())
                .as_deref(),
        );
        reply.push(part(reply.provider_item(item["id"].as_str().unwrap_or_default(), name, &item)));
        if let Some(Value::String(image)) = image {
            reply.push_media(
                &format!("image/{}", item["output_format"].as_str().unwrap_or("png")),
                &image,
            );
        }
        Ok(())
    }
}
