//! The fields that we read of a response or an event.

use serde::Deserialize;
use serde_json::value::RawValue;
use serde_json::{Error, Value};

use crate::message::Usage;
use crate::provider::wire::{Loose, Scan, Str, TokenDetails, Unknown};

/// A whole response or one event: they differ only in `message` and `delta`.
#[derive(Default)]
pub(super) struct Chunk<'a> {
    pub(super) id: Str<'a>,
    pub(super) model: Str<'a>,
    pub(super) has_choices: bool,
    /// The first choice of a response, or the one of an event that continues it.
    pub(super) choice: Option<Choice<'a>>,
    pub(super) usage: Option<Box<Tokens>>,
    pub(super) error: Option<&'a RawValue>,
    /// Some servers put an error's fields at the top.
    pub(super) message: Option<&'a RawValue>,
    pub(super) citations: Option<&'a RawValue>,
}

#[derive(Default)]
pub(super) struct Choice<'a> {
    index: Option<i64>,
    pub(super) said: Option<Said<'a>>,
    /// `said` is the whole message, and no delta.
    pub(super) is_whole: bool,
    pub(super) finish_reason: Str<'a>,
    /// The reason of the service behind a gateway.
    pub(super) native_finish_reason: Loose<'a>,
    pub(super) error: Option<&'a RawValue>,
}

#[derive(Default)]
pub(super) struct Said<'a> {
    pub(super) content: Loose<'a>,
    pub(super) refusal: Str<'a>,
    pub(super) reasoning_content: Str<'a>,
    pub(super) reasoning: Str<'a>,
    pub(super) tool_calls: Vec<Fragment<'a>>,
    pub(super) extras: Option<Box<Extras>>,
}

/// What only some vendors send.
#[derive(Default)]
pub(super) struct Extras {
    pub(super) reasoning_details: Option<Vec<Value>>,
    pub(super) extra_content: Option<Value>,
    pub(super) executed_tools: Option<Vec<Value>>,
    pub(super) images: Option<Vec<Value>>,
    pub(super) annotations: Option<Vec<Value>>,
    pub(super) thinking_blocks: Option<Vec<Value>>,
    pub(super) unknown: Unknown,
}

#[derive(Default)]
pub(super) struct Fragment<'a> {
    pub(super) index: Option<i64>,
    pub(super) id: Str<'a>,
    pub(super) name: Str<'a>,
    pub(super) arguments: Loose<'a>,
    pub(super) extra_content: Option<&'a RawValue>,
    pub(super) unknown: Unknown,
}

#[derive(Deserialize)]
struct Groq {
    usage: Option<Box<Tokens>>,
}

// These fill their structs in place: moving them about costs as much as reading them.
impl<'a> Chunk<'a> {
    pub(super) fn read(&mut self, json: &'a str, whole: bool) -> Result<(), Error> {
        Scan::object(json, |scan, key| {
            match key {
                "id" => self.id = scan.string()?,
                "model" => self.model = scan.string()?,
                "choices" => self.has_choices = scan.items(|scan| self.read_choice(scan, whole))?,
                "usage" => self.usage = scan.optional()?.or(self.usage.take()),
                "x_groq" => {
                    let groq: Option<Groq> = scan.optional()?;
                    self.usage = self.usage.take().or(groq.and_then(|groq| groq.usage));
                }
                "error" => self.error = scan.optional()?,
                "message" => self.message = scan.optional()?,
                "citations" => self.citations = scan.optional()?,
                _ => scan.skip()?,
            }
            Ok(())
        })
    }

    fn read_choice(&mut self, scan: &mut Scan<'a>, whole: bool) -> Result<(), Error> {
        if self.choice.is_some() {
            return scan.skip();
        }
        let choice = self.choice.insert(Choice::default());
        scan.fields(|scan, key| {
            match key {
                "index" => choice.index = scan.integer()?,
                "delta" | "message" => choice.read_said(scan, key == "message", whole)?,
                "finish_reason" => choice.finish_reason = scan.string()?,
                "native_finish_reason" => choice.native_finish_reason = scan.loose()?,
                "error" => choice.error = scan.optional()?,
                _ => scan.skip()?,
            }
            Ok(())
        })?;
        if !whole && choice.index.unwrap_or(0) != 0 {
            self.choice = None;
        }
        Ok(())
    }
}

impl<'a> Choice<'a> {
    /// Some streams carry the message so far beside each delta, and some responses a delta beside
    /// their message. The one that belongs there wins.
    fn read_said(
        &mut self,
        scan: &mut Scan<'a>,
        is_message: bool,
        whole: bool,
    ) -> Result<(), Error> {
        if scan.null() {
            return Ok(());
        }
        if self.said.is_some() && is_message != whole {
            return scan.skip();
        }
        self.is_whole = whole || is_message;
        let said = self.said.insert(Said::default());
        scan.fields(|scan, key| said.read_field(scan, key)).map(drop)
    }
}

impl<'a> Said<'a> {
    fn read_field(&mut self, scan: &mut Scan<'a>, key: &str) -> Result<(), Error> {
        match key {
            "content" => self.content = scan.loose()?,
            "refusal" => self.refusal = scan.string()?,
            "reasoning_content" => self.reasoning_content = scan.string()?,
            "reasoning" => self.reasoning = scan.string()?,
            "tool_calls" => {
                scan.items(|scan| Fragment::read(scan).map(|it| self.tool_calls.push(it)))?;
            }
            "reasoning_details" => self.extras().reasoning_details = scan.optional()?,
            "extra_content" => self.extras().extra_content = scan.optional()?,
            "executed_tools" => self.extras().executed_tools = scan.optional()?,
            "images" => self.extras().images = scan.optional()?,
            "annotations" => self.extras().annotations = scan.optional()?,
            "thinking_blocks" => self.extras().thinking_blocks = scan.optional()?,
            // These describe the event, or have another form in a request.
            "role"
            | "name"
            | "index"
            | "channel"
            | "padding"
            | "prefix"
            | "audio"
            | "function_call"
            | "logprobs"
            | "token_id"
            | "token_ids"
            | "provider_specific_fields" => scan.skip()?,
            _ if scan.null() => {}
            _ => self.extras().unknown.read(scan, key)?,
        }
        Ok(())
    }

    fn extras(&mut self) -> &mut Extras {
        self.extras.get_or_insert_default()
    }
}

impl<'a> Fragment<'a> {
    fn read(scan: &mut Scan<'a>) -> Result<Self, Error> {
        let mut fragment = Self::default();
        scan.fields(|scan, key| match key {
            "index" => scan.integer().map(|it| fragment.index = it),
            "id" => scan.string().map(|it| fragment.id = it),
            "extra_content" => scan.optional().map(|it| fragment.extra_content = it),
            "function" => scan.fields(|scan, key| fragment.read_function(scan, key)).map(drop),
            "type" | "custom" => scan.skip(),
            _ => fragment.unknown.read(scan, key),
        })?;
        Ok(fragment)
    }

    fn read_function(&mut self, scan: &mut Scan<'a>, key: &str) -> Result<(), Error> {
        match key {
            "name" => scan.string().map(|it| self.name = it),
            "arguments" => scan.loose().map(|it| self.arguments = it),
            _ => scan.skip(),
        }
    }
}

#[derive(Default, Deserialize)]
#[serde(default)]
pub(super) struct Tokens {
    prompt_tokens: Option<u64>,
    completion_tokens: Option<u64>,
    total_tokens: Option<u64>,
    prompt_cache_hit_tokens: Option<u64>,
    prompt_tokens_details: Option<TokenDetails>,
    completion_tokens_details: Option<TokenDetails>,
}

impl Tokens {
    pub(super) fn usage(self) -> Usage {
        let input = self.prompt_tokens.unwrap_or(0);
        let completion = self.completion_tokens.unwrap_or(0);
        // Some servers count reasoning in the total alone.
        let output = completion.max(self.total_tokens.unwrap_or(0).saturating_sub(input));
        let read = self.prompt_tokens_details.unwrap_or_default();
        let reasoning = self.completion_tokens_details.and_then(|details| details.reasoning_tokens);
        Usage::new()
            .with_input_tokens(input)
            .with_output_tokens(output)
            .with_cache_read_tokens(
                read.cached_tokens.or(self.prompt_cache_hit_tokens).unwrap_or(0),
            )
            .with_cache_write_tokens(read.cache_write_tokens.unwrap_or(0))
            .with_reasoning_tokens(reasoning.unwrap_or(output - completion))
    }
}
