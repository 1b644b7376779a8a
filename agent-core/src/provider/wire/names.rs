//! Tool names and call ids that a provider would refuse.
//!
//! Each is mapped by a pure function, so a call and its result agree, cached bytes stay right and
//! every process sends the same prompt.

use std::borrow::Cow;
use std::collections::HashMap;
use std::sync::Arc;

use serde_json::Value;

use super::Target;
use crate::message::CallId;
use crate::model::ToolSpec;
use crate::provider::converse::Line;
use crate::provider::{Protocol, Quirk};

const DIGEST_LENGTH: usize = 9;

impl Target {
    pub(crate) fn tool_name<'a>(&self, name: &'a str) -> Cow<'a, str> {
        let (longest, extra) = match self.vendor.protocol {
            Protocol::OpenAiChat | Protocol::OpenAiResponses | Protocol::BedrockConverse => {
                (64, "")
            }
            Protocol::Anthropic => (128, ""),
            Protocol::Gemini => (128, ".:"),
        };
        let legal = |c: char| is_word_character(c) || extra.contains(c);
        let starts_well = self.vendor.protocol != Protocol::Gemini
            || name.starts_with(|c: char| c.is_ascii_alphabetic() || c == '_');
        if (1..=longest).contains(&name.len()) && starts_well && name.chars().all(legal) {
            return name.into();
        }
        let readable = name.chars().map(|c| if legal(c) { c } else { '_' });
        let readable = (!starts_well).then_some('_').into_iter().chain(readable);
        readable.take(longest - DIGEST_LENGTH - 1).chain(['_']).chain(digest(name)).collect()
    }

    /// The name that a tool is declared by. One that Anthropic defines has a fixed name.
    pub(crate) fn declared_name<'a>(&self, spec: &'a ToolSpec) -> Cow<'a, str> {
        let definition = self.own(spec.provider_definition());
        let definition = definition.filter(|_| self.vendor.protocol == Protocol::Anthropic);
        let fixed = definition
            .and_then(|json| Some(json.parse::<Value>().ok()?["name"].as_str()?.to_owned()));
        fixed.map_or_else(|| self.tool_name(spec.name()), Cow::Owned)
    }

    pub(crate) fn call_id<'a>(&self, id: &'a CallId) -> Cow<'a, str> {
        let id = id.as_str();
        let legal = match self.vendor.protocol {
            Protocol::OpenAiChat if self.has(Quirk::NineCharacterCallIds) => is_like_a_digest(id),
            Protocol::BedrockConverse if Line::of(&self.known_as) == Line::Mistral => {
                is_like_a_digest(id)
            }
            Protocol::BedrockConverse => id.len() <= 64 && id.chars().all(is_word_character),
            Protocol::OpenAiChat if self.has(Quirk::ShortCallIds) => id.len() <= 40,
            Protocol::OpenAiResponses => id.len() <= 64,
            Protocol::Anthropic => id.chars().all(is_word_character),
            Protocol::OpenAiChat | Protocol::Gemini => true,
        };
        if legal && !id.is_empty() { id.into() } else { digest(id).collect() }
    }
}

fn is_like_a_digest(id: &str) -> bool {
    id.len() == DIGEST_LENGTH && id.bytes().all(|byte| byte.is_ascii_alphanumeric())
}

fn is_word_character(c: char) -> bool {
    c.is_ascii_alphanumeric() || c == '_' || c == '-'
}

/// Nine letters or digits from the FNV-1a hash of `text`.
pub(crate) fn digest(text: &str) -> impl Iterator<Item = char> + use<> {
    const DIGITS: &[u8; 62] = b"0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ";
    let mut hash = text.bytes().fold(0xcbf2_9ce4_8422_2325_u64, |hash, byte| {
        (hash ^ u64::from(byte)).wrapping_mul(0x0100_0000_01b3)
    });
    (0..DIGEST_LENGTH).map(move |_| {
        let digit = DIGITS[(hash % 62) as usize];
        hash /= 62;
        char::from(digit)
    })
}

/// The tools that go by another name on the wire, by that name.
pub(crate) struct Renamed(HashMap<String, String>);

impl Renamed {
    /// `None` if there are none.
    pub(super) fn new(target: &Target, specs: &[ToolSpec]) -> Option<Arc<Self>> {
        let renamed = specs.iter().filter_map(|spec| {
            let sent = target.declared_name(spec);
            (sent != spec.name()).then(|| (sent.into_owned(), spec.name().to_owned()))
        });
        let renamed: HashMap<_, _> = renamed.collect();
        (!renamed.is_empty()).then(|| Arc::new(Self(renamed)))
    }

    pub(super) fn with(self: Arc<Self>, more: Option<Arc<Self>>) -> Arc<Self> {
        let Some(more) = more else { return self };
        Arc::new(Self(self.0.clone().into_iter().chain(more.0.clone()).collect()))
    }

    pub(super) fn original<'a>(&'a self, sent: &'a str) -> &'a str {
        self.0.get(sent).map_or(sent, String::as_str)
    }
}
