use std::collections::HashSet;

use crate::message::{CallId, History};
use crate::run::state::ID_SEPARATOR;

const MAX_LENGTH: usize = 256;

/// Gives the calls of one response ids that the conversation has not used.
///
/// The same calls always get the same ids, so those in a stream's deltas match the final ones.
pub(super) struct Ids<'a> {
    history: &'a History,
    step: usize,
    given: Vec<CallId>,
    /// The number of the last id that was made up.
    number: usize,
}

impl<'a> Ids<'a> {
    pub(super) fn new(history: &'a History, step: usize) -> Self {
        Self { history, step, given: Vec::new(), number: 0 }
    }

    /// The id of the next call: the provider's own where that is usable.
    pub(super) fn assign(&mut self, wanted: &CallId) -> CallId {
        let text = wanted.as_str();
        let legible = (1..=MAX_LENGTH).contains(&text.len())
            && text.chars().all(|c| c.is_ascii_graphic() && c != ID_SEPARATOR);
        let usable = legible && self.used().all(|used| used != wanted);
        let id = if usable { wanted.clone() } else { self.make_up() };
        self.given.push(id.clone());
        id
    }

    pub(super) fn given(&self) -> &[CallId] {
        &self.given
    }

    /// A client's history may hold any number of ids like ours, so none is tried twice.
    fn make_up(&mut self) -> CallId {
        let prefix = format!("call_{}_", self.step);
        let taken: HashSet<_> =
            self.used().filter_map(|id| id.as_str().strip_prefix(&prefix)).collect();
        let mut number = self.number.max(self.given.len()) + 1;
        while taken.contains(&*number.to_string()) {
            number += 1;
        }
        self.number = number;
        format!("{prefix}{number}").into()
    }

    fn used(&self) -> impl Iterator<Item = &CallId> {
        let answered = self.history.iter().flat_map(|message| message.results());
        self.given.iter().chain(answered.map(|result| result.call_id()))
    }
}
