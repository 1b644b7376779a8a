//! Images, documents and files: natively where the protocol has a form for them, as text where
//! they are text, and otherwise as a note to the model with a warning to the caller.

use std::borrow::Cow;

use base64::prelude::{BASE64_STANDARD, Engine as _};
use serde_json::Value;

use super::{Target, Writer, image};
use crate::message::{Content, ResultStatus, ToolResult};
use crate::provider::Quirk;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    Image,
    Audio,
    Pdf,
    Text,
    Other,
}

#[derive(Clone, Copy)]
pub(crate) enum Source<'a> {
    Bytes(&'a [u8]),
    Url(&'a str),
    /// The id of a file that this provider holds.
    File(&'a str),
}

pub(crate) struct Media<'a> {
    /// In lower case, without parameters.
    pub(crate) media_type: String,
    pub(crate) kind: Kind,
    pub(crate) source: Source<'a>,
    pub(crate) file_name: Option<&'a str>,
}

impl<'a> Media<'a> {
    fn new(media_type: &str, source: Source<'a>, file_name: Option<&'a str>) -> Self {
        let media_type = media_type.split(';').next().unwrap_or_default().trim().to_lowercase();
        let kind = match media_type.split_once('/').unwrap_or_default() {
            ("text", _) | (_, "json" | "xml" | "yaml" | "toml") => Kind::Text,
            (_, subtype) if subtype.ends_with("+json") || subtype.ends_with("+xml") => Kind::Text,
            ("image", _) => Kind::Image,
            ("audio", _) => Kind::Audio,
            (_, "pdf") => Kind::Pdf,
            _ => Kind::Other,
        };
        Self { media_type, kind, source, file_name }
    }

    /// Whether this is an image of a type that OpenAI and Anthropic read.
    pub(crate) fn is_common_image(&self) -> bool {
        matches!(&*self.media_type, "image/png" | "image/jpeg" | "image/gif" | "image/webp")
    }

    pub(crate) fn base64(bytes: &[u8]) -> String {
        BASE64_STANDARD.encode(bytes)
    }

    /// The URL, which for bytes is a data URL. An uploaded file has none.
    pub(crate) fn url(&self) -> Option<String> {
        match self.source {
            Source::Bytes(bytes) => {
                let mut url = format!("data:{};base64,", self.media_type);
                BASE64_STANDARD.encode_string(bytes, &mut url);
                Some(url)
            }
            Source::Url(url) => Some(url.to_owned()),
            Source::File(_) => None,
        }
    }
}

/// One piece of a prompt or result, ready to write.
pub(crate) enum Piece<'a> {
    Text(Cow<'a, str>),
    /// Media in the protocol's own form.
    Native(Value),
}

impl Piece<'_> {
    pub(crate) fn is_native(&self) -> bool {
        matches!(self, Self::Native(_))
    }

    pub(crate) fn is_blank(&self) -> bool {
        matches!(self, Self::Text(text) if text.trim().is_empty())
    }

    /// The text of `pieces`, a line each.
    pub(crate) fn join(pieces: &[Self]) -> Cow<'_, str> {
        if let [Self::Text(text)] = pieces {
            return Cow::Borrowed(text);
        }
        let texts = pieces.iter().filter_map(|piece| match piece {
            Self::Text(text) => Some(&**text),
            Self::Native(_) => None,
        });
        texts.collect::<Vec<_>>().join("\n").into()
    }

    /// The text of a result, for a protocol that has no other way to mark a failure.
    pub(crate) fn result_text<'a>(pieces: &'a [Self], result: &ToolResult) -> Cow<'a, str> {
        let text = Self::join(pieces);
        let unmarked = result.status() == ResultStatus::Error && !text.starts_with("Error");
        if unmarked { format!("Error: {text}").into() } else { text }
    }

    /// Moves the media that a result cannot hold to `attachments`, which go in a user message of
    /// their own. Both ends get a label that ties them together.
    pub(crate) fn detach(
        pieces: &mut [Self],
        call_id: &str,
        attachments: &mut Vec<Self>,
        must_move: fn(&Self) -> bool,
    ) {
        for (piece, number) in pieces.iter_mut().filter(|piece| must_move(piece)).zip(1..) {
            let label = format!("Attachment {number} of the result of call {call_id}");
            let pointer = Self::Text(format!("[{label} is in the next user message.]").into());
            let media = std::mem::replace(piece, pointer);
            attachments.extend([Self::Text(format!("{label}:").into()), media]);
        }
    }

    /// Writes `pieces` as list items. `open_text` is a text block up to its string.
    pub(crate) fn write_all(pieces: &[Self], open_text: &str, out: &mut Writer<'_>) {
        for piece in pieces.iter().filter(|piece| !piece.is_blank()) {
            match piece {
                Self::Text(text) => out.item().raw(open_text).json(&**text).raw("}"),
                Self::Native(media) => out.item().json(media),
            };
        }
    }
}

/// `content` as pieces. `native` gives the protocol's form of some media, if it has one.
pub(crate) fn pieces<'a>(
    content: &'a [Content],
    out: &mut Writer<'_>,
    native: fn(&Media<'_>, &Target) -> Option<Value>,
) -> Vec<Piece<'a>> {
    content.iter().map(|content| piece(content, out, native)).collect()
}

fn piece<'a>(
    content: &'a Content,
    out: &mut Writer<'_>,
    native: fn(&Media<'_>, &Target) -> Option<Value>,
) -> Piece<'a> {
    let vendor = out.target.vendor.provider();
    let media = match content {
        Content::Text(text) => return Piece::Text(text.into()),
        Content::Json(json) => return Piece::Text(json.as_str().into()),
        Content::Binary(binary) => {
            let media_type = image::true_type(binary.media_type(), binary.data());
            Media::new(media_type, Source::Bytes(binary.data()), binary.file_name())
        }
        Content::Url(url) => Media::new(url.media_type(), Source::Url(url.url()), None),
        Content::File(file) if file.provider() == vendor => {
            Media::new(file.media_type(), Source::File(file.id()), file.file_name())
        }
        Content::File(file) => {
            let what =
                file.file_name().map_or("a file".into(), |name| format!("the file {name:?}"));
            return note(
                &format!("{what} uploaded to {} ({})", file.provider(), file.media_type()),
                out,
            );
        }
    };
    if let Some(what) = oversized(&media, out.target) {
        return note(&what, out);
    }
    let is_refused = out.target.has(Quirk::TextOnly)
        || media.kind == Kind::Image && out.target.has(Quirk::NoImages);
    if !is_refused && let Some(native) = native(&media, out.target) {
        return Piece::Native(native);
    }
    let media_type = &media.media_type;
    match media.source {
        Source::Bytes(bytes) => match str::from_utf8(bytes) {
            Ok(text) if media.kind == Kind::Text => {
                let name = media.file_name.unwrap_or("A file");
                Piece::Text(format!("{name} ({media_type}):\n{text}").into())
            }
            _ => note(&format!("an attachment ({media_type})"), out),
        },
        Source::Url(_) => note(&format!("an attachment given by URL ({media_type})"), out),
        Source::File(_) => note(&format!("an uploaded file ({media_type})"), out),
    }
}

/// Describes an image that is past a limit of the model.
fn oversized(media: &Media<'_>, target: &Target) -> Option<String> {
    let (Kind::Image, Source::Bytes(bytes)) = (media.kind, media.source) else { return None };
    if let Some(most) = target.takes.image_bytes.filter(|most| bytes.len() > *most) {
        return Some(format!("an image of {} bytes (the limit is {most})", bytes.len()));
    }
    let (most, side) = (target.takes.image_side?, image::longest_side(bytes)?);
    (side > most).then(|| format!("an image with a side of {side} pixels (the limit is {most})"))
}

fn note(what: &str, out: &mut Writer<'_>) -> Piece<'static> {
    let vendor = out.target.vendor.name();
    out.warn(format!("{what} cannot be sent to {vendor}; the model was told that it is missing"));
    Piece::Text(format!("[Missing here: {what}, which cannot be shown to you.]").into())
}
