//! What a run knows of its compactions. Where they cut is in its history.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Snapshot, State};
use crate::context::short;
use crate::message::{History, Shortening, Usage};

/// The latest compaction.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(in crate::run) struct Compacted {
    /// From 1.
    pub(in crate::run) number: usize,
    /// The step whose request it made room for.
    pub(in crate::run) step: usize,
    /// The window that the provider's refusals have shown.
    pub(in crate::run) ceiling: Option<u64>,
    pub(in crate::run) tokens_before: u64,
    pub(in crate::run) tokens_after: u64,
    pub(in crate::run) summary: Option<String>,
    pub(in crate::run) usage: Usage,
}

impl State {
    /// Makes `messages` what the model is sent in place of the history, and of any cut in that.
    pub(in crate::run) fn carry(&mut self, messages: History) {
        self.history.shortening = None;
        self.carried.messages = Some(messages);
    }

    pub(in crate::run) fn shorten(&mut self, shortening: Option<Arc<Shortening>>) {
        self.carried.messages.as_mut().unwrap_or(&mut self.history).shortening = shortening;
    }

    /// What the model is sent next.
    pub(in crate::run) fn short_messages(&self) -> History {
        short(self.current_messages())
    }

    /// Whether the latest compaction was for the step that is about to begin.
    pub(in crate::run) fn has_just_compacted(&self) -> bool {
        self.compacted.as_ref().is_some_and(|last| last.step == self.step_number())
    }

    /// What `prepare_step` gave for the coming request has been compacted. The hook's next answer would
    /// undo that and is not used, so nothing that it has not seen may join the request.
    pub(in crate::run) fn are_messages_settled(&self) -> bool {
        self.has_just_compacted() && self.carried.messages.is_some()
    }
}

impl Snapshot {
    /// As [`messages`](Self::messages), and as short as compaction and `prepare_step` have made it.
    pub fn short_messages(&self) -> History {
        let (mut messages, whole) = (self.0.short_messages(), self.messages());
        messages.extend(whole.iter().skip(self.0.history.len()).cloned());
        self.0.vouch_for(messages, &whole)
    }
}
