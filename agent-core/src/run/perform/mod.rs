//! Doing what a machine asks for. All of a user's code runs here, and all I/O.

mod admit;
mod check;
mod compact;
mod cut;
mod deltas;
mod execute;
mod find;
mod found;
mod futility;
mod ids;
mod inner;
mod judge;
mod offer;
mod once;
mod plan;
mod request;
mod results;
mod spend;
pub(super) mod trace;
mod unseen;
mod verify;

use std::fmt;
use std::marker::PhantomData;
use std::pin::pin;
use std::sync::{Arc, Mutex};

use futures_util::future::BoxFuture;
use tokio_util::sync::CancellationToken;

pub(super) use inner::{Follower, Interim};
pub(crate) use inner::{InnerSlot, Standing};
use offer::HeldOffer;
pub(crate) use once::OuterKeys;
pub(crate) use verify::{InnerResume, InnerVerdict};

use crate::model::Instructions;
use crate::run::events::Sender;
use crate::run::machine::{Effect, Report, Ticket, Work, WorkDone};
use crate::run::options::{Config, RunSoFar};
use crate::run::outcome::{End, RunErrorKind};
use crate::run::state::{CallRecord, Snapshot, State};
use crate::tool::{
    AnyDeps, AnySandbox, AnyValue, Budget, CallScope, Context, RunScope, Scope, States, Stopwatch,
    lock, unbox, until_cancelled,
};

/// An agent with its deps, ready to perform the [`Effect`]s of a run.
///
/// It need not be the same performer, or the same process, for each effect.
pub struct Performer<O = String> {
    raw: RawPerformer,
    marker: PhantomData<fn() -> O>,
}

impl<O: 'static> Performer<O> {
    pub(crate) fn new(raw: RawPerformer) -> Self {
        Self { raw, marker: PhantomData }
    }

    /// For an inner run, around which there are `keys`.
    pub(crate) fn inside(mut self, keys: Arc<OuterKeys>) -> Self {
        self.raw.outer_keys = Some(keys);
        self
    }

    /// Does the work. Effects may be performed side by side.
    ///
    /// Failures are part of the report. If this future is dropped part way, complete the effect
    /// as [lost](Effect::lost).
    pub async fn perform(&self, effect: Effect) -> Report {
        self.raw.perform(effect).await.for_export()
    }

    /// Has `take` given an interim report at each save point of an [agent that is a
    /// tool](crate::Agent::as_tool), so that a run which is lost in such a call resumes inside it.
    /// Without this, that call is like any other until it reports.
    ///
    /// `take` gives the report to [`Machine::complete`](crate::run::Machine::complete), stores the
    /// machine, and then answers `true`; the inner run starts no call before that. After `false`
    /// it starts nothing more and the call reports as unfinished, so the machine asks for it again
    /// unless it is made to [fail](crate::run::Machine::fail).
    ///
    /// ```
    /// # use std::sync::{Arc, Mutex};
    /// # fn store(_: &agent_core::run::Machine) -> bool { true }
    /// # fn example(agent: agent_core::Agent) {
    /// let (machine, performer) = agent.run("Settle the invoices").manual();
    /// let machine = Arc::new(Mutex::new(machine));
    /// let shared = machine.clone();
    /// let performer = performer.with_interim_reports(move |report| {
    ///     let mut machine = shared.lock().unwrap();
    ///     std::future::ready(machine.complete(report).is_ok() && store(&machine))
    /// });
    /// # }
    /// ```
    #[must_use]
    pub fn with_interim_reports<F>(
        mut self,
        take: impl Fn(Report) -> F + Send + Sync + 'static,
    ) -> Self
    where
        F: Future<Output = bool> + Send + 'static,
    {
        self.raw.follower = Follower::Hook(Arc::new(move |report| Box::pin(take(report))));
        self
    }

    /// The run's output, once this performer has performed the effect that made it. Reports do
    /// not carry it, because it need not be serializable.
    pub fn take_output(&self) -> Option<O> {
        self.raw.take_output().map(unbox)
    }

    /// Tells the agent's `on_run_end` callbacks how the run ended.
    pub async fn run_ended(&self, snapshot: &Snapshot, end: &End) {
        self.raw.run_ended(&snapshot.0, end).await;
    }

    /// Cancelling this makes every effect report at once, with whatever it has.
    pub fn cancellation_token(&self) -> &CancellationToken {
        &self.raw.cancel
    }
}

impl<O> fmt::Debug for Performer<O> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Performer").finish_non_exhaustive()
    }
}

/// A [`Performer`] without its output type.
pub(crate) struct RawPerformer {
    pub(super) config: Arc<Config>,
    pub(super) deps: AnyDeps,
    pub(super) cancel: CancellationToken,
    outer_budget: Option<Arc<Budget>>,
    outer_runs: u8,
    /// That of the nearest execution around the run that has a time-out.
    stopwatch: Option<Arc<Stopwatch>>,
    pub(super) sender: Option<Arc<Sender>>,
    pub(super) follower: Follower,
    pub(super) outer_keys: Option<Arc<OuterKeys>>,
    kept: Mutex<Kept>,
}

/// What one effect leaves for the next, to save it work. Nothing depends on its being there.
#[derive(Default)]
struct Kept {
    run: Option<Arc<RunScope>>,
    step: Option<KeptStep>,
    instructions: Option<Instructions>,
    output: Option<AnyValue>,
}

#[derive(Clone)]
struct KeptStep {
    number: usize,
    offer: Arc<HeldOffer>,
    /// The step's arguments were validated here, against these very tools.
    validated: bool,
    /// Made when the first call starts, and shared by all.
    budget: Option<Arc<Budget>>,
    /// The one that `prepare_step` gave.
    sandbox: Option<AnySandbox>,
}

impl RawPerformer {
    pub(crate) fn new(
        config: Arc<Config>,
        deps: AnyDeps,
        cancel: CancellationToken,
        outer: Option<&Context>,
    ) -> Self {
        Self {
            config,
            deps,
            cancel,
            outer_budget: outer.and_then(|outer| outer.scope.budget.clone()),
            outer_runs: outer.map_or(0, |outer| outer.scope.run.outer_runs.saturating_add(1)),
            stopwatch: outer.and_then(|outer| outer.stopwatch.clone()),
            sender: None,
            follower: Follower::Nobody,
            outer_keys: None,
            kept: Mutex::default(),
        }
    }

    /// Each kind of work has its own box, so that a run holds memory only for what it is doing.
    pub(crate) fn perform(&self, effect: Effect) -> BoxFuture<'_, Report> {
        let ticket = effect.ticket();
        match effect.work {
            Work::Request => Box::pin(self.request(ticket, effect.state)),
            Work::Check(_) | Work::Preview(_) => Box::pin(self.check(ticket, effect)),
            Work::Execute(_) => Box::pin(self.execute(ticket, effect)),
            Work::Review => Box::pin(self.review(ticket, effect.state)),
            Work::Verify => Box::pin(self.verify(ticket, effect)),
        }
    }

    pub(super) fn take_output(&self) -> Option<AnyValue> {
        lock(&self.kept).output.take()
    }

    pub(super) async fn run_ended(&self, state: &Arc<State>, end: &End) {
        for callback in &self.config.on_run_end {
            let mut ctx = self.context(state, None);
            // This callback must run to its end even when the run was cancelled.
            ctx.cancel = CancellationToken::new();
            callback.notify(&ctx, (self.run_so_far(state), end.clone())).await;
        }
    }

    async fn review(&self, ticket: Ticket, state: Arc<State>) -> Report {
        let ctx = self.context(&state, None);
        let mut stop = Ok(false);
        if let Some(step) = state.steps.last() {
            for callback in &self.config.on_step_end {
                callback.notify(&ctx, step.clone()).await;
            }
            let due = !step.calls().is_empty() && !step.has_output();
            if let Some(condition) = self.config.stop.as_ref().filter(|_| due) {
                let asked = condition.ask(&ctx, self.run_so_far(&state));
                let asked = async { asked.await.map_err(RunErrorKind::hook("stop_when")) };
                stop = self.unless_cancelled(pin!(asked)).await;
            }
        }
        let report = match stop {
            Ok(stop) => ticket.report(WorkDone::Reviewed { stop }),
            Err(failure) => ticket.report(WorkDone::Nothing).failing(failure),
        };
        report.costing(ctx.take_tally().usage)
    }

    fn run_so_far(&self, state: &Arc<State>) -> RunSoFar {
        RunSoFar::new(state.clone(), self.config.instructions.clone())
    }

    pub(super) async fn unless_cancelled<T>(
        &self,
        work: impl Future<Output = Result<T, RunErrorKind>> + Unpin,
    ) -> Result<T, RunErrorKind> {
        if self.cancel.is_cancelled() {
            return Err(RunErrorKind::Cancelled);
        }
        until_cancelled(&self.cancel, work).await.unwrap_or(Err(RunErrorKind::Cancelled))
    }

    pub(super) fn context(&self, state: &State, call: Option<&CallRecord>) -> Context {
        let call = call.filter(|call| !call.data.from_text || call.data.admitted.is_some());
        let call = call.map(|it| CallScope::new(it.id().clone(), it.data.call.name.clone()));
        let mut ctx = self.context_of(Scope { call, ..self.scope(state) });
        if state.in_own_sandbox() {
            // Until the step's sandbox is known here there is none: the run's must not stand in.
            ctx.sandbox = self.kept_step(state).and_then(|step| step.sandbox);
        }
        ctx
    }

    fn kept_step(&self, state: &State) -> Option<KeptStep> {
        let kept = lock(&self.kept);
        let same_run = kept.run.as_ref().is_some_and(|run| run.id == state.run_id);
        let fits = |step: &KeptStep| {
            step.number == state.step_number() && step.sandbox.is_some() == state.in_own_sandbox()
        };
        kept.step.clone().filter(|step| same_run && fits(step))
    }

    fn context_of(&self, scope: Scope) -> Context {
        let mut ctx = Context::new(self.deps.clone(), scope, self.cancel.clone());
        ctx.stopwatch.clone_from(&self.stopwatch);
        ctx.in_sandbox(self.config.sandbox.clone())
    }

    fn scope(&self, state: &State) -> Scope {
        let mut kept = lock(&self.kept);
        if kept.run.as_ref().is_some_and(|run| run.id != state.run_id || run.rules != state.rules) {
            *kept = Kept::default();
        }
        let run = kept.run.get_or_insert_with(|| {
            let progress = self.sender.clone().map(|sender| sender as _);
            Arc::new(RunScope {
                id: state.run_id.clone(),
                metadata: state.metadata.clone(),
                rules: state.rules.clone(),
                tool_timeout: self.config.tool_timeout,
                threads: Default::default(),
                states: States::inheriting(self.config.outer_changes.clone()),
                trust: self.config.trust.clone(),
                company: Default::default(),
                costs: self.config.costs.clone(),
                outer_runs: self.outer_runs,
                progress,
            })
        });
        Scope {
            run: run.clone(),
            step: state.step_number(),
            usage: state.usage,
            messages: state.history.clone(),
            origins: state.origins(),
            changes: state.changes.clone(),
            budget: self.outer_budget.clone(),
            call: None,
            tally: Mutex::default(),
        }
    }
}

fn micros(duration: std::time::Duration) -> u64 {
    duration.as_micros().try_into().unwrap_or(u64::MAX)
}
