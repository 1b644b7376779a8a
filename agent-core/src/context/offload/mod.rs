//! Large results: what the model sees in their place, and the tools that read the rest.
//!
//! The whole of a result stays beside its preview in the conversation, and a handle is the id of its
//! call. So a handle can open nothing but this conversation's results.

mod readers;
mod shape;

use std::sync::Arc;

pub(crate) use readers::{READER_NAMES, readers};

use crate::message::{CallId, Content, prefix, suffix};

/// Below this, the note would take the place of the start and the end.
pub(crate) const LEAST_OFFLOADED: usize = 1_000;
const LONGEST_EXCERPT: usize = 1_000;

/// What the model sees of `content`, if that has more than `limit` bytes of text. Media stays.
pub(crate) fn preview(content: &[Content], call: &CallId, limit: usize) -> Option<Arc<[Content]>> {
    if content.iter().filter_map(Content::as_text).map(str::len).sum::<usize>() <= limit {
        return None;
    }
    let text = Content::join_text(content);
    let excerpt = (limit / 5).min(LONGEST_EXCERPT);
    let (start, end) = (prefix(&text, excerpt), suffix(&text, excerpt));
    let preview = format!(
        "{start}\n[Bytes {} to {} of {} are not shown. The whole is {}. {}]\n{end}",
        start.len(),
        text.len() - end.len(),
        text.len(),
        shape::describe(&text),
        how_to_read(call),
    );
    let media = content.iter().filter(|piece| piece.as_text().is_none()).cloned();
    Some([preview.into()].into_iter().chain(media).collect())
}

pub(super) fn how_to_read(call: &CallId) -> String {
    let [read, search] = READER_NAMES;
    format!("Use `{read}` or `{search}` with the handle `{call}`.")
}
