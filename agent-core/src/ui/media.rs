//! Keeping a conversation's media within what providers take in one request.

use std::cell::Cell;
use std::collections::{HashMap, VecDeque};

use crate::message::{Content, History, Message, Part, Role, ToolResult};
use crate::model::ModelErrorKind;
use crate::run::RunErrorKind;

const MAX_BYTES: usize = 8 << 20;
const MAX_FILES: usize = 64;
const LONG_TEXT: usize = 64 << 10;

pub(super) const MISSING: &str = "[Something here was too large or unreadable, and is left out.]";

/// `history` with notes in place of its oldest media, if it has over 8 MiB or 64 files of it.
///
/// It then goes down to half of that, so that the next requests begin as this one does. If the run
/// before ended with a `failure` that media can cause, all of it goes, and each text of over
/// 64 KiB: they would fail every turn.
pub fn fit_media(history: &History, failure: Option<&RunErrorKind>) -> Option<History> {
    if failure.is_some_and(may_be_the_cause) {
        return without_suspects(history);
    }
    match excess(history) {
        0 => None,
        count => without_first(history, count),
    }
}

pub(super) fn may_be_the_cause(failure: &RunErrorKind) -> bool {
    use ModelErrorKind::{BadRequest, ContextTooLong};
    matches!(failure, RunErrorKind::Model(it) if matches!(it.kind(), BadRequest | ContextTooLong))
}

fn size(content: &Content) -> Option<usize> {
    match content {
        Content::Binary(binary) => Some(binary.data().len()),
        Content::Url(_) | Content::File(_) => Some(0),
        Content::Text(_) | Content::Json(_) => None,
    }
}

fn sizes(message: &Message) -> impl Iterator<Item = usize> {
    let given = message.results().iter().flat_map(ToolResult::content).chain(message.content());
    given.filter_map(size).chain(message.parts().iter().filter_map(|part| match part {
        Part::Binary(binary) => Some(binary.data().len()),
        _ => None,
    }))
}

/// How many files must go. Those of a message that is yet to be answered stay.
fn excess(history: &History) -> usize {
    let (mut kept, mut bytes, mut dropped) = (VecDeque::new(), 0, 0);
    for message in history {
        if bytes > MAX_BYTES || kept.len() > MAX_FILES {
            while bytes > MAX_BYTES / 2 || kept.len() > MAX_FILES / 2 {
                bytes -= kept.pop_front().unwrap_or(bytes);
                dropped += 1;
            }
        }
        for size in sizes(message) {
            bytes += size;
            kept.push_back(size);
        }
    }
    dropped
}

fn without_first(history: &History, count: usize) -> Option<History> {
    let mut left = count;
    let mut is_due = || left.checked_sub(1).map(|rest| left = rest).is_some();
    without(history, |content| size(content).is_some() && is_due())
}

/// `history` without all that may be why a provider refused it; `None` if it has nothing such.
pub(super) fn without_suspects(history: &History) -> Option<History> {
    without(history, |content| match content {
        Content::Text(text) => text.len() > LONG_TEXT,
        Content::Json(json) => json.as_str().len() > LONG_TEXT,
        _ => true,
    })
}

/// `None` if nothing `goes`.
fn without(history: &History, mut goes: impl FnMut(&Content) -> bool) -> Option<History> {
    let changes = Cell::new(0_usize);
    let mut goes = |content: &Content| {
        let it_goes = goes(content);
        changes.set(changes.get() + usize::from(it_goes));
        it_goes
    };
    let (mut fitted, mut calls) = (History::new(), HashMap::new());
    for message in history {
        let before = changes.get();
        let changed = match message.role() {
            Role::Assistant => Message::assistant(message.parts().iter().map(|part| match part {
                Part::Binary(file) if goes(&file.clone().into()) => Part::text(MISSING),
                part => part.clone(),
            })),
            Role::Tool => Message::tool(message.results().iter().map(|result| {
                let Some(&call) = calls.get(result.call_id()) else { return result.clone() };
                ToolResult::new(call, result.status(), noted(result.content(), &mut goes))
            })),
            _ => Message::user(noted(message.content(), &mut goes)),
        };
        fitted.push(if changes.get() == before { message.clone() } else { changed });
        calls = message.tool_calls().map(|call| (call.id(), call)).collect();
    }
    (changes.get() > 0).then_some(fitted)
}

fn noted(content: &[Content], goes: &mut impl FnMut(&Content) -> bool) -> Vec<Content> {
    content.iter().map(|it| if goes(it) { MISSING.into() } else { it.clone() }).collect()
}
