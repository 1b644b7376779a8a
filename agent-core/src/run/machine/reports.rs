//! Taking back what came of an effect.

use std::fmt;

use super::{Machine, Report, Work, WorkDone};
use crate::message::Usage;
use crate::run::events::Event;
use crate::run::outcome::{End, RunErrorKind};
use crate::run::state::{CallRecord, Carried, OpenStep, Phase, Step};
use crate::tool::LimitExceeded;

/// A report for an effect that is not in flight: it was given before, or is from another run.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct UnexpectedReport;

impl fmt::Display for UnexpectedReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the report is for no effect that this run has in flight")
    }
}

impl std::error::Error for UnexpectedReport {}

impl Machine {
    /// Takes the report of an effect in flight. Reports may come in any order.
    ///
    /// # Errors
    /// If it is for no such effect. Nothing changes.
    pub fn complete(&mut self, report: Report) -> Result<(), UnexpectedReport> {
        let place = self.place_in_flight(&report).ok_or(UnexpectedReport)?;
        let work = self.in_flight.remove(place);
        if let Some(failure) = report.failure {
            self.fail(*failure);
        }
        let usage_before = self.state.usage;
        match (report.done, work) {
            (WorkDone::Answered { step, carried, output_refused }, _) => {
                self.open_step(step, *carried, usage_before);
                self.count_refusal(output_refused);
            }
            (WorkDone::Call { call, output_refused }, _) => {
                self.unverified |= matches!(call.phase(), Phase::Running);
                work.call().into_iter().for_each(|at| self.replace_call(at, &call));
                self.count_refusal(output_refused);
            }
            (WorkDone::Verified { calls }, _) => {
                self.unverified = false;
                self.decisions.clear();
                let open = self.state.open_calls();
                let unfinished = Vec::from_iter((0..open.len()).filter(|&at| !open[at].is_done()));
                unfinished.into_iter().zip(&calls).for_each(|(at, it)| self.replace_call(at, it));
            }
            (WorkDone::Reviewed { stop }, _) => {
                self.state_mut().review_due = false;
                if stop {
                    self.ending.get_or_insert(End::Stopped);
                }
            }
            (WorkDone::Lost, Work::Execute(_)) => self.unverified = true,
            (WorkDone::Nothing, Work::Execute(at)) => self.unstart(at),
            // With the output in hand, a review that cannot be done is given up.
            (WorkDone::Nothing, Work::Review) if self.state.is_finished() => {
                self.state_mut().review_due = false;
            }
            (WorkDone::Nothing | WorkDone::Lost, _) => {}
        }
        self.add_usage(report.usage);
        self.close_step_if_answered();
        Ok(())
    }

    fn place_in_flight(&self, report: &Report) -> Option<usize> {
        let (ticket, calls) = (&report.ticket, self.state.open_calls());
        let fits = match (&report.done, ticket.work) {
            (WorkDone::Answered { step, .. }, Work::Request) => step.number() == ticket.step,
            (WorkDone::Call { call, .. }, work) => calls.get(work.call()?)?.id() == call.id(),
            (WorkDone::Verified { calls: verified }, Work::Verify) => {
                let unfinished = calls.iter().filter(|call| !call.is_done());
                verified.iter().map(CallRecord::id).eq(unfinished.map(CallRecord::id))
            }
            (WorkDone::Reviewed { .. }, Work::Review) | (WorkDone::Nothing | WorkDone::Lost, _) => {
                true
            }
            _ => false,
        };
        let ours = ticket.run_id == self.state.run_id && ticket.step == self.state.step_number();
        self.in_flight.iter().position(|work| fits && ours && *work == ticket.work)
    }

    fn open_step(&mut self, step: Step, carried: Carried, usage_before: Usage) {
        for call in step.calls() {
            self.notify(|| match call.is_done() {
                true => Event::ToolEnded { call: call.clone() },
                false => Event::ToolCalled { call: call.clone() },
            });
        }
        let state = self.state_mut();
        state.choice_used |= step.calls().iter().any(|call| !call.is_done());
        state.carried.messages = carried.messages.or(state.carried.messages.take());
        state.carried.instructions = carried.instructions.or(state.carried.instructions.take());
        state.open = Some(OpenStep { step, usage_before, counted: false });
    }

    fn replace_call(&mut self, at: usize, new: &CallRecord) {
        self.change_call(at, |call| call.clone_from(new));
    }

    /// Takes back the start of a call that never began.
    fn unstart(&mut self, at: usize) {
        self.set_phase(at, Phase::Queued);
        let id = self.state.open_calls().get(at).map(CallRecord::id);
        if let Some(notices) = &mut self.notices {
            notices
                .retain(|it| !matches!(it, Event::ToolStarted { call } if Some(call.id()) == id));
        }
    }

    fn count_refusal(&mut self, refused: bool) {
        if !refused {
            return;
        }
        let state = self.state_mut();
        state.output_refusals = state.output_refusals.saturating_add(1);
        let limit = self.limits.output_retries;
        if self.state.output_refusals > limit {
            self.fail(RunErrorKind::Limit(LimitExceeded::new("max_output_retries", limit.into())));
        }
    }

    pub(super) fn add_usage(&mut self, usage: Usage) {
        if usage == Usage::new() {
            return;
        }
        let state = self.state_mut();
        state.usage += usage;
        if let Some(open) = &mut state.open {
            open.step.edit().usage += usage;
        }
    }
}
