//! The JSON of responses and events.

use serde::Deserialize;
use serde_json::value::RawValue;

use crate::message::Usage;
use crate::provider::wire::Str;

/// A whole response or any event: their fields have the same names.
#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase", bound(deserialize = "'de: 'a"))]
pub(super) struct Event<'a> {
    pub(super) output: Option<Output<'a>>,
    pub(super) content_block_index: u64,
    #[serde(alias = "start")]
    pub(super) delta: Option<Block<'a>>,
    pub(super) stop_reason: Str<'a>,
    pub(super) usage: Option<Tokens>,
    pub(super) trace: Option<&'a RawValue>,
    pub(super) additional_model_response_fields: Option<&'a RawValue>,
    pub(super) message: Option<&'a RawValue>,
}

/// An event's part of a block, as it came.
#[derive(Deserialize)]
pub(super) struct Piece<'a> {
    #[serde(borrow, alias = "start")]
    pub(super) delta: &'a RawValue,
}

#[derive(Deserialize)]
#[serde(bound(deserialize = "'de: 'a"))]
pub(super) struct Output<'a> {
    pub(super) message: Option<Content<'a>>,
}

#[derive(Default, Deserialize)]
#[serde(default, bound(deserialize = "'de: 'a"))]
pub(super) struct Content<'a> {
    pub(super) content: Vec<&'a RawValue>,
}

/// A whole block, its start or more of it. One field is set.
#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase", bound(deserialize = "'de: 'a"))]
pub(super) struct Block<'a> {
    pub(super) text: Option<Str<'a>>,
    pub(super) reasoning_content: Option<Reasoning<'a>>,
    pub(super) tool_use: Option<ToolUse<'a>>,
    pub(super) tool_result: Option<&'a RawValue>,
    pub(super) citations_content: Option<Content<'a>>,
    pub(super) citation: Option<&'a RawValue>,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase", bound(deserialize = "'de: 'a"))]
pub(super) struct Reasoning<'a> {
    /// In a whole block, the text and the signature are one level down.
    pub(super) reasoning_text: Option<Box<Self>>,
    pub(super) text: Str<'a>,
    pub(super) signature: Str<'a>,
    pub(super) redacted_content: Str<'a>,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase", bound(deserialize = "'de: 'a"))]
pub(super) struct ToolUse<'a> {
    pub(super) tool_use_id: Str<'a>,
    pub(super) name: Str<'a>,
    pub(super) r#type: Str<'a>,
    /// An object in a whole block, and a string with more of its text in a stream.
    pub(super) input: Option<&'a RawValue>,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub(super) struct Tokens {
    input_tokens: Option<u64>,
    output_tokens: Option<u64>,
    cache_read_input_tokens: Option<u64>,
    cache_write_input_tokens: Option<u64>,
}

impl Tokens {
    pub(super) fn usage(&self) -> Usage {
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
