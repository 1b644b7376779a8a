//! The loop, as a state machine without I/O, clocks or randomness.

mod effect;
mod reports;
mod schedule;

use std::collections::VecDeque;
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

pub use effect::{Effect, EffectKind, Report};
pub(super) use effect::{Ticket, Work, WorkDone};
pub use reports::UnexpectedReport;

use crate::message::{CallId, Usage};
use crate::run::events::{Event, Notice};
use crate::run::options::{Config, Limits};
use crate::run::outcome::{End, RunErrorKind, RunResult};
use crate::run::review::Decision;
use crate::run::state::{Snapshot, State};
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
    in_flight: Vec<Work>,
    /// They change nothing until a `Verify` effect has found all of them good.
    decisions: Vec<(CallId, Decision)>,
    /// The open step's calls have not been held against the tools since it was interrupted.
    unverified: bool,
    /// How the run ends once nothing is in flight.
    ending: Option<End>,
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
            in_flight: Vec::new(),
            decisions: Vec::new(),
            outer_budget: outer,
            notices: None,
        }
    }

    /// What to do next.
    pub fn next_action(&mut self) -> Action {
        loop {
            if self.ending.is_some() || self.needs_verifying() {
                if !self.in_flight.is_empty() {
                    return Action::Wait;
                }
                return match self.ending.take() {
                    Some(end) => {
                        self.decisions.clear();
                        Action::End(end)
                    }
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

    /// Notes a decision. It takes effect with the next `Verify` effect, together with any others;
    /// if one of them fails there, the run ends with that error and none takes effect.
    ///
    /// # Errors
    /// If the call is unknown, is already decided, or waits for something else. Nothing changes.
    pub fn decide(
        &mut self,
        id: impl Into<CallId>,
        decision: Decision,
    ) -> Result<(), RunErrorKind> {
        let call_id = id.into();
        if self.decisions.iter().any(|(decided, _)| *decided == call_id) {
            return Err(RunErrorKind::AlreadyDecided { call_id });
        }
        decision.check(&self.state, &call_id)?;
        let calls = self.state.open_calls();
        let mut busy = self.in_flight.iter().filter_map(|work| calls.get(work.call()?));
        if self.in_flight.contains(&Work::Verify) || busy.any(|call| *call.id() == call_id) {
            let why = "work on it is in flight; decide when that is completed".into();
            return Err(RunErrorKind::UnfitDecision { call_id, why });
        }
        self.decisions.push((call_id, decision));
        Ok(())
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
        RunResult { output, state: self.state }
    }

    pub(super) fn state(&self) -> &Arc<State> {
        &self.state
    }

    fn needs_verifying(&self) -> bool {
        self.unverified || !self.decisions.is_empty()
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
        let allowed = match self.state.steps.len() < self.limits.steps {
            true => self.reserve(Usage::new().with_requests(1)),
            false => Err(LimitExceeded::new("max_steps", self.limits.steps as u64)),
        };
        if let Err(limit) = allowed {
            self.fail(RunErrorKind::Limit(limit));
            return None;
        }
        let number = self.state.step_number();
        self.notify(|| Event::StepStarted { number });
        Some(self.issue(Work::Request))
    }

    fn reserve(&self, wanted: Usage) -> Result<(), LimitExceeded> {
        self.limits.usage.check(self.state.usage, wanted)?;
        self.outer_budget.as_ref().map_or(Ok(()), |budget| budget.reserve(wanted))
    }

    fn issue(&mut self, work: Work) -> Action {
        self.in_flight.push(work);
        let decisions = if work == Work::Verify { self.decisions.clone() } else { Vec::new() };
        Action::Perform(Effect { work, state: self.state.clone(), decisions })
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
