//! How compaction has shortened a conversation, as positions in it and no second copy.

use serde::{Deserialize, Serialize};

use super::{List, Message, Role};

/// The conversation in four stretches, each up to the position of that name: `summarized`,
/// `cleared`, `clipped`, and the rest, which is as it was.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Shortening {
    /// How many of the conversation's messages come before the history that holds this.
    pub(super) skipped: usize,
    pub(crate) summarized: usize,
    /// The user's messages in the first stretch that stay.
    pub(crate) pinned: Vec<usize>,
    /// The summary and the record of calls, which stand for the rest of that stretch.
    pub(crate) note: Option<Message>,
    pub(crate) cleared: usize,
    pub(crate) clipped: usize,
    /// How much text a clipped result keeps.
    pub(crate) clip_bytes: usize,
    /// The model has tools to read what is cleared or clipped.
    pub(crate) readable: bool,
}

impl Shortening {
    /// Whether it can be applied to `messages`, and parts no call from its result.
    pub(super) fn fits(&self, messages: &List<Message>) -> bool {
        let is_users = |message: &Message| message.role() == Role::User;
        self.skipped == 0
            && [self.summarized, self.cleared, self.clipped, messages.len()].is_sorted()
            && messages.get(self.summarized).is_none_or(|first| first.role() != Role::Tool)
            && self.pinned.is_sorted_by(|one, next| one < next)
            && self.pinned.iter().all(|&at| at < self.summarized && is_users(&messages[at]))
            && self.note.as_ref().map_or(self.summarized == 0, is_users)
    }
}
