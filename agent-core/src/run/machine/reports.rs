//! Taking back what came of an effect.

use std::fmt;

use super::schedule::tell_inner_changes;
use super::{Machine, Report, Ticket, Work, WorkDone};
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
    /// Takes the report of an effect in flight. Reports may come in any order. After an
    /// [interim](crate::run::Performer::with_interim_reports) one, the effect is still in flight.
    ///
    /// # Errors
    /// If it is for no such effect. Nothing changes.
    pub fn complete(&mut self, report: Report) -> Result<(), UnexpectedReport> {
        let Report { ticket, mut done, mut usage, failure, unfinished_text, between_steps } =
            report;
        if let WorkDone::Extended(inner) = done {
            done = *inner;
        }
        self.fill_agenda();
        if !self.expects(&ticket, &done) {
            return Err(UnexpectedReport);
        }
        let work = ticket.work;
        if let (WorkDone::Interim { .. }, Work::Execute(at)) = (&done, work) {
            return self.take_interim(at, done, usage);
        }
        self.in_flight.remove(&work);
        if let Some(at) = work.call() {
            usage = usage.since(self.charged.remove(&at).unwrap_or_default());
        }
        if let Some(failure) = failure {
            self.fail(*failure);
        }
        if unfinished_text.is_some() {
            self.state_mut().unfinished_text = unfinished_text;
        }
        if !between_steps.is_empty() {
            self.state_mut().usage_between_steps.add_all(&between_steps);
        }
        if work != Work::Request {
            self.set_response_usage_apart(usage);
        }
        self.take_work(work, done);
        self.add_usage(usage);
        self.close_step_if_answered();
        Ok(())
    }

    fn expects(&mut self, ticket: &Ticket, done: &WorkDone) -> bool {
        let ours = ticket.run_id == self.state.run_id && ticket.step == self.state.step_number();
        if !(ours && self.in_flight.contains(&ticket.work)) {
            return false;
        }
        let own_call = ticket.work.call().and_then(|at| self.state.open_calls().get(at));
        match (done, ticket.work) {
            (WorkDone::Answered { step, .. }, Work::Request) => step.number() == ticket.step,
            (WorkDone::Compacted { compacted, .. }, Work::Request) => compacted.step == ticket.step,
            (WorkDone::Call { call, .. }, _) => own_call.is_some_and(|own| own.id() == call.id()),
            (WorkDone::Interim { .. }, Work::Execute(_)) => {
                own_call.is_some_and(|own| matches!(own.phase(), Phase::InnerRunning))
            }
            // The first release verified all unfinished calls, whichever had a decision.
            (WorkDone::Verified { calls }, Work::Verify) => {
                let Some(verified) = self.positions_if_unfinished(calls) else { return false };
                self.calls_to_verify().iter().all(|at| verified.binary_search(at).is_ok())
            }
            (WorkDone::Reviewed { .. }, Work::Review) | (WorkDone::Nothing | WorkDone::Lost, _) => {
                true
            }
            _ => false,
        }
    }

    fn positions_if_unfinished(&mut self, calls: &[CallRecord]) -> Option<Vec<usize>> {
        let mut positions = Vec::with_capacity(calls.len());
        for call in calls {
            let at = self.agenda.position(self.state.open_calls(), call.id().as_str())?;
            positions.push(Some(at).filter(|&at| !self.state.open_calls()[at].is_done())?);
        }
        Some(positions)
    }

    fn take_interim(
        &mut self,
        at: usize,
        done: WorkDone,
        usage: Usage,
    ) -> Result<(), UnexpectedReport> {
        let WorkDone::Interim { inner_run } = done else { return Err(UnexpectedReport) };
        let known = self.state.open_calls()[at].data.inner_run.as_ref();
        let inner_run = inner_run.applied_to(known).map_err(|_| UnexpectedReport)?;
        self.change_call(at, |call| call.edit().inner_run = Some(inner_run));
        let charged = self.charged.entry(at).or_default();
        let added = usage.since(*charged);
        *charged += added;
        self.set_response_usage_apart(added);
        self.add_usage(added);
        Ok(())
    }

    fn take_work(&mut self, work: Work, done: WorkDone) {
        match (done, work) {
            (WorkDone::Answered { step, carried, output_refused }, _) => {
                self.open_step(step, *carried);
                self.count_refusal(output_refused);
            }
            (WorkDone::Compacted { carried, shortening, compacted }, _) => {
                self.notify(|| Event::compacted(&compacted));
                self.take_carried(*carried);
                let state = self.state_mut();
                state.shorten(Some(shortening));
                state.compacted = Some(compacted);
                self.is_step_announced = true;
            }
            (WorkDone::Call { call, output_refused }, _) => {
                self.unverified |= matches!(call.phase(), Phase::Running | Phase::InnerRunning);
                if let Some(at) = work.call() {
                    self.replace_call(at, call);
                }
                self.count_refusal(output_refused);
            }
            (WorkDone::Verified { calls }, _) => {
                self.unverified = false;
                self.decisions.clear();
                let positions = self.positions_if_unfinished(&calls).unwrap_or_default();
                for (at, call) in positions.into_iter().zip(calls) {
                    if let Some(notices) = &mut self.notices {
                        let before = &self.state.open_calls()[at];
                        tell_inner_changes(before, &call, &mut |it| notices.push_back(it));
                    }
                    self.replace_call(at, call);
                }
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
            (_, Work::Check(at)) => self.file_call(at),
            _ => {}
        }
    }

    fn open_step(&mut self, step: Step, carried: Carried) {
        for call in step.calls() {
            self.notify(|| {
                let call = call.clone();
                if call.is_done() { Event::ToolEnded { call } } else { Event::ToolCalled { call } }
            });
        }
        self.take_carried(carried);
        let state = self.state_mut();
        state.choice_used |= step.calls().iter().any(|call| !call.is_done());
        state.open = Some(OpenStep { step, usage_before: state.usage, counted: false });
        self.agenda.fill(self.state.open_calls(), |_| false);
    }

    fn take_carried(&mut self, Carried { messages, instructions, untrusted }: Carried) {
        if let Some(source) = untrusted {
            self.state_mut().carried.untrusted.get_or_insert(source);
        }
        if let Some(messages) = messages {
            self.state_mut().carry(messages);
        }
        if instructions.is_some() {
            self.state_mut().carried.instructions = instructions;
        }
    }

    /// Keeps what is about to be `added` to the open step from counting for its model.
    fn set_response_usage_apart(&mut self, added: Usage) {
        let is_first =
            self.state.open.as_ref().is_some_and(|it| it.step.0.response_usage.is_none());
        if is_first
            && added.with_tool_calls(0) != Usage::new()
            && let Some(open) = &mut self.state_mut().open
        {
            open.step.edit().response_usage = Some(open.step.usage().with_tool_calls(0));
        }
    }

    fn replace_call(&mut self, at: usize, new: CallRecord) {
        self.change_call(at, |call| *call = new);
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
