use std::borrow::Cow;
use std::collections::HashSet;
use std::sync::Arc;

use serde_json::Value;

use super::tools::{self, Declaration, OutputFormat};
use super::writer::Encoded;
use super::{Node, Outgoing, Renamed, Target, Writer};
use crate::message::{Message, Role};
use crate::model::{ModelRequest, ModelSettings, ReasoningEffort};
use crate::provider::{Protocol, Quirk};

/// A request that is being written.
pub(crate) struct Draft<'a> {
    pub(crate) target: &'a Target,
    pub(crate) request: &'a ModelRequest,
    pub(crate) settings: &'a ModelSettings,
    /// These three are those of the [`Outgoing`].
    pub(crate) stream: bool,
    pub(crate) header: Option<(&'static str, &'static str)>,
    pub(crate) api_version: Option<&'static str>,
    body: Node<'a>,
    warnings: Vec<String>,
    renamed: Option<Arc<Renamed>>,
}

impl<'a> Draft<'a> {
    pub(super) fn new(
        target: &'a Target,
        request: &'a ModelRequest,
        stream: bool,
        warnings: Vec<String>,
    ) -> Self {
        let (settings, body) = (request.settings(), Node::Object(Vec::with_capacity(8)));
        Self {
            target,
            request,
            settings,
            stream,
            header: None,
            api_version: None,
            body,
            warnings,
            renamed: None,
        }
    }

    /// Sets the field at `path`, making the objects on the way.
    pub(crate) fn set(&mut self, path: &[&'a str], value: impl Into<Node<'a>>) {
        *path.iter().fold(&mut self.body, |node, key| node.field(key)) = value.into();
    }

    pub(crate) fn remove(&mut self, key: &str) {
        self.body.remove(key);
    }

    /// Moves the field `key`, if it is set, to `path`.
    pub(crate) fn relocate(&mut self, key: &str, path: &[&'a str]) {
        if let Some(node) = self.body.remove(key) {
            self.set(path, node);
        }
    }

    pub(crate) fn warn(&mut self, warning: impl Into<String>) {
        self.warnings.push(warning.into());
    }

    /// Warns that `setting` is not sent.
    pub(crate) fn lacks(&mut self, setting: &str) {
        let Target { vendor, model, .. } = self.target;
        self.warn(format!("{}:{model} does not take {setting}, so it was left out", vendor.name));
    }

    fn bytes_of(&mut self, encoded: &'a Encoded) -> Cow<'a, [u8]> {
        self.warnings.extend_from_slice(&encoded.warnings);
        Cow::Borrowed(&encoded.bytes)
    }

    /// `first`, and then the conversation. Each message is written once in its life, so `write`
    /// must depend on nothing but the message, the calls that it answers and the dialect.
    pub(crate) fn messages(
        &mut self,
        first: Option<Cow<'a, [u8]>>,
        write: fn(&mut Writer<'_>, &Message),
    ) -> Node<'a> {
        let (target, messages) = (self.target, self.request.messages());
        let mut pieces = Vec::with_capacity(messages.len() + 1);
        pieces.extend(first);
        let mut previous = None;
        for message in messages {
            let before = previous.replace(message);
            let encode = || Writer::encode_after(target, before, |writer| write(writer, message));
            let encoded = message.cache().get_or_init(target.dialect, encode);
            let bytes = self.bytes_of(encoded);
            if !bytes.is_empty() {
                pieces.push(bytes);
            }
        }
        Node::List(pieces)
    }

    /// One message, on the terms of [`messages`](Self::messages).
    pub(crate) fn message(
        &mut self,
        message: &'a Message,
        write: fn(&mut Writer<'_>, &Message),
    ) -> Cow<'a, [u8]> {
        let target = self.target;
        let encode = || Writer::encode(target, |writer| write(writer, message));
        self.bytes_of(message.cache().get_or_init(target.dialect, encode))
    }

    /// What `write` gives, for this request alone.
    pub(crate) fn written(&mut self, write: impl FnOnce(&mut Writer<'_>)) -> Cow<'a, [u8]> {
        let encoded = Writer::encode(self.target, write);
        self.warnings.extend(encoded.warnings);
        encoded.bytes.into_vec().into()
    }

    /// `opening`, if the conversation does not start with the user, as after pruning.
    pub(crate) fn opening(&self, opening: &'static str) -> Option<Cow<'a, [u8]>> {
        let first = self.request.messages().get(0);
        first.is_none_or(|first| first.role() != Role::User).then(|| opening.as_bytes().into())
    }

    /// The instructions followed by `addition`, as `write` encodes them.
    pub(crate) fn instructions(
        &mut self,
        addition: Option<&str>,
        write: fn(&mut Writer<'_>, &str),
    ) -> Option<Cow<'a, [u8]>> {
        let target = self.target;
        let encode = |text: &str| Writer::encode(target, |writer| write(writer, text));
        let instructions = self.request.instructions.as_ref();
        if let Some(addition) = addition {
            let before = instructions.map_or("", |instructions| instructions.as_str());
            return Some(encode(format!("{before}\n\n{addition}").trim()).bytes.into_vec().into());
        }
        let instructions = instructions.filter(|text| !text.as_str().trim().is_empty())?;
        let encoded =
            instructions.cache().get_or_init(target.dialect, || encode(instructions.as_str()));
        Some(self.bytes_of(encoded))
    }

    /// Our tools, between `open` and `close`, and then those that the provider executes.
    pub(crate) fn tools(
        &mut self,
        (open, close): (&str, &str),
        write: fn(&mut Writer<'_>, &Declaration<'_>),
    ) -> Option<Node<'a>> {
        let mut pieces = Vec::new();
        if !self.request.tools().is_empty() {
            let list = tools::list(self.target, self.request, (open, close), write);
            self.renamed.clone_from(&list.renamed);
            pieces.push(self.bytes_of(&list.encoded));
        }
        if self.request.has_deferred_tools {
            let loaded = self.target.loaded_in(self.request);
            if let Some(renamed) = Renamed::new(self.target, &loaded) {
                self.renamed = Some(renamed.with(self.renamed.take()));
            }
            // Anthropic takes them here, and keeps them out of the prompt's start.
            if self.target.vendor.protocol == Protocol::Anthropic && !loaded.is_empty() {
                pieces.push(self.written(|out| out.found_tools(&loaded, write)));
            }
        }
        let ours = pieces.len();
        let declared = self.settings.provider_tools();
        let own = declared.iter().filter_map(|tool| self.target.own(Some(tool)));
        pieces.extend(own.map(|tool| Cow::Borrowed(tool.as_str().as_bytes())));
        if let Some(tool) = declared.first().filter(|_| pieces.len() == ours) {
            self.lacks(&format!("a provider tool of {}", tool.provider()));
        }
        (!pieces.is_empty()).then_some(Node::List(pieces))
    }

    /// Whether any of our tools asks for strict mode.
    pub(crate) fn has_strict_tools(&self) -> bool {
        *self
            .request
            .tools
            .cache()
            .get_or_init(0, || self.request.tools().iter().any(|tool| tool.is_strict()))
    }

    /// The schema that the response's text must follow, if any.
    pub(crate) fn output(&self) -> Option<&'a OutputFormat> {
        self.request.output().map(|spec| OutputFormat::of(self.target, spec))
    }

    /// The words that ask for the output, if its schema would keep the model from calling tools.
    pub(crate) fn output_beside_tools(&mut self) -> Option<&'a str> {
        let is_excluded =
            self.target.has(Quirk::NoSchemaBesideTools) && !self.request.tools().is_empty();
        let output = self.output().filter(|_| is_excluded)?;
        self.warn("on this model an output schema excludes tools, so the instructions ask for it");
        Some(&output.prompt)
    }

    /// Whether the model takes a temperature, over either of OpenAI's protocols.
    pub(crate) fn takes_openai_temperature(&self) -> bool {
        let has_option =
            self.option("/reasoning/effort").or(self.option("/reasoning_effort")).is_some();
        let rests = self.target.has(Quirk::ReasonsOnRequest) && !has_option;
        let effort = self.settings.reasoning_effort().or(rests.then_some(ReasoningEffort::Off));
        self.target.family.takes_temperature(effort)
    }

    /// Sets the temperature, if the model `takes` one, within the protocol's range.
    pub(crate) fn temperature(&mut self, path: &[&'a str], highest: f64, takes: bool) {
        let Some(asked) = self.settings.temperature() else { return };
        if !takes || asked.is_nan() {
            return self.lacks("this temperature");
        }
        let sent = asked.clamp(0.0, highest);
        if !(0.0..=highest).contains(&asked) {
            self.warn(format!("the temperature must be from 0 to {highest}, so {sent} was sent"));
        }
        self.set(path, Node::value(sent));
    }

    /// Sets the stop sequences, of which the protocol takes at `most` so many.
    pub(crate) fn stop_sequences(&mut self, path: &[&'a str], most: usize) {
        let most = self.target.takes.stop_sequences.filter(|_| !path.is_empty()).unwrap_or(most);
        let all = self.settings.stop_sequences();
        let sent = &all[..all.len().min(most)];
        if let Some(first) = all.get(most) {
            self.lacks(&format!("the list of stop sequences from {first:?} on"));
        }
        if !sent.is_empty() {
            self.set(path, Node::value(sent));
        }
    }

    fn options(&self) -> impl Iterator<Item = &'a Value> + use<'a> {
        let (name, provider) = (self.target.vendor.name(), self.target.vendor.provider());
        let own = self.settings.provider_options(name).filter(move |_| name != provider);
        self.settings.provider_options(provider).chain(own)
    }

    /// What the user's provider options put at this JSON Pointer.
    pub(crate) fn option(&self, pointer: &str) -> Option<&'a Value> {
        self.options().filter_map(|options| options.pointer(pointer)).last()
    }

    pub(super) fn finish<'r>(mut self, request: &'r ModelRequest) -> Outgoing<'r> {
        for options in self.options() {
            match options {
                Value::Object(options) => self.body.merge(options),
                _ => self.warn("provider options must be a JSON object, and were left out"),
            }
        }
        if self.warnings.len() > 1 {
            let mut seen = HashSet::new();
            self.warnings.retain(|warning| seen.insert(warning.clone()));
        }
        Outgoing {
            body: self.body.to_bytes().into(),
            warnings: self.warnings,
            renamed: self.renamed,
            stream: self.stream,
            header: self.header,
            api_version: self.api_version,
            request,
            recovery: None,
            continuation: None,
        }
    }
}

pub(crate) fn effort_name(effort: ReasoningEffort) -> &'static str {
    match effort {
        ReasoningEffort::Off => "none",
        ReasoningEffort::Low => "low",
        ReasoningEffort::Medium => "medium",
        ReasoningEffort::High => "high",
    }
}
