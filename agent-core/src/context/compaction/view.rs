//! The short form of a conversation, made from the whole and its [`Shortening`].

use std::sync::Arc;

use super::edit::split_edit;
use super::ledger::short_arguments;
use crate::context::offload::how_to_read;
use crate::context::size::Size;
use crate::message::{
    Content, EDIT_NOTE, History, Message, ResultStatus, Shortening, ToolResult, prefix, suffix,
};

/// A result this small costs little more than the note in its place.
const SMALL_TOKENS: u64 = 60;
/// Of a cleared result. An id or a verdict usually comes first.
const KEPT_BYTES: usize = 60;
/// A result that is clipped to this loses its media too.
pub(super) const LEAST_CLIP_BYTES: usize = 300;

/// What the model is sent of `history`.
pub(crate) fn short(history: &History) -> History {
    match history.fitting_shortening() {
        Some(shortening) => shortened(history, shortening).collect(),
        None => History::from((**history).clone()),
    }
}

pub(super) fn shortened<'a>(
    history: &'a History,
    how: &'a Shortening,
) -> impl Iterator<Item = Message> + 'a {
    let pinned = how.pinned.iter().map(|&at| &history[at]).chain(&how.note).cloned();
    pinned.chain((how.summarized..history.len()).map(|at| shown(history, how, at)))
}

/// The message at `at`, which is not among the summarized ones.
pub(super) fn shown(history: &History, how: &Shortening, at: usize) -> Message {
    let (message, readable) = (&history[at], how.readable);
    if at < how.cleared {
        replaced(message, (0, readable), |result| cleared(result, readable))
    } else if at < how.clipped {
        let bytes = how.clip_bytes.max(LEAST_CLIP_BYTES);
        replaced(message, (bytes, readable), |result| clipped(result, bytes, readable))
    } else {
        message.clone()
    }
}

/// `message` with the results that `change` has other content for. The message keeps the answer, so
/// that each request has the same value, and with it the bytes that a provider has made of it.
fn replaced(
    message: &Message,
    (bytes, readable): (usize, bool),
    change: impl Fn(&ToolResult) -> Option<Arc<[Content]>>,
) -> Message {
    struct Replacement(Option<Message>);

    if message.results().is_empty() {
        return message.clone();
    }
    let key = (bytes as u64) << 1 | u64::from(readable);
    let Replacement(replacement) = message.cache().get_or_init(key, || {
        let mut has_changed = false;
        let results = Vec::from_iter(message.results().iter().map(|original| {
            let mut result = original.clone();
            if let Some(content) = change(original) {
                result.whole = readable.then(|| original.whole().clone());
                (result.content, result.loads_tools, has_changed) = (content, false, true);
            }
            result
        }));
        Replacement(has_changed.then(|| Message::tool(results)))
    });
    replacement.as_ref().unwrap_or(message).clone()
}

fn cleared(result: &ToolResult, readable: bool) -> Option<Arc<[Content]>> {
    const CLEARED: &str = "… [The rest was cleared to save space.";
    let (edited, content) = split_edit(result);
    let text = Content::join_text(content);
    if Size::of_content(content).likely <= SMALL_TOKENS || is_note(&text, CLEARED) {
        return None;
    }
    let note = format!("{}{CLEARED}{}]", prefix(&text, KEPT_BYTES), advice(result, readable));
    Some(edit_note(edited).chain([note.into()]).collect())
}

fn edit_note(edited: Option<&str>) -> impl Iterator<Item = Content> {
    edited.map(|arguments| format!("{EDIT_NOTE}{}.", short_arguments(arguments)).into()).into_iter()
}

/// A short history, given to a later run, has results that are cleared already.
fn is_note(text: &str, note: &str) -> bool {
    text.len() < 1_000 && text.contains(note)
}

fn clipped(result: &ToolResult, bytes: usize, readable: bool) -> Option<Arc<[Content]>> {
    let (edited, content) = split_edit(result);
    let text = Content::join_text(content);
    let media = || result.content().iter().filter(|piece| piece.as_text().is_none());
    let keeps_media = bytes > LEAST_CLIP_BYTES || media().next().is_none();
    if text.len() <= bytes + LEAST_CLIP_BYTES && keeps_media {
        return None;
    }
    let start = prefix(&text, bytes / 2);
    let end = suffix(&text[start.len()..], bytes / 2);
    let note = format!(
        "{start}\n[Part of this result is left out, since all {} bytes{} do not fit.{}]\n{end}",
        text.len(),
        if keeps_media { "" } else { " and its media" },
        advice(result, readable),
    );
    let media = media().filter(|_| keeps_media).cloned();
    Some(edit_note(edited).chain([note.into()]).chain(media).collect())
}

/// Providers are not sent a result's status, and the words that told it may be gone.
fn advice(result: &ToolResult, readable: bool) -> String {
    let status = match result.status() {
        ResultStatus::Success => "",
        ResultStatus::Unknown => " The call may or may not have taken effect.",
        ResultStatus::Error => " The call failed.",
        ResultStatus::Denied | ResultStatus::Skipped => " The call did not run.",
    };
    if readable { format!("{status} {}", how_to_read(result.call_id())) } else { status.into() }
}
