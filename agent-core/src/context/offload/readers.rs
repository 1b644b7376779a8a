//! The tools that read a result again. What they give is never offloaded.

use std::fmt::Write as _;
use std::future::ready;

use schemars::JsonSchema;
use serde::Deserialize;

use super::how_to_read;
use crate::context::built_in;
use crate::message::{Content, Message, prefix, suffix};
use crate::tool::{Context, RawTool, Tool, ToolError};

pub(crate) const READER_NAMES: [&str; 2] = ["read_result", "search_result"];

/// Left of an answer for the line that says where it stands.
const NOTE_BYTES: usize = 150;
/// Shown on each side of a match.
const AROUND_BYTES: usize = 120;

#[derive(Deserialize, JsonSchema)]
struct Read {
    /// The handle that the result's note gives.
    handle: String,
    /// The byte to begin at.
    #[serde(default)]
    offset: usize,
    /// How many bytes to read. By default, as many as one answer holds.
    length: Option<usize>,
}

#[derive(Deserialize, JsonSchema)]
struct Search {
    /// The handle that the result's note gives.
    handle: String,
    /// The exact text to find. The case of A to Z does not matter.
    #[schemars(length(min = 1, max = 100))]
    text: String,
    /// The byte to begin at.
    #[serde(default)]
    offset: usize,
}

/// The two tools, whose answers have at most `limit` bytes.
pub(crate) fn readers(limit: usize) -> [RawTool; 2] {
    let ([read_name, search_name], room) = (READER_NAMES, limit - NOTE_BYTES);
    let read = Tool::new(
        read_name,
        "Read a part of an earlier result that was too large to show, or has been cleared.",
        move |ctx, wanted: Read| {
            ready(open(&ctx, &wanted.handle).map(|it| read(&it, &wanted, room)))
        },
    );
    let search = Tool::new(
        search_name,
        "Find text in an earlier result that was too large to show, or has been cleared.",
        move |ctx, wanted: Search| {
            ready(open(&ctx, &wanted.handle).map(|it| search(&it, &wanted, room)))
        },
    );
    [read.erase(), search.erase()].map(built_in)
}

fn open(ctx: &Context, handle: &str) -> Result<String, ToolError> {
    let mut results = ctx.messages().iter().rev().flat_map(Message::results);
    let result = results.find(|result| result.call_id() == handle.trim().trim_matches('`'));
    // A history that was put together anew, as a browser's is, has only what the model was shown.
    let whole = result.and_then(|result| {
        let text = Content::join_text(result.whole());
        (!text.contains(&how_to_read(result.call_id()))).then_some(text)
    });
    whole.ok_or_else(|| {
        ToolError::feedback(
            "This conversation has no result with that handle, or no longer has it.",
        )
    })
}

fn read(text: &str, wanted: &Read, room: usize) -> String {
    let start = prefix(text, wanted.offset).len();
    // Any character fits in four bytes, so reading on always gets further.
    let part = prefix(&text[start..], wanted.length.unwrap_or(room).clamp(4, room));
    format!("[Bytes {start} to {} of {}]\n{part}", start + part.len(), text.len())
}

fn search(text: &str, wanted: &Search, room: usize) -> String {
    let (start, needle) = (prefix(text, wanted.offset).len(), wanted.text.to_ascii_lowercase());
    let haystack = text[start..].to_ascii_lowercase();
    let mut matches = haystack.match_indices(&needle).map(|(at, _)| start + at);
    let (mut answer, mut line, mut counted_to) = (String::new(), 1, 0);
    while let Some(at) = matches.next() {
        line += text[counted_to..at].matches('\n').count();
        counted_to = at;
        let before = suffix(&text[..at], AROUND_BYTES).rsplit('\n').next().unwrap_or_default();
        let (found, rest) = text[at..].split_at(needle.len());
        let after = prefix(rest, AROUND_BYTES).lines().next().unwrap_or_default();
        let entry = format!("Line {line}, byte {at}: {before}{found}{after}\n");
        if answer.len() + entry.len() > room {
            let more = 1 + matches.count();
            let _ = write!(answer, "[{more} more matches. Search on with the offset {at}.]");
            break;
        }
        answer.push_str(&entry);
    }
    if answer.is_empty() { "The text was not found.".into() } else { answer }
}
