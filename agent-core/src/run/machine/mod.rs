//! The loop, as a state machine without I/O, clocks or randomness.

mod agenda;
mod decisions;
mod effect;
mod reports;
mod schedule;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

pub use effect::{Effect, EffectKind, Report};
pub(super) use effect::{Ticket, Work, WorkDone};
pub use reports::UnexpectedReport;

use self::agenda::Agenda;
use self::decisions::Decisions;
use crate::message::{Message, Prompt, Usage};
use crate::run::events::{Event, Notice};
use crate::run::options::{Config, Limits};
use crate::run::outcome::{End, RunErrorKind, RunResult};
use crate::run::state::{CallRecord, OpenStep, Snapshot, State};
use crate::tool::{Budget, LimitExceeded};

/// A run's decisions without its I/O: ask for the next [`Action`], perform the effect anywhere,
/// and give back the report.
///
/// ```
/// use agent_core::prelude::*;
/// use agent_core::run::{Action, End};
/// use agent_core::testing::ScriptedModel;
///
/// # #[tokio::main] async fn main() -> anyhow::Result<()> {
/// let agent = Agent::builder(ScriptedModel::new().reply("Hello.")).build()?;
/// let (mut machine, performer) = agent.run("Hi").manual();
/// let end = loop {
///     match machine.next_action() {
///         Action::Perform(effect) => machine.complete(performer.perform(effect).await)?,
///         Action::Wait => unreachable!("each effect is completed before the next is asked for"),
///         Action::End(end) => break end,
///     }
/// };
/// assert!(matches!(end, End::Done));
/// assert_eq!(performer.take_output().unwrap(), "Hello.");
/// # Ok(()) }
/// ```
///
/// The same reports in the same order always give the same actions. Time-outs, checkpoints and
/// the inline approver are the business of whoever drives it.
///
/// A machine and its reports serialize, and later releases read them, so that a workflow engine
/// can keep them in its history. To store a run for a later `resume`, take a
/// [`snapshot`](Self::snapshot).
#[derive(Clone, Serialize, Deserialize)]
pub struct Machine {
    state: Arc<State>,
    limits: Limits,
    end_early: bool,
    reviews: bool,
    in_flight: BTreeSet<Work>,
    /// What the interim reports of each call in flight have added to the usage.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    charged: BTreeMap<usize, Usage>,
    /// They change nothing until a `Verify` effect has found all of them good.
    decisions: Decisions,
    /// The open step's calls have not been held against the tools since it was interrupted.
    unverified: bool,
    /// The step has begun, and its request was put off for a compaction.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    is_step_announced: bool,
    /// How the run ends once nothing is in flight.
    ending: Option<End>,
    #[serde(skip)]
    agenda: Agenda,
    /// A step with several calls, as it was before the first began. Their effects share this, so
    /// that the machine need not copy all calls whenever one changes.
    #[serde(skip)]
    step_as_begun: Option<OpenStep>,
    #[serde(skip)]
    outer_budget: Option<Arc<Budget>>,
    /// `None` when nobody is watching.
    #[serde(skip)]
    pub(in crate::run) notices: Option<VecDeque<Notice>>,
}

/// What a [`Machine`] wants next.
///
/// A driver can ignore none of these, so there will be no others. New work is a new kind of effect.
#[derive(Debug)]
#[must_use]
pub enum Action {
    /// Perform this. More effects may be ready to run beside it, so ask again.
    Perform(Effect),
    /// Nothing can happen until an effect in flight is completed.
    Wait,
    /// The run has ended, and nothing is in flight.
    End(End),
}

impl Machine {
    /// A machine at `state`, which is new or from a snapshot.
    pub(crate) fn new(state: Arc<State>, config: &Config, outer: Option<Arc<Budget>>) -> Self {
        Self {
            unverified: state.open.is_some(),
            ending: state.is_finished().then_some(End::Failed(RunErrorKind::AlreadyFinished)),
            state,
            limits: config.limits.clone(),
            end_early: config.end_early,
            reviews: config.stop.is_some() || !config.on_step_end.is_empty(),
            is_step_announced: false,
            in_flight: BTreeSet::new(),
            charged: BTreeMap::new(),
            decisions: Decisions::default(),
            agenda: Agenda::default(),
            step_as_begun: None,
            outer_budget: outer,
            notices: None,
        }
    }

    /// What to do next.
    pub fn next_action(&mut self) -> Action {
        self.fill_agenda();
        loop {
            if self.ending.is_some() || self.needs_verifying() {
                if !self.in_flight.is_empty() {
                    return Action::Wait;
                }
                return match self.take_ending() {
                    Some(end) => Action::End(end),
                    None => self.issue(Work::Verify),
                };
            }
            let action = match self.state.open {
                Some(_) => self.advance_calls(),
                None => self.between_steps(),
            };
            if let Some(action) = action {
                return action;
            }
        }
    }

    /// Leaves a message for the next step, as [`Inbox::send`](crate::run::Inbox::send) does. If
    /// there is none, the result [hands it back](RunResult::undelivered).
    pub fn send(&mut self, message: impl Into<Prompt>) {
        self.state_mut().inbox.push(Message::user(message));
    }

    /// Starts nothing more, and ends the run with `why` once nothing is in flight.
    pub fn fail(&mut self, why: RunErrorKind) {
        if !self.state.is_finished() {
            self.ending.get_or_insert(End::Failed(why));
        }
    }

    /// The agent's limit on the time of a step, for whoever drives the machine to enforce with
    /// [`RunErrorKind::timeout`]. A step's time counts from its `Request` effect.
    pub fn step_timeout(&self) -> Option<Duration> {
        self.limits.step_timeout
    }

    /// As [`step_timeout`](Self::step_timeout), for the run.
    pub fn run_timeout(&self) -> Option<Duration> {
        self.limits.run_timeout
    }

    /// The run as it stands. Calls in flight count as interrupted.
    pub fn snapshot(&self) -> Snapshot {
        Snapshot(self.state.clone())
    }

    /// The result of a run that is done, around the `output` that its performer gave.
    pub fn into_result<O>(self, output: O) -> RunResult<O> {
        Snapshot(self.state).into_result(output)
    }

    pub(super) fn state(&self) -> &Arc<State> {
        &self.state
    }

    /// How the run is to end, if that is settled.
    pub(in crate::run) fn take_ending(&mut self) -> Option<End> {
        let end = self.ending.take()?;
        self.decisions.clear();
        Some(end)
    }

    /// A machine that is new, or was read from storage, has no agenda yet.
    fn fill_agenda(&mut self) {
        if !self.agenda.is_filled {
            let is_busy = |at| self.in_flight.contains(&Work::Check(at));
            self.agenda.fill(self.state.open_calls(), is_busy);
        }
    }

    fn needs_verifying(&self) -> bool {
        self.unverified || !self.decisions.noted.is_empty()
    }

    /// `None` if something changed, and the machine should look again.
    fn between_steps(&mut self) -> Option<Action> {
        if !self.in_flight.is_empty() {
            return Some(Action::Wait);
        }
        if self.state.review_due {
            return Some(self.issue(Work::Review));
        }
        if self.state.is_finished() {
            return Some(Action::End(End::Done));
        }
        // Even a request that cannot be made leaves a snapshot with an id of its own.
        self.state_mut();
        let allowed = if self.state.steps.len() < self.limits.steps {
            self.reserve(Usage::new().with_requests(1))
        } else {
            Err(LimitExceeded::new("max_steps", self.limits.steps as u64))
        };
        if let Err(limit) = allowed {
            self.fail(RunErrorKind::Limit(limit));
            return None;
        }
        if self.state.unfinished_text.is_some() {
            self.state_mut().unfinished_text = None;
        }
        while !self.state.inbox.is_empty()
            && !self.state.are_messages_settled()
            && let Some(message) = self.state_mut().deliver_next()
        {
            self.notify(|| Event::MessageDelivered { message });
        }
        let number = self.state.step_number();
        if !std::mem::take(&mut self.is_step_announced) {
            self.notify(|| Event::StepStarted { number });
        }
        Some(self.issue(Work::Request))
    }

    fn reserve(&self, wanted: Usage) -> Result<(), LimitExceeded> {
        self.limits.usage.check(self.state.usage, wanted)?;
        self.outer_budget.as_ref().map_or(Ok(()), |budget| budget.reserve(wanted))
    }

    fn issue(&mut self, work: Work) -> Action {
        self.in_flight.insert(work);
        let (mut decisions, mut to_verify) = (Vec::new(), Vec::new());
        if work == Work::Verify {
            (decisions, to_verify) = (self.decisions.noted.clone(), self.calls_to_verify());
        }
        if let Work::Check(at) = work {
            self.file_call(at);
        }
        let calls = self.state.open_calls();
        let call = work.call().and_then(|at| calls.get(at)).cloned();
        let mut state = self.state.clone();
        // Business keys are read from the calls as they are now.
        let reads_no_keys = |call: &CallRecord| call.data.once.is_none() && !call.is_barrier();
        if calls.len() > 1 && call.as_ref().is_some_and(reads_no_keys) {
            if self.step_as_begun.is_none() {
                self.step_as_begun.clone_from(&state.open);
            }
            Arc::make_mut(&mut state).open.clone_from(&self.step_as_begun);
        }
        Action::Perform(Effect { work, state, call, decisions, to_verify })
    }

    fn state_mut(&mut self) -> &mut State {
        let state = Arc::make_mut(&mut self.state);
        state.revision = state.revision.wrapping_add(1);
        state
    }

    fn notify(&mut self, notice: impl FnOnce() -> Notice) {
        if let Some(notices) = &mut self.notices {
            notices.push_back(notice());
        }
    }
}

impl fmt::Debug for Machine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Machine")
            .field("snapshot", &self.snapshot())
            .field("in_flight", &self.in_flight)
            .finish_non_exhaustive()
    }
}
