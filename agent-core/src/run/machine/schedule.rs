//! Which call of the open step goes next.
//!
//! - Calls run side by side, up to the cap. A sequential call waits for all before it, and holds
//!   up all after it.
//! - A call's gates are asked when its turn comes, so they see what earlier barriers did.
//! - Output calls go one at a time after all the others, and only if those succeeded. With
//!   `end_early` they go first.

use super::agenda::{List, is_movable};
use super::{Action, Machine, Work};
use crate::message::Usage;
use crate::run::events::{Event, Notice};
use crate::run::outcome::{End, RunErrorKind};
use crate::run::state::{CallRecord, PendingKind, Phase};

const NOT_ACCEPTED: &str = "This output was not accepted, because another call in the same \
    response did not succeed. Take its result into account, and then give the output again.";

impl Machine {
    /// `None` if something changed, and the machine should look again.
    pub(super) fn advance_calls(&mut self) -> Option<Action> {
        if self.close_step_if_answered() || !self.count_calls() {
            return None;
        }
        let Some(at) = self.next_call() else {
            return Some(match self.agenda.first(List::Previewable) {
                _ if !self.in_flight.is_empty() => Action::Wait,
                // A call behind a barrier may need approval too, and one pause should list all.
                Some(at) => self.issue(Work::Preview(at)),
                None => Action::End(End::Paused),
            });
        };
        let call = &self.state.open_calls()[at];
        if call.is_output() && !self.end_early && self.agenda.has_failed_function {
            self.change_call(at, |call| call.skip(NOT_ACCEPTED));
            None
        } else if needs_check(call) {
            Some(self.issue(Work::Check(at)))
        } else if call.tool_is(|tool| tool.external) {
            self.set_phase(at, Phase::Waiting(PendingKind::External));
            None
        } else {
            let is_followed = call.tool_is(|tool| tool.followed);
            self.set_phase(at, if is_followed { Phase::InnerRunning } else { Phase::Running });
            Some(self.issue(Work::Execute(at)))
        }
    }

    /// Holds all the step's calls against the limits before any starts. False if they do not fit.
    fn count_calls(&mut self) -> bool {
        if self.state.open.as_ref().is_some_and(|open| open.counted) {
            return true;
        }
        let calls = self.state.open_calls().iter();
        let count = calls.filter(|call| !call.is_output() && !call.is_done()).count();
        let wanted = Usage::new().with_tool_calls(count as u64);
        // An answer that has been paid for is taken, even if it went past a limit on tokens.
        if let Some(Err(limit)) = (count > 0).then(|| self.reserve(wanted)) {
            self.fail(RunErrorKind::Limit(limit));
            return false;
        }
        self.add_usage(wanted);
        if let Some(open) = &mut self.state_mut().open {
            open.counted = true;
        }
        true
    }

    /// The first call that can move on now.
    fn next_call(&self) -> Option<usize> {
        if self.in_flight.len() >= self.limits.concurrent_calls.max(1) {
            return None;
        }
        let first_function = self.agenda.first(List::Functions);
        if let Some(at) = self.agenda.first(List::Outputs)
            && (self.end_early || first_function.is_none())
        {
            let is_ready = is_movable(&self.state.open_calls()[at])
                && !self.in_flight.contains(&Work::Check(at));
            return is_ready.then_some(at);
        }
        let at = self.agenda.first(List::Movable)?;
        let is_before_barriers =
            self.agenda.first(List::Barriers).is_none_or(|barrier| at < barrier);
        (is_before_barriers || Some(at) == first_function).then_some(at)
    }

    pub(super) fn file_call(&mut self, at: usize) {
        if let Some(call) = self.state.open_calls().get(at) {
            self.agenda.file(at, call, self.in_flight.contains(&Work::Check(at)));
        }
    }

    pub(super) fn set_phase(&mut self, at: usize, phase: Phase) {
        self.change_call(at, |call| call.edit().phase = phase);
    }

    /// Changes a call of the open step, and tells whoever is watching what is new.
    pub(super) fn change_call(&mut self, at: usize, change: impl FnOnce(&mut CallRecord)) {
        let watched = self.notices.is_some();
        let state = self.state_mut();
        let Some(open) = &mut state.open else { return };
        let Some(call) = open.step.edit().calls.get_mut(at) else { return };
        let before = watched.then(|| call.clone());
        change(call);
        if !call.data.changes.is_empty() {
            state.changes.extend(std::mem::take(&mut call.edit().changes));
        }
        if let Some(before) = before {
            let after = call.clone();
            tell_change(&before, &after, &mut |notice| self.notify(|| notice));
        }
        self.file_call(at);
    }

    /// Moves the open step into the history if all its calls are answered, or one gave the output.
    pub(super) fn close_step_if_answered(&mut self) -> bool {
        if self.state.open.is_none() {
            return false;
        }
        if self.agenda.has_output {
            while let Some(at) = self.agenda.unfinished() {
                let note = "The call did not run, because the run already had its output.";
                self.change_call(at, |call| call.skip(note));
            }
            // The output is worth more than whatever went wrong while it was being made.
            self.ending = None;
        }
        if self.agenda.unfinished().is_some() {
            return false;
        }
        self.step_as_begun = None;
        let reviews = self.reviews;
        let state = self.state_mut();
        let Some(open) = state.open.take() else { return false };
        state.push_step(open.step.clone());
        state.review_due = reviews;
        self.notify(|| Event::StepEnded { step: open.step });
        true
    }
}

fn needs_check(call: &CallRecord) -> bool {
    call.tool_is(|tool| tool.gated) && !matches!(call.phase(), Phase::Cleared)
}

fn tell_change(before: &CallRecord, after: &CallRecord, tell: &mut dyn FnMut(Notice)) {
    let call = || after.clone();
    if after.approval() != before.approval() {
        tell(match after.phase() {
            Phase::Waiting(PendingKind::Approval) => Event::ApprovalRequested { call: call() },
            _ => Event::ApprovalDecided { call: call() },
        });
    }
    match (before.phase(), after.phase()) {
        _ if after.data.from_text => {}
        (Phase::Done(_), _) => {}
        (Phase::Running | Phase::InnerRunning, Phase::Running | Phase::InnerRunning) => {}
        (_, Phase::Running | Phase::InnerRunning) => tell(Event::ToolStarted { call: call() }),
        (_, Phase::Done(_)) => tell(Event::ToolEnded { call: call() }),
        _ => {}
    }
}

/// Tells what `Verify` changed in the runs inside a call. They are not being driven, and cannot.
pub(super) fn tell_inner_changes(
    before: &CallRecord,
    after: &CallRecord,
    tell: &mut dyn FnMut(Notice),
) {
    let (Some(old), Some(new)) = (&before.data.inner_run, &after.data.inner_run) else { return };
    let Some(open) = old.open_step() else { return };
    let ended = new.steps().get(old.steps().len());
    let Some(step) = ended.or(new.open_step()) else { return };
    let mut tell = |notice: Notice| tell(notice.inside(after.id()));
    for (old, new) in open.0.calls.iter().zip(&step.0.calls) {
        tell_inner_changes(old, new, &mut tell);
        tell_change(old, new, &mut tell);
    }
    if let Some(step) = ended {
        tell(Event::StepEnded { step: step.clone() });
    }
}
