//! What all protocols share in their formats: building a request and collecting a response.

mod allowance;
mod body;
mod draft;
mod family;
mod lenient;
mod media;
mod names;
mod reply;
mod scan;
mod tokens;
mod tools;
mod writer;

use std::hash::{DefaultHasher, Hash, Hasher};

use bytes::Bytes;

pub(super) use self::allowance::{Allowance, ITEM, Place};
pub(super) use self::body::Node;
pub(super) use self::draft::{Draft, effort_name};
pub(super) use self::family::Family;
pub(super) use self::lenient::{Loose, Str};
pub(super) use self::media::{Kind, Media, Piece, Source, pieces};
pub(super) use self::names::Renamed;
pub(super) use self::reply::{Reply, Slot};
pub(super) use self::scan::Scan;
pub(super) use self::tokens::TokenDetails;
pub(super) use self::tools::Declaration;
pub(super) use self::writer::Writer;
use super::{Protocol, Quirk, Vendor, anthropic, chat, cloud, converse, gemini, responses};
use crate::message::{Json, ProviderData};
use crate::model::{ModelError, ModelRequest};

/// Whom a request is written for.
pub(super) struct Target {
    pub(super) vendor: Vendor,
    pub(super) model: String,
    /// What the server calls the model, if that is not its name.
    pub(super) deployment: Option<String>,
    pub(super) family: Family,
    /// The key of cached bytes. It covers all that they depend on, and is the same for all clients
    /// and nearly all models of a vendor.
    dialect: u64,
}

impl Target {
    pub(super) fn new(vendor: Vendor, model: String, deployment: Option<String>) -> Self {
        // Bedrock puts the maker before OpenAI's names.
        let family = Family::of(model.trim_start_matches("openai."));
        let mut hasher = DefaultHasher::new();
        (&vendor.name, vendor.protocol, vendor.quirks, family.is_early_gemini()).hash(&mut hasher);
        if vendor.protocol == Protocol::BedrockConverse {
            let line = converse::Line::of(&model);
            (line, converse::takes_schemas(family, line)).hash(&mut hasher);
        }
        Self { vendor, model, deployment, family, dialect: hasher.finish() }
    }

    pub(super) fn has(&self, quirk: Quirk) -> bool {
        self.vendor.has(quirk)
    }

    /// After version 5, Haiku is the only Claude that can be made to call a tool.
    pub(super) fn takes_forced_calls(&self) -> bool {
        let late_claude = matches!(self.family, Family::Claude(version) if version > (5, 0));
        !self.has(Quirk::NoForcedCalls) && (!late_claude || self.model.contains("haiku"))
    }

    /// `data`, if it belongs to this vendor.
    pub(super) fn own<'a>(&self, data: Option<&'a ProviderData>) -> Option<&'a Json> {
        data.filter(|data| data.provider() == self.vendor.name).map(ProviderData::data)
    }
}

/// A request, ready to send.
pub(super) struct Outgoing<'a> {
    pub(super) body: Bytes,
    pub(super) warnings: Vec<String>,
    pub(super) renamed: Option<&'a Renamed>,
    /// A header that this body needs.
    pub(super) header: Option<(&'static str, &'static str)>,
}

impl Outgoing<'_> {
    /// Changes the request as `refusal` asks, if there is a known way. It does so at most once.
    pub(super) fn amend(&mut self, target: &Target, refusal: &ModelError) -> bool {
        target.vendor.protocol == Protocol::Anthropic
            && anthropic::drop_stale_thinking(self, refusal).is_some()
    }
}

/// Reads one protocol's responses into a [`Reply`].
pub(super) trait Decoder: Send {
    /// Reads a response that was not streamed.
    fn document(&mut self, json: &str, reply: &mut Reply<'_>) -> Result<(), Problem>;

    /// Reads the data of one event.
    fn event(&mut self, json: &str, reply: &mut Reply<'_>) -> Result<(), Problem>;

    /// Reads the payload of a binary frame, whose header names the event.
    fn frame(&mut self, _name: &str, _json: &str, _reply: &mut Reply<'_>) -> Result<(), Problem> {
        Err(Problem::NoAnswer)
    }

    /// Whether events of this type matter, so that failing to read one is an error.
    fn reads(&self, _event_type: &str) -> bool {
        false
    }

    /// The parts of a document or an event that may be large, and are skipped or kept as text.
    fn unparsed(&self) -> &'static [Place] {
        &[]
    }

    /// Whether `[DONE]` is the protocol's last event.
    fn ends_with_done(&self) -> bool {
        false
    }

    /// Adds what was held back until the end.
    fn finish(&mut self, _reply: &mut Reply<'_>) {}
}

/// Why a document or an event gave nothing.
pub(super) enum Problem {
    Malformed(serde_json::Error),
    /// The server reports an error, in this JSON.
    Reported(String),
    NoAnswer,
}

impl From<serde_json::Error> for Problem {
    fn from(error: serde_json::Error) -> Self {
        Self::Malformed(error)
    }
}

pub(super) fn encode<'a>(
    target: &'a Target,
    request: &'a ModelRequest,
    stream: bool,
) -> Outgoing<'a> {
    let mut draft = Draft::new(target, request);
    match target.vendor.protocol {
        Protocol::OpenAiChat => chat::write(&mut draft, stream),
        Protocol::OpenAiResponses => responses::write(&mut draft, stream),
        Protocol::Anthropic => anthropic::write(&mut draft, stream),
        Protocol::Gemini => gemini::write(&mut draft),
        Protocol::BedrockConverse => converse::write(&mut draft),
    }
    cloud::address(&mut draft);
    draft.finish()
}

pub(super) fn decoder(target: &Target) -> Box<dyn Decoder> {
    match target.vendor.protocol {
        Protocol::OpenAiChat => Box::<chat::Reader>::default(),
        Protocol::OpenAiResponses => Box::<responses::Reader>::default(),
        Protocol::Anthropic => Box::<anthropic::Reader>::default(),
        Protocol::Gemini => Box::<gemini::Reader>::default(),
        Protocol::BedrockConverse => Box::new(converse::Reader::new(&target.model)),
    }
}
