//! What passes between a machine and whoever does its I/O.

use std::fmt;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::cost::Money;
use crate::message::{ByModel, CallId, Shortening, Usage};
use crate::run::outcome::RunErrorKind;
use crate::run::review::Decision;
use crate::run::state::{CallRecord, Carried, Changes, Compacted, State, Step};

/// One piece of work that a [`Machine`](crate::run::Machine) wants done.
///
/// It holds all that the work needs from the run, so it can be serialized and given to a
/// [`Performer`](crate::run::Performer) in another process that runs the same release.
#[derive(Clone, Serialize, Deserialize)]
pub struct Effect {
    pub(in crate::run) work: Work,
    /// For work on one call, the calls in this may be older than `call`.
    pub(in crate::run) state: Arc<State>,
    pub(super) call: Option<CallRecord>,
    pub(in crate::run) decisions: Vec<(CallId, Decision)>,
    /// The positions of the calls that `Verify` is for.
    pub(in crate::run) to_verify: Vec<usize>,
}

/// Calls are named by their position in the open step.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(in crate::run) enum Work {
    Request,
    Check(usize),
    /// Asks the rules of a call whose turn has not come, so that a pause can list it too.
    Preview(usize),
    Execute(usize),
    Review,
    Verify,
}

impl Work {
    pub(in crate::run) fn call(self) -> Option<usize> {
        match self {
            Self::Check(call) | Self::Preview(call) | Self::Execute(call) => Some(call),
            Self::Request | Self::Review | Self::Verify => None,
        }
    }
}

/// The kinds of [`Effect`]. All but [`Execute`](Self::Execute) are safe to perform twice.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum EffectKind {
    /// List the tools, ask the model, and check its calls against their schemas. If the conversation
    /// must be compacted first, the effect does that alone, and another follows.
    Request,
    /// Ask a call's validators and approval rules.
    Check,
    /// Execute a call, or check a text answer.
    Execute,
    /// Show a finished step to callbacks and stop conditions.
    Review,
    /// Check decisions and unfinished calls against the tools as they are now.
    Verify,
}

impl Effect {
    /// What kind of work it is.
    pub fn kind(&self) -> EffectKind {
        match self.work {
            Work::Request => EffectKind::Request,
            Work::Check(_) | Work::Preview(_) => EffectKind::Check,
            Work::Execute(_) => EffectKind::Execute,
            Work::Review => EffectKind::Review,
            Work::Verify => EffectKind::Verify,
        }
    }

    /// The call that is to be checked or executed.
    pub fn call(&self) -> Option<&CallRecord> {
        self.record().filter(|call| !call.data.from_text)
    }

    /// The report for work that was begun and never reported back, as when its process died.
    ///
    /// A call then runs again only if its tool is idempotent; otherwise the model is told that
    /// the outcome is unknown. The call of an agent goes on from its last
    /// [interim report](crate::run::Performer::with_interim_reports). Other work is asked for again.
    pub fn lost(&self) -> Report {
        self.ticket().report(WorkDone::Lost)
    }

    /// The report for work that was never begun, and cannot be. The run ends with `why`, and the
    /// work is asked for again when it is resumed.
    pub fn failed(&self, why: impl Into<String>) -> Report {
        self.ticket().report(WorkDone::Nothing).failing(RunErrorKind::Effect(why.into()))
    }

    pub(in crate::run) fn record(&self) -> Option<&CallRecord> {
        self.call.as_ref()
    }

    /// Whether anything but the run itself may change.
    pub(in crate::run) fn starts_a_tool(&self) -> bool {
        let is_plain_text = |call: &CallRecord| call.data.admitted.is_none();
        matches!(self.work, Work::Execute(_)) && !self.record().is_some_and(is_plain_text)
    }

    pub(in crate::run) fn may_give_the_output(&self) -> bool {
        matches!(self.work, Work::Execute(_)) && self.record().is_some_and(CallRecord::is_output)
    }

    pub(in crate::run) fn ticket(&self) -> Ticket {
        let (run_id, step) = (self.state.run_id.clone(), self.state.step_number());
        Ticket { run_id, step, work: self.work }
    }
}

impl fmt::Debug for Effect {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Effect").field(&self.ticket()).finish()
    }
}

/// Ties a report to its effect.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(in crate::run) struct Ticket {
    pub(in crate::run) run_id: Arc<str>,
    pub(in crate::run) step: usize,
    pub(in crate::run) work: Work,
}

impl Ticket {
    pub(in crate::run) fn report(self, done: WorkDone) -> Report {
        Report {
            ticket: self,
            done,
            usage: Usage::new(),
            failure: None,
            unfinished_text: None,
            between_steps: ByModel::default(),
        }
    }
}

/// What came of an [`Effect`], for [`Machine::complete`](crate::run::Machine::complete).
#[derive(Clone, Serialize, Deserialize)]
#[must_use = "the machine waits for this report"]
pub struct Report {
    pub(in crate::run) ticket: Ticket,
    pub(in crate::run) done: WorkDone,
    pub(in crate::run) usage: Usage,
    /// Ends the run, after what was done is recorded.
    pub(in crate::run) failure: Option<Box<RunErrorKind>>,
    /// What was streamed of a response that never ended.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(in crate::run) unfinished_text: Option<Arc<str>>,
    /// The part of `usage` for responses that are in no step.
    #[serde(default, skip_serializing_if = "ByModel::is_empty")]
    pub(in crate::run) between_steps: ByModel,
}

impl Report {
    /// Why the run will end when it is given this report, if it will.
    pub fn failure(&self) -> Option<&RunErrorKind> {
        self.failure.as_deref()
    }

    pub(in crate::run) fn failing(self, failure: impl Into<Option<RunErrorKind>>) -> Self {
        Self { failure: failure.into().map(Box::new), ..self }
    }

    pub(in crate::run) fn after_showing(self, text: &str) -> Self {
        Self { unfinished_text: (!text.trim().is_empty()).then(|| text.into()), ..self }
    }

    /// The form for a report that may be read by another process.
    pub(in crate::run) fn for_export(mut self) -> Self {
        let calls = match &self.done {
            WorkDone::Answered { step, .. } => step.calls(),
            WorkDone::Call { call, .. } => std::slice::from_ref(call),
            WorkDone::Verified { calls } => calls,
            _ => &[],
        };
        let is_extended = |call: &CallRecord| {
            call.data.once.is_some()
                || call.tool_is(|tool| tool.followed)
                || !call.data.changes.is_empty()
                || call.data.wrapper.is_some()
                || call.tool_is(|tool| tool.untrusted)
                || call
                    .result()
                    .is_some_and(|result| result.whole.is_some() || result.mark.is_some())
        };
        let is_metered = self.usage.most_billed() > Money::ZERO;
        if is_metered || calls.iter().any(is_extended) {
            self.done = WorkDone::Extended(Box::new(self.done));
        }
        self
    }

    /// For a request of `model` that does not become a step.
    pub(in crate::run) fn costing_between_steps(mut self, model: &str, usage: Usage) -> Self {
        self.between_steps.add(model, usage);
        self.costing(usage)
    }

    pub(in crate::run) fn costing(self, usage: Usage) -> Self {
        Self { usage: self.usage + usage, ..self }
    }
}

impl fmt::Debug for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Report").field(&self.ticket).finish()
    }
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(in crate::run) enum WorkDone {
    /// `carried` holds only what this step replaced.
    Answered {
        step: Step,
        carried: Box<Carried>,
        output_refused: bool,
    },
    /// The request did not fit. The conversation is shorter now, and the request is to be made anew.
    Compacted {
        carried: Box<Carried>,
        shortening: Arc<Shortening>,
        compacted: Arc<Compacted>,
    },
    Call {
        call: CallRecord,
        output_refused: bool,
    },
    Reviewed {
        stop: bool,
    },
    /// Only the calls that it was for.
    Verified {
        calls: Vec<CallRecord>,
    },
    /// The effect goes on. The report's usage is all that it has used so far.
    Interim {
        inner_run: Changes,
    },
    /// Holds what the first release would pass over, such as business keys or changes to state.
    /// This name, which it cannot read, keeps its workers away from the run.
    Extended(Box<WorkDone>),
    Nothing,
    Lost,
}
