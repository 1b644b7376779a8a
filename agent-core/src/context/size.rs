//! How many tokens a request has, without a tokenizer.

use std::iter::Sum;
use std::ops::Add;

use serde::{Deserialize, Serialize};

use crate::message::{Content, Message, Part, ProviderData};
use crate::model::{ModelRequest, ToolSpec};

/// For the role, ids and brackets around a message, a call, a result or a tool.
const FRAME: Size = Size { likely: 12, most: 40 };
/// For what providers add to explain tools to the model.
const PREAMBLE: Size = Size { likely: 0, most: 1_000 };
const IMAGE: Size = Size { likely: 1_600, most: 8_000 };
/// For a file whose bytes are elsewhere.
const UNSEEN: Size = Size { likely: 4_000, most: 50_000 };
/// Keeps what a provider adds to a small request from counting as a dense script.
const DAMPING: f64 = 200.0;

/// A number of tokens, by the text alone.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Size {
    pub(crate) likely: u64,
    /// No tokenizer makes more than one token of a byte.
    pub(crate) most: u64,
}

impl Size {
    /// Four letters make a token, as do two digits or signs, or one Chinese character.
    pub(crate) fn of_text(text: &str) -> Self {
        let twelfths = text.bytes().map(|byte| match byte {
            b'a'..=b'z' | b'A'..=b'Z' | b' ' => 3,
            0x80.. => 4,
            _ => 6,
        });
        Self { likely: twelfths.sum::<u64>().div_ceil(12), most: text.len() as u64 }
    }

    pub(crate) fn of_message(message: &Message) -> Self {
        *message.cache().get_or_init(0, || {
            let results = message.results().iter().map(|it| FRAME + Self::of_content(it.content()));
            let parts = message.parts().iter().map(Self::of_part);
            FRAME + Self::of_content(message.content()) + results.chain(parts).sum()
        })
    }

    pub(crate) fn of_messages<'a>(messages: impl IntoIterator<Item = &'a Message>) -> Self {
        messages.into_iter().map(Self::of_message).sum()
    }

    /// All of `request` but its messages.
    pub(crate) fn of_setup(request: &ModelRequest) -> Self {
        let instructions = request.instructions.as_ref().map(|instructions| {
            *instructions.cache().get_or_init(0, || Self::of_text(instructions.as_str()))
        });
        let tools =
            request.tools.cache().get_or_init(0, || request.tools.iter().map(Self::of_spec).sum());
        let preamble = (!request.tools.is_empty()).then_some(PREAMBLE);
        [instructions, preamble, request.output().map(Self::of_spec)]
            .into_iter()
            .flatten()
            .sum::<Self>()
            + *tools
    }

    pub(super) fn of_content(content: &[Content]) -> Self {
        let sizes = content.iter().map(|piece| match piece {
            Content::Binary(media) => Self::of_media(media.media_type(), Some(media.data())),
            Content::File(file) => Self::of_media(file.media_type(), None),
            Content::Url(url) => Self::of_media(url.media_type(), None),
            text => Self::of_text(text.as_text().unwrap_or_default()),
        });
        sizes.sum()
    }

    fn of_media(media_type: &str, data: Option<&[u8]>) -> Self {
        match data {
            _ if media_type.starts_with("image/") => IMAGE,
            None => UNSEEN,
            Some(data) => match str::from_utf8(data) {
                Ok(text) => Self::of_text(text),
                Err(_) => IMAGE + Self { likely: data.len() as u64 / 40, most: data.len() as u64 },
            },
        }
    }

    fn of_part(part: &Part) -> Self {
        let of_data =
            |data: Option<&ProviderData>| Self::of_text(data.map_or("", |it| it.data().as_str()));
        match part {
            Part::Text(text) => Self::of_text(text.text()),
            // Its data is a signature, or the same reasoning in a cipher.
            Part::Reasoning(reasoning) => {
                let (text, data) =
                    (Self::of_text(reasoning.text()), of_data(reasoning.provider_data()));
                Self { likely: text.likely.max(data.likely / 2), most: text.most + data.most }
            }
            Part::ToolCall(call) => {
                FRAME + Self::of_text(call.name()) + Self::of_text(call.arguments())
            }
            Part::Binary(media) => Self::of_media(media.media_type(), Some(media.data())),
            Part::ProviderCall(item) | Part::ProviderResult(item) => {
                of_data(Some(item.provider_data()))
            }
        }
    }

    fn of_spec(spec: &ToolSpec) -> Self {
        *spec.cache().get_or_init(0, || {
            let documents = spec.examples().iter().chain([spec.schema().as_value()]);
            let documents = documents.map(|it| Self::of_text(&it.to_string())).sum();
            FRAME + Self::of_text(spec.name()) + Self::of_text(spec.description()) + documents
        })
    }
}

impl Add for Size {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            likely: self.likely.saturating_add(other.likely),
            most: self.most.saturating_add(other.most),
        }
    }
}

impl Sum for Size {
    fn sum<I: Iterator<Item = Self>>(sizes: I) -> Self {
        sizes.fold(Self::default(), Add::add)
    }
}

/// A provider's count of a request's tokens, beside our own.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct Count {
    pub(crate) tokens: u64,
    pub(crate) size: Size,
    /// Requests with the same one have the same model and setup, and each extends those before it.
    pub(crate) lineage: u32,
}

impl Count {
    /// How many of the provider's tokens make one of ours.
    pub(crate) fn density(&self) -> f64 {
        ((self.tokens as f64 + DAMPING) / (self.size.likely as f64 + DAMPING)).clamp(0.5, 6.0)
    }

    /// The likely and the greatest number of tokens in a later request.
    pub(crate) fn estimate(&self, size: Size, lineage: Option<u32>) -> Size {
        if lineage != Some(self.lineage) || size.most < self.size.most {
            return Size { likely: (size.likely as f64 * self.density()) as u64, ..size };
        }
        // What was added may be in a denser script than what came before.
        let likely = size.likely.saturating_sub(self.size.likely) as f64 * self.density().max(1.0);
        Size { likely: likely as u64, most: size.most - self.size.most }
            + Size { likely: self.tokens, most: self.tokens }
    }
}
