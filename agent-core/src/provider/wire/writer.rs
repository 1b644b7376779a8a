use serde::Serialize;

use super::Target;
use crate::message::{Message, Part, ProviderItem, ToolCall, ToolResult};
use crate::provider::Quirk;

/// A message, a tool or a list of them in one dialect, as it is cached on its owner.
pub(super) struct Encoded {
    /// Any number of JSON values, with commas between.
    pub(super) bytes: Box<[u8]>,
    pub(super) warnings: Box<[String]>,
}

/// Writes JSON by pieces, and collects warnings about what could not be written.
pub(crate) struct Writer<'a> {
    pub(crate) target: &'a Target,
    /// The message before the one that is being written.
    before: Option<&'a Message>,
    bytes: Vec<u8>,
    warnings: Vec<String>,
}

impl<'a> Writer<'a> {
    pub(super) fn encode(target: &'a Target, write: impl FnOnce(&mut Self)) -> Encoded {
        Self::encode_after(target, None, write)
    }

    pub(super) fn encode_after(
        target: &'a Target,
        before: Option<&'a Message>,
        write: impl FnOnce(&mut Self),
    ) -> Encoded {
        let mut writer =
            Self { target, before, bytes: Vec::with_capacity(512), warnings: Vec::new() };
        write(&mut writer);
        Encoded { bytes: writer.bytes.into(), warnings: writer.warnings.into() }
    }

    /// Adds punctuation, keys, or text that is known to be JSON.
    pub(crate) fn raw(&mut self, json: &str) -> &mut Self {
        self.bytes.extend_from_slice(json.as_bytes());
        self
    }

    /// Adds a string or another value, escaped.
    pub(crate) fn json(&mut self, value: &(impl Serialize + ?Sized)) -> &mut Self {
        serde_json::to_writer(&mut self.bytes, value).expect("only strings and values are written");
        self
    }

    /// Begins an item of a list.
    pub(crate) fn item(&mut self) -> &mut Self {
        if !matches!(self.bytes.last(), None | Some(b'[')) {
            self.bytes.push(b',');
        }
        self
    }

    /// Adds an item that is `open`, the items of `write` and `close`; or nothing, if there are none.
    pub(crate) fn unless_empty(&mut self, open: &str, close: &str, write: impl FnOnce(&mut Self)) {
        let before = self.bytes.len();
        let opened = self.item().raw(open).bytes.len();
        write(self);
        if self.bytes.len() == opened {
            self.bytes.truncate(before);
        } else {
            self.raw(close);
        }
    }

    pub(super) fn include(&mut self, encoded: &Encoded) {
        self.item().bytes.extend_from_slice(&encoded.bytes);
        self.warnings.extend_from_slice(&encoded.warnings);
    }

    pub(crate) fn warn(&mut self, warning: String) {
        self.warnings.push(warning);
    }

    /// Each of `results`, with the call that it answers.
    pub(crate) fn with_calls<'r>(
        &self,
        results: &'r [ToolResult],
    ) -> impl Iterator<Item = (&'r ToolResult, Option<&'a ToolCall>)> + use<'r, 'a> {
        let mut calls = self.before.into_iter().flat_map(Message::tool_calls);
        results
            .iter()
            .map(move |result| (result, calls.next().filter(|call| call.id() == result.call_id())))
    }

    /// Adds a block of a kind that this crate does not know, as it came.
    pub(crate) fn unknown_block(&mut self, json: &str) {
        if !self.target.has(Quirk::KnownFieldsOnly) {
            self.item().raw(json);
        }
    }

    /// Adds a provider tool's call or result as it came, if it came from this vendor.
    pub(crate) fn provider_item(&mut self, part: &Part, item: &ProviderItem) {
        match self.target.own(Some(item.provider_data())) {
            Some(json) => self.item().bytes.extend_from_slice(json.as_str().as_bytes()),
            None => self.leave_out(part),
        }
    }

    /// Warns that a part of an earlier answer cannot be sent to this vendor.
    pub(crate) fn leave_out(&mut self, part: &Part) {
        let what = match part {
            Part::Binary(media) => format!("the {} that a model made", media.media_type()),
            Part::ProviderCall(item) | Part::ProviderResult(item) => {
                format!("the use of {}'s tool `{}`", item.provider_data().provider(), item.name())
            }
            // Reasoning is private to the vendor that wrote it, and the rest is always sent.
            Part::Reasoning(_) | Part::Text(_) | Part::ToolCall(_) => return,
        };
        self.warn(format!(
            "{what} cannot be sent to {}, and was left out",
            self.target.vendor.name
        ));
    }
}
