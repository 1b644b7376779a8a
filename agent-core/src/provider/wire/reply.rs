use std::collections::BTreeMap;
use std::mem;

use base64::prelude::{BASE64_STANDARD, Engine as _};
use serde_json::value::RawValue;

use super::{Allowance, Renamed, Target};
use crate::message::{
    BinaryContent, CallId, Json, Part, ProviderData, ProviderItem, Reasoning, Text, ToolCall, Usage,
};
use crate::model::{Delta, DeltaSink, FinishReason, ModelResponse};

/// A part of a [`Reply`] that can still grow.
#[derive(Clone, Copy, PartialEq, Eq)]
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
    Call { id: CallId, name: String, place: usize },
    Finished(Box<Part>),
}

/// A response that is being read. Whatever is added to it also goes to the sink, if there is one.
pub(crate) struct Reply<'a> {
    /// Why the model stopped. A normal end is `Stop`, with or without calls.
    pub(crate) finish: Option<FinishReason>,
    /// Whether the text is a refusal.
    pub(crate) refused: bool,
    /// Whether the protocol's last event has come.
    pub(crate) ended: bool,
    pub(crate) usage: Usage,
    pub(crate) warnings: Vec<String>,
    pub(crate) allowance: Allowance,
    target: &'a Target,
    renamed: Option<&'a Renamed>,
    output: Output<'a>,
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
        renamed: Option<&'a Renamed>,
        sink: Option<&'a mut dyn DeltaSink>,
        max_response_bytes: usize,
    ) -> Self {
        Self {
            finish: None,
            refused: false,
            ended: false,
            usage: Usage::new(),
            warnings: Vec::new(),
            allowance: Allowance::new(max_response_bytes),
            target,
            renamed,
            output: Output { sink, used: false, unflushed: false },
            parts: Vec::new(),
            calls: 0,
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
        let slot =
            self.open(Kind::Call { id: id.into(), name: name.to_owned(), place: self.calls });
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
        if let Growing { kind: Kind::Call { id, name, place }, text, .. } = &self.parts[slot.0] {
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
        part.text.push_str(text);
        match part.kind {
            Kind::Text => self.output.push(Delta::Text(text)),
            Kind::Reasoning => self.output.push(Delta::Reasoning(text)),
            Kind::Call { place, .. } if self.nameless != Some(slot) => {
                self.output.push(Delta::call_arguments(place, text));
            }
            Kind::Call { .. } | Kind::Finished(_) => {}
        }
    }

    /// Takes the server's last word on a part's text, and streams what the deltas left out.
    pub(crate) fn settle(&mut self, slot: Slot, whole: &str) {
        match whole.strip_prefix(self.text(slot)) {
            Some(rest) => self.append(slot, rest),
            None if whole.is_empty() => {}
            None => whole.clone_into(&mut self.parts[slot.0].text),
        }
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

    /// Completes the calls. Blank arguments mean none, unless the model was stopped before them.
    pub(crate) fn close(&mut self) {
        self.announce();
        if self.refused || !matches!(self.finish, None | Some(FinishReason::Stop)) {
            return;
        }
        for at in 0..self.parts.len() {
            if matches!(self.parts[at].kind, Kind::Call { .. }) && self.parts[at].text.is_empty() {
                self.append(Slot(at), "{}");
            }
        }
    }

    pub(crate) fn into_response(self) -> ModelResponse {
        let (vendor, renamed) = (self.target.vendor.name(), self.renamed);
        let parts = self.parts.into_iter().filter_map(|part| part.finish(vendor, renamed));
        ModelResponse {
            parts: parts.collect(),
            finish_reason: match self.finish {
                _ if self.refused => FinishReason::ContentFilter,
                None | Some(FinishReason::Stop) if self.calls > 0 => FinishReason::ToolCalls,
                finish => finish.unwrap_or(FinishReason::Other),
            },
            usage: self.usage,
            id: self.id,
            model: self.model,
            provider_metadata: Some(&self.metadata)
                .filter(|metadata| !metadata.is_empty())
                .and_then(|metadata| Json::new(metadata).ok()),
            warnings: self.warnings,
            flaw: None,
        }
    }
}

impl Growing {
    fn finish(self, vendor: &str, renamed: Option<&Renamed>) -> Option<Part> {
        let Self { kind, mut text, data } = self;
        let data = data.map(|data| ProviderData::new(vendor, data));
        Some(match kind {
            Kind::Finished(part) => *part,
            Kind::Call { id, name, .. } => {
                let call = ToolCall::new(id, original(renamed, &name), text);
                Part::ToolCall(data.into_iter().fold(call, ToolCall::with_provider_data))
            }
            Kind::Text | Kind::Reasoning if text.is_empty() && data.is_none() => return None,
            Kind::Text => {
                text.shrink_to_fit();
                Part::Text(data.into_iter().fold(Text::new(text), Text::with_provider_data))
            }
            Kind::Reasoning => {
                text.shrink_to_fit();
                Part::Reasoning(
                    data.into_iter().fold(Reasoning::new(text), Reasoning::with_provider_data),
                )
            }
        })
    }
}

fn original<'a>(renamed: Option<&'a Renamed>, sent: &'a str) -> &'a str {
    renamed.map_or(sent, |renamed| renamed.original(sent))
}
