//! Converse's forms of media, and its rules for documents.

use serde_json::{Value, json};

use super::Line;
use crate::message::{Content, Message};
use crate::provider::wire::{Media, Piece, Source, Target, Writer, pieces, true_type};

const MOST_DOCUMENTS: usize = 5;

/// The kind of block and the format for each media type. Text files are sent as text.
const FORMATS: [(&str, &str, &str); 14] = [
    ("image/png", "image", "png"),
    ("image/jpeg", "image", "jpeg"),
    ("image/gif", "image", "gif"),
    ("image/webp", "image", "webp"),
    ("application/pdf", "document", "pdf"),
    ("application/msword", "document", "doc"),
    ("application/vnd.openxmlformats-officedocument.wordprocessingml.document", "document", "docx"),
    ("application/vnd.ms-excel", "document", "xls"),
    ("application/vnd.openxmlformats-officedocument.spreadsheetml.sheet", "document", "xlsx"),
    ("video/mp4", "video", "mp4"),
    ("video/mpeg", "video", "mpeg"),
    ("video/quicktime", "video", "mov"),
    ("video/webm", "video", "webm"),
    ("video/x-matroska", "video", "mkv"),
];

fn format(media_type: &str) -> Option<(&'static str, &'static str)> {
    let media_type = media_type.split(';').next().unwrap_or_default().trim();
    let known = FORMATS.iter().find(|(known, ..)| known.eq_ignore_ascii_case(media_type));
    known.map(|(_, kind, format)| (*kind, *format))
}

/// The kinds of block that the media of a message are.
pub(super) fn kinds(message: &Message) -> impl Iterator<Item = &'static str> {
    let in_results = message.results().iter().flat_map(|result| result.content());
    message.content().iter().chain(in_results).filter_map(|content| match content {
        Content::Binary(binary) => Some(format(true_type(binary.media_type(), binary.data()))?.0),
        Content::Url(url) if url.url().starts_with("s3://") => Some(format(url.media_type())?.0),
        _ => None,
    })
}

fn native(media: &Media<'_>, target: &Target) -> Option<Value> {
    let is_nova = Line::of(&target.known_as) == Line::Nova;
    let (kind, format) =
        format(&media.media_type).filter(|(kind, _)| is_nova || *kind != "video")?;
    let source = match media.source {
        Source::Bytes(bytes) => json!({ "bytes": Media::base64(bytes) }),
        Source::Url(uri) if is_nova && uri.starts_with("s3://") => {
            json!({ "s3Location": { "uri": uri } })
        }
        Source::Url(_) | Source::File(_) => return None,
    };
    let mut block = json!({ "format": format, "source": source });
    if kind == "document" {
        block["name"] = media.file_name.unwrap_or_default().into();
    }
    Some(json!({ kind: block }))
}

pub(super) fn is(piece: &Piece<'_>, kind: &str) -> bool {
    matches!(piece, Piece::Native(block) if block.get(kind).is_some())
}

/// The documents of one request, which must be few and have names that differ.
#[derive(Default)]
pub(super) struct Documents {
    /// How many of the earliest are left out.
    surplus: usize,
    seen: usize,
}

impl Documents {
    pub(super) fn of<'a>(messages: impl Iterator<Item = &'a Message>) -> Self {
        let count = messages.flat_map(kinds).filter(|kind| *kind == "document").count();
        Self { surplus: count.saturating_sub(MOST_DOCUMENTS), seen: 0 }
    }

    /// `content` as pieces, of which some are not blank.
    pub(super) fn pieces<'a>(
        &mut self,
        content: &'a [Content],
        out: &mut Writer<'_>,
    ) -> Vec<Piece<'a>> {
        let mut pieces = pieces(content, out, native);
        for piece in &mut pieces {
            let Piece::Native(block) = piece else { continue };
            let Some(name) = block.pointer_mut("/document/name") else { continue };
            self.seen += 1;
            if self.seen > self.surplus {
                *name = legal_name(name.as_str().unwrap_or_default(), self.seen).into();
            } else {
                out.warn(format!(
                    "Bedrock takes {MOST_DOCUMENTS} documents, so earlier ones were left out"
                ));
                *piece =
                    Piece::Text("[Missing here: a document, which cannot be shown to you.]".into());
            }
        }
        if pieces.iter().all(Piece::is_blank) {
            pieces.push(Piece::Text("(empty)".into()));
        }
        pieces
    }
}

fn legal_name(file_name: &str, number: usize) -> String {
    let words = crate::message::prefix(file_name, 150)
        .split(|c: char| !c.is_ascii_alphanumeric() && c != '-');
    let words = Vec::from_iter(words.filter(|word| !word.is_empty())).join(" ");
    format!("{} ({number})", if words.is_empty() { "Document" } else { &words })
}
