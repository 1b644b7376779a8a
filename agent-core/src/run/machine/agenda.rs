//! The calls of the open step, sorted by what they wait for, so that no action reads them all.

use std::collections::{BTreeSet, HashMap};

use crate::run::state::{CallRecord, PendingKind, Phase};

/// A call can be on several lists.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum List {
    /// Unfinished, and no output.
    Functions,
    /// Unfinished outputs.
    Outputs,
    /// Unfinished, sequential, and no output.
    Barriers,
    /// No output, and ready for its next effect once its turn has come.
    Movable,
    /// Its rules have not been asked, and it may need approval.
    Previewable,
    /// It, or a call inside it, may wait for approval.
    Asking,
}

/// All of this follows from the calls, so it is not stored.
#[derive(Clone, Default)]
pub(super) struct Agenda {
    lists: BTreeSet<(List, usize)>,
    /// Made when a call is first looked for by its id.
    positions: HashMap<Box<str>, usize>,
    pub(super) is_filled: bool,
    pub(super) has_failed_function: bool,
    pub(super) has_output: bool,
}

impl Agenda {
    /// Begins anew with `calls`. `is_busy` says of a position whether its gates are being asked.
    pub(super) fn fill(&mut self, calls: &[CallRecord], is_busy: impl Fn(usize) -> bool) {
        self.positions.clear();
        (self.is_filled, self.has_failed_function, self.has_output) = (true, false, false);
        for (at, call) in calls.iter().enumerate() {
            self.file(at, call, is_busy(at));
        }
    }

    /// Puts the call on the lists where it now belongs, and takes it off the others.
    pub(super) fn file(&mut self, at: usize, call: &CallRecord, is_busy: bool) {
        let is_function = !call.is_output() && !call.is_done();
        let is_previewable = matches!(call.phase(), Phase::Queued)
            && call.tool_is(|tool| tool.gated)
            && !call.is_approved_by_reviewer()
 // It may turn out to be a repeat, which needs no approval.
 && !call.is_ordered();
        let is_asking =
            matches!(call.phase(), Phase::Waiting(PendingKind::Approval) | Phase::InnerPaused);
        let memberships = [
            (List::Functions, is_function),
            (List::Outputs, call.is_output() && !call.is_done()),
            (List::Barriers, is_function && call.is_barrier()),
            (List::Movable, is_function && is_movable(call) && !is_busy),
            (List::Previewable, is_function && is_previewable),
            (List::Asking, is_asking),
        ];
        for (list, belongs) in memberships {
            if belongs {
                self.lists.insert((list, at));
            } else {
                self.lists.remove(&(list, at));
            }
        }
        if let Some(result) = call.result() {
            self.has_failed_function |= !call.is_output() && result.is_error();
            self.has_output |= call.is_output() && !result.is_error();
        }
    }

    /// The positions on `list`, in the model's order.
    pub(super) fn on(&self, list: List) -> impl Iterator<Item = usize> {
        self.lists.range((list, 0)..=(list, usize::MAX)).map(|(_, at)| *at)
    }

    pub(super) fn first(&self, list: List) -> Option<usize> {
        self.on(list).next()
    }

    /// Any unfinished call.
    pub(super) fn unfinished(&self) -> Option<usize> {
        self.first(List::Functions).into_iter().chain(self.first(List::Outputs)).min()
    }

    pub(super) fn position(&mut self, calls: &[CallRecord], id: &str) -> Option<usize> {
        if self.positions.is_empty() {
            self.positions.extend(calls.iter().map(|call| call.id().as_str().into()).zip(0..));
        }
        self.positions.get(id).copied()
    }
}

pub(super) fn is_movable(call: &CallRecord) -> bool {
    matches!(call.phase(), Phase::Queued | Phase::Previewed | Phase::Cleared)
}
