//! What all protocols share in their formats: building a request and collecting a response.

mod allowance;
mod body;
mod continuation;
mod draft;
mod family;
mod fit;
mod found;
mod fragments;
mod image;
mod lenient;
mod markup;
mod media;
mod names;
mod outgoing;
mod recovery;
mod reply;
mod scan;
mod target;
mod tokens;
mod tools;
mod unknown;
mod writer;

pub(super) use self::allowance::{Allowance, ITEM, Place};
pub(super) use self::body::Node;
pub(super) use self::draft::{Draft, effort_name};
pub(super) use self::family::Family;
pub(super) use self::fit::AFTER_RESULTS;
pub(super) use self::image::true_type;
pub(super) use self::lenient::{Loose, Str};
pub(super) use self::media::{Kind, Media, Piece, Source, pieces};
pub(super) use self::names::{Renamed, digest};
pub(super) use self::outgoing::{Outgoing, encode};
pub(super) use self::reply::{Reply, Slot};
pub(super) use self::scan::Scan;
pub(super) use self::target::Target;
pub(super) use self::tokens::TokenDetails;
pub(super) use self::tools::Declaration;
pub(super) use self::unknown::{Gathered, Unknown};
pub(super) use self::writer::Writer;
use super::{Protocol, anthropic, chat, cloud, converse, gemini, responses};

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

fn write(draft: &mut Draft<'_>, stream: bool) {
    match draft.target.vendor.protocol {
        Protocol::OpenAiChat => chat::write(draft, stream),
        Protocol::OpenAiResponses => responses::write(draft, stream),
        Protocol::Anthropic => anthropic::write(draft, stream),
        Protocol::Gemini => gemini::write(draft),
        Protocol::BedrockConverse => converse::write(draft),
    }
    cloud::address(draft);
}

pub(super) fn decoder(target: &Target) -> Box<dyn Decoder> {
    match target.vendor.protocol {
        Protocol::OpenAiChat => Box::<chat::Reader>::default(),
        Protocol::OpenAiResponses => Box::<responses::Reader>::default(),
        Protocol::Anthropic => Box::<anthropic::Reader>::default(),
        Protocol::Gemini => Box::<gemini::Reader>::default(),
        Protocol::BedrockConverse => Box::new(converse::Reader::new(&target.known_as)),
    }
}
