use std::collections::HashSet;

use crate::message::{CallId, History, Message, ToolResult};
use crate::run::state::ID_SEPARATOR;

const MAX_LENGTH: usize = 256;
/// So many ids are looked for in the history itself. For more, a set is worth its allocation.
const SEARCHES: usize = 4;

/// Gives the calls of one response ids that the conversation has not used.
///
/// The same calls always get the same ids, so those in a stream's deltas match the final ones.
pub(super) struct Ids<'a> {
    history: &'a History,
    step: usize,
    given: Vec<CallId>,
    searches: usize,
    /// The ids of the history and those given, once the searches are used up.
    used: HashSet<CallId>,
    /// The number of the last id that was made up.
    number: usize,
}

impl<'a> Ids<'a> {
    pub(super) fn new(history: &'a History, step: usize) -> Self {
        Self { history, step, given: Vec::new(), searches: 0, used: HashSet::new(), number: 0 }
    }

    /// The id of the next call: the provider's own where that is usable.
    pub(super) fn assign(&mut self, wanted: &CallId) -> CallId {
        let text = wanted.as_str();
        let legible = (1..=MAX_LENGTH).contains(&text.len())
            && text.chars().all(|c| c.is_ascii_graphic() && c != ID_SEPARATOR);
        let usable = legible && !self.is_used(wanted);
        let id = if usable { wanted.clone() } else { self.make_up() };
        if self.searches > SEARCHES {
            self.used.insert(id.clone());
        }
        self.given.push(id.clone());
        id
    }

    pub(super) fn given(&self) -> &[CallId] {
        &self.given
    }

    /// A client's history may hold any number of ids like ours, so none is tried twice.
    fn make_up(&mut self) -> CallId {
        self.number = self.number.max(self.given.len());
        loop {
            self.number += 1;
            let id = format!("call_{}_{}", self.step, self.number).into();
            if !self.is_used(&id) {
                return id;
            }
        }
    }

    fn is_used(&mut self, id: &CallId) -> bool {
        let answered = self.history.iter().flat_map(Message::results).map(ToolResult::call_id);
        let mut used = self.given.iter().chain(answered);
        self.searches += 1;
        if self.searches <= SEARCHES {
            return used.any(|used| used == id);
        }
        if self.searches == SEARCHES + 1 {
            self.used.extend(used.cloned());
        }
        self.used.contains(id)
    }
}
