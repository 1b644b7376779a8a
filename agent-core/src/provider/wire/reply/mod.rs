mod close;

use std::collections::BTreeMap;
use std::mem;

use base64::prelude::{BASE64_STANDARD, Engine as _};
use serde_json::value::RawValue;

use super::fragments::Fragments;
use super::markup::Opening;
use super::{Allowance, Family, Outgoing, Renamed, Target};
use crate::message::{BinaryContent, CallId, Json, Part, ProviderData, ProviderItem, Usage};
use crate::model::{Delta, DeltaSink, FinishReason, Flaw, ToolChoice, ToolSpec};
use crate::provider::Quirk;

/// A part of a [`Reply`] that can still grow.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Slot(usize);

struct Growing {
    kind: Kind,
    /// The text, or a call's arguments.
    text: String,
    data: Option<Json>,
}

enum Kind {
    Text,
    Reasoning,
    Call { id: CallId, name: String, place: usize, fragments: Fragments },
    Finished(Box<Part>),
    Discarded,
}

/// A response that is being read. Whatever is added to it also goes to the sink, if there is one.
pub(crate) struct Reply<'a> {
    /// Why the model stopped. A normal end is `Stop`, with or without calls.
    pub(crate) finish: Option<FinishReason>,
    /// Whether the text is a refusal.
    pub(crate) refused: bool,
    /// Whether the protocol's last event has come.
    pub(crate) ended: bool,
    /// Whether the server says that the model stopped to have calls answered.
    pub(crate) promised_calls: bool,
    pub(crate) usage: Usage,
    pub(crate) warnings: Vec<String>,
    pub(crate) allowance: Allowance,
    target: &'a Target,
    renamed: Option<&'a Renamed>,
    /// The tools that the model may call.
    tools: &'a [ToolSpec],
    expects_json: bool,
    output: Output<'a>,
    flaw: Option<Flaw>,
    /// Reads the first text, unless markup is left as it is.
    opening: Option<Opening>,
    first_text: Option<Slot>,
    parts: Vec<Growing>,
    calls: usize,
    /// A call that the sink has not heard of, because its name has not come.
    nameless: Option<Slot>,
    id: Option<String>,
    model: Option<String>,
    metadata: BTreeMap<&'static str, Box<RawValue>>,
}

struct Output<'a> {
    sink: Option<&'a mut dyn DeltaSink>,
    used: bool,
    unflushed: bool,
}

impl Output<'_> {
    fn push(&mut self, delta: Delta<'_>) {
        if let Some(sink) = &mut self.sink {
            sink.push(delta);
            (self.used, self.unflushed) = (true, true);
        }
    }
}

impl<'a> Reply<'a> {
    pub(crate) fn new(
        target: &'a Target,
        outgoing: &'a Outgoing<'a>,
        sink: Option<&'a mut dyn DeltaSink>,
        max_response_bytes: usize,
    ) -> Self {
        let request = outgoing.request;
        let tools = if *request.tool_choice() == ToolChoice::None { &[] } else { request.tools() };
        let reads_markup = request.reads_markup
            && !target.has(Quirk::LiteralText)
            && outgoing.continuation.is_none();
        Self {
            promised_calls: false,
            tools,
            expects_json: request.output().is_some(),
            flaw: None,
            opening: reads_markup
                .then(|| Opening::new(target.family != Family::Unknown, !tools.is_empty())),
            first_text: None,
            finish: None,
            refused: false,
            ended: false,
            usage: Usage::new(),
            warnings: Vec::new(),
            allowance: Allowance::new(max_response_bytes),
            target,
            renamed: outgoing.renamed.as_deref(),
            output: Output { sink, used: false, unflushed: false },
            parts: Vec::new(),
            calls: outgoing.continuation.as_ref().map_or(0, |earlier| earlier.calls()),
            nameless: None,
            id: None,
            model: None,
            metadata: BTreeMap::new(),
        }
    }

    pub(crate) async fn flush(&mut self) {
        if mem::take(&mut self.output.unflushed)
            && let Some(sink) = &mut self.output.sink
        {
            sink.flush().await;
        }
    }

    pub(crate) fn has_streamed(&self) -> bool {
        self.output.used
    }

    /// Keeps the first id and model name that are not empty.
    pub(crate) fn identify(&mut self, id: &str, model: &str) {
        for (kept, given) in [(&mut self.id, id), (&mut self.model, model)] {
            if kept.is_none() && !given.is_empty() {
                *kept = Some(given.to_owned());
            }
        }
    }

    /// Keeps a field for the response's provider metadata, unless it is empty.
    pub(crate) fn note(&mut self, key: &'static str, value: Option<&RawValue>) {
        if let Some(value) = value.filter(|value| !matches!(value.get(), "[]" | "{}")) {
            self.metadata.insert(key, value.to_owned());
        }
    }

    fn open(&mut self, kind: Kind) -> Slot {
        self.allowance.keep_object();
        self.parts.push(Growing { kind, text: String::new(), data: None });
        Slot(self.parts.len() - 1)
    }

    pub(crate) fn open_text(&mut self) -> Slot {
        self.open(Kind::Text)
    }

    pub(crate) fn open_reasoning(&mut self) -> Slot {
        self.open(Kind::Reasoning)
    }

    pub(crate) fn open_call(&mut self, id: &str, name: &str) -> Slot {
        self.announce();
        let slot = self.open(Kind::Call {
            id: id.into(),
            name: name.to_owned(),
            place: self.calls,
            fragments: Fragments::default(),
        });
        self.calls += 1;
        self.nameless = Some(slot);
        if !name.is_empty() {
            self.announce();
        }
        slot
    }

    /// The id and the name of a call, as they were sent.
    pub(crate) fn call(&self, slot: Slot) -> (&str, &str) {
        match &self.parts[slot.0].kind {
            Kind::Call { id, name, .. } => (id.as_str(), name),
            _ => ("", ""),
        }
    }

    /// Whether the tool that the server calls `name` has another name here.
    pub(crate) fn is_renamed(&self, name: &str) -> bool {
        original(self.renamed, name) != name
    }

    pub(crate) fn extend_name(&mut self, slot: Slot, more: &str) {
        if let Kind::Call { name, .. } = &mut self.parts[slot.0].kind {
            name.push_str(more);
        }
        if self.nameless == Some(slot) {
            self.announce();
        }
    }

    /// Tells the sink of the call that it has not heard of, if there is one.
    fn announce(&mut self) {
        let Some(slot) = self.nameless.take().filter(|_| self.output.sink.is_some()) else {
            return;
        };
        if let Growing { kind: Kind::Call { id, name, place, .. }, text, .. } = &self.parts[slot.0]
        {
            self.output.push(Delta::call_start(id.as_str(), original(self.renamed, name)));
            if !text.is_empty() {
                self.output.push(Delta::call_arguments(*place, text));
            }
        }
    }

    pub(crate) fn text(&self, slot: Slot) -> &str {
        &self.parts[slot.0].text
    }

    pub(crate) fn append(&mut self, slot: Slot, text: &str) {
        if text.is_empty() {
            return;
        }
        let part = &mut self.parts[slot.0];
        if let Kind::Call { fragments, .. } = &mut part.kind {
            fragments.add(&part.text, text);
        }
        part.text.push_str(text);
        match part.kind {
            Kind::Text => match &mut self.opening {
                Some(opening) if *self.first_text.get_or_insert(slot) == slot => {
                    opening.advance(&part.text, false, &mut |delta| self.output.push(delta));
                }
                Some(opening) => {
                    // What was held back of the first text comes before this.
                    let first = &self.parts[self.first_text.unwrap_or(slot).0].text;
                    opening.advance(first, true, &mut |delta| self.output.push(delta));
                    opening.release(first, &mut |delta| self.output.push(delta));
                    self.output.push(Delta::Text(text));
                }
                None => self.output.push(Delta::Text(text)),
            },
            Kind::Reasoning => self.output.push(Delta::Reasoning(text)),
            Kind::Call { place, .. } if self.nameless != Some(slot) => {
                self.output.push(Delta::call_arguments(place, text));
            }
            Kind::Call { .. } | Kind::Finished(_) | Kind::Discarded => {}
        }
    }

    /// Takes the server's last word on a part's text, and streams what the deltas left out.
    pub(crate) fn settle(&mut self, slot: Slot, whole: &str) {
        match whole.strip_prefix(self.text(slot)) {
            Some(rest) => self.append(slot, rest),
            None if whole.is_empty() => {}
            None => {
                let part = &mut self.parts[slot.0];
                whole.clone_into(&mut part.text);
                if let Kind::Call { fragments, .. } = &mut part.kind {
                    *fragments = Fragments::default();
                }
                if let Some(opening) =
                    self.opening.as_mut().filter(|_| self.first_text == Some(slot))
                {
                    opening.restart();
                    opening.advance(whole, false, &mut |_| {});
                }
            }
        }
    }

    /// Leaves a part out of the response.
    pub(crate) fn discard(&mut self, slot: Slot) {
        self.parts[slot.0].kind = Kind::Discarded;
    }

    /// Attaches what the vendor wants back with a part.
    pub(crate) fn attach(&mut self, slot: Slot, data: impl Into<Json>) {
        self.parts[slot.0].data = Some(data.into());
    }

    /// An item of a tool that the provider executes.
    pub(crate) fn provider_item(
        &self,
        id: &str,
        name: &str,
        data: impl Into<Json>,
    ) -> ProviderItem {
        ProviderItem::new(id, name, ProviderData::new(self.target.vendor.name(), data))
    }

    /// Adds a part that arrived whole.
    pub(crate) fn push(&mut self, part: Part) {
        self.open(Kind::Finished(Box::new(part)));
    }

    /// Keeps a block of a kind that this crate does not know. Like hidden reasoning, it shows
    /// nothing, and goes back in its place to this vendor alone.
    pub(crate) fn keep_unknown_block(&mut self, json: &str) {
        let slot = self.open_reasoning();
        self.fill_unknown_block(slot, json);
    }

    /// The same in a place that was [reserved](Self::reserve).
    pub(crate) fn fill_unknown_block(&mut self, slot: Slot, json: &str) {
        self.parts[slot.0].kind = Kind::Reasoning;
        self.parts[slot.0].data = Json::from_text(format!(r#"{{"block":{json}}}"#)).ok();
    }

    /// Holds a place for a part that [`replace`](Self::replace) will give.
    pub(crate) fn reserve(&mut self) -> Slot {
        self.open(Kind::Text)
    }

    pub(crate) fn replace(&mut self, slot: Slot, part: Part) {
        self.parts[slot.0].kind = Kind::Finished(Box::new(part));
    }

    pub(crate) fn push_media(&mut self, media_type: &str, base64: &str) {
        match BASE64_STANDARD.decode(base64) {
            Ok(bytes) => self.push(Part::Binary(BinaryContent::new(bytes, media_type))),
            Err(_) => self.warnings.push(format!("the model's {media_type} is not valid base64")),
        }
    }
}

fn original<'a>(renamed: Option<&'a Renamed>, sent: &'a str) -> &'a str {
    renamed.map_or(sent, |renamed| renamed.original(sent))
}
