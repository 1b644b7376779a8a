use std::fmt;
use std::marker::PhantomData;
use std::pin::Pin;
use std::sync::Arc;

use serde_json::Value;
use tokio_util::sync::CancellationToken;

use super::Agent;
use super::options::common_options;
use super::options::names::*;
use crate::message::{CallId, History, Prompt};
use crate::model::Model;
use crate::run::{
    Driver, EventStream, Inbox, InnerSlot, Machine, OpenInbox, Outcome, Performer, RawPerformer,
    RunError, RunResult, State,
};
use crate::tool::{
    AnyDeps, BuildError, Context, Metadata, Policy, RunState, StateChange, storable, unbox,
};
use crate::toolset::RawToolset;

/// Marks a [`Run`] that begins with a prompt.
#[derive(Debug)]
pub enum Fresh {}

/// Marks a [`Run`] that goes on from a snapshot.
#[derive(Debug)]
pub enum Resumed {}

/// A run that has not started. Options set here hold for it alone, on top of the agent's.
///
/// Await it for the output, or use [`outcome`](Self::outcome), [`stream`](Self::stream) or
/// [`manual`](Self::manual). Dropping it part way cancels its tools;
/// [cancel it by token](Self::cancel_on) to get a snapshot.
///
/// It borrows nothing, so it can be spawned, as `tokio::spawn(run.into_future())` or
/// `tokio::spawn(run.outcome())`.
///
/// ```
/// # use agent_core::prelude::*;
/// # async fn example(agent: Agent) -> anyhow::Result<()> {
/// let result = agent.run("Plan my week").max_steps(50).metadata("user", 7).await?;
/// # Ok(()) }
/// ```
#[must_use = "a run does nothing unless it is awaited or streamed"]
pub struct Run<Deps = (), O = String, Start = Fresh> {
    toolsets: Vec<RawToolset>,
    launch: Launch,
    marker: Marker<(Deps, O, Start)>,
}

type Marker<T> = PhantomData<fn(T) -> T>;

struct Launch {
    config: Arc<Config>,
    /// The agent's own, once the config is no longer the one that `build()` checked.
    agent_policy: Option<Policy>,
    deps: AnyDeps,
    origin: Origin,
    metadata: Metadata,
    changes: Vec<Result<StateChange, ToolError>>,
    decisions: Vec<(CallId, Decision)>,
    tokens: Vec<CancellationToken>,
    outer: Option<Context>,
    slot: Option<Arc<InnerSlot>>,
    inbox: Option<OpenInbox>,
}

enum Origin {
    Prompt { prompt: Prompt, history: History, run_id: Option<String> },
    Snapshot(Snapshot),
}

impl<D, O> Run<D, O> {
    pub(crate) fn fresh(agent: &Agent<D, O>, deps: AnyDeps, prompt: Prompt) -> Self {
        Self::new(agent, deps, Origin::Prompt { prompt, history: History::new(), run_id: None })
    }

    /// Goes on from an earlier conversation. With an empty prompt, the model just continues it.
    ///
    /// History grants nothing: a call in it never runs, and one without a result is answered as
    /// unknown.
    pub fn history(mut self, earlier: impl Into<History>) -> Self {
        if let Origin::Prompt { history, .. } = &mut self.launch.origin {
            *history = earlier.into();
        }
        self
    }

    /// Sets the run's id, which is random by default. Idempotency keys are made from it, so no
    /// two runs may have the same one.
    pub fn run_id(mut self, id: impl Into<String>) -> Self {
        if let Origin::Prompt { run_id, .. } = &mut self.launch.origin {
            *run_id = Some(id.into());
        }
        self
    }
}

impl<D, O> Run<D, O, Resumed> {
    pub(crate) fn resumed(agent: &Agent<D, O>, deps: AnyDeps, snapshot: Snapshot) -> Self {
        Self::new(agent, deps, Origin::Snapshot(snapshot))
    }

    /// Decides one call. Calls that are not decided go on waiting.
    ///
    /// If any decision is wrong, none takes effect, nothing runs, and the error holds the
    /// snapshot as it was.
    pub fn decide(mut self, call: impl Into<CallId>, decision: Decision) -> Self {
        self.launch.decisions.push((call.into(), decision));
        self
    }
}

impl<D, O, Start> Run<D, O, Start> {
    fn new(agent: &Agent<D, O>, deps: AnyDeps, origin: Origin) -> Self {
        let launch = Launch {
            config: agent.config.clone(),
            agent_policy: None,
            deps,
            origin,
            metadata: Metadata::new(),
            changes: Vec::new(),
            decisions: Vec::new(),
            tokens: Vec::new(),
            outer: None,
            slot: None,
            inbox: None,
        };
        Self { toolsets: Vec::new(), launch, marker: PhantomData }
    }

    #[cfg(feature = "ui")]
    pub(crate) fn cast<Other>(self) -> Run<D, O, Other> {
        Run { toolsets: self.toolsets, launch: self.launch, marker: PhantomData }
    }
}

impl<D: Send + Sync + 'static, O: Send + 'static, Start> Run<D, O, Start> {
    fn config_mut(&mut self) -> &mut Config {
        self.launch.config_mut()
    }

    /// Asks `model` in place of the agent's.
    pub fn model(self, model: impl Model) -> Self {
        self.configure(|config| config.model = Arc::new(model))
    }

    /// Attaches a value that tools and hooks can read, and that is stored in snapshots.
    pub fn metadata(mut self, key: impl Into<String>, value: impl Into<Value>) -> Self {
        self.launch.metadata.insert(key.into(), storable(value.into()));
        self
    }

    /// Changes the [`RunState`] `S` before the run begins or goes on.
    pub fn change_state<S: RunState>(mut self, change: S::Change) -> Self {
        self.launch.changes.push(StateChange::new::<S>(&change));
        self
    }

    /// Ends the run, with a snapshot, when `token` is cancelled.
    pub fn cancel_on(mut self, token: CancellationToken) -> Self {
        self.launch.tokens.push(token);
        self
    }

    /// Has the run take the messages that are sent to `inbox`, from now until it ends. Give an inbox
    /// to one run at a time. A run that is stepped by hand has [`Machine::send`] instead.
    pub fn inbox(mut self, inbox: Inbox) -> Self {
        drop(self.launch.inbox.take());
        self.launch.inbox = Some(inbox.open());
        self
    }

    /// Makes this run part of the one that `ctx` belongs to: its usage is added to that run's,
    /// and that run's cancellation and usage limits reach it, as does its sandbox if this has none.
    /// It reads that run's state, and keeps its own changes to itself.
    /// [`Agent::as_tool`] does this, and also passes on pauses and events, and saves and resumes
    /// the inner run with the outer one.
    pub fn within<Outer>(mut self, ctx: &RunContext<Outer>) -> Self {
        self.launch.outer = Some(ctx.clone().cast());
        self.inherit(ctx).cancel_on(ctx.cancellation_token().clone())
    }

    pub(super) fn kept_in(mut self, slot: Arc<InnerSlot>) -> Self {
        self.launch.slot = Some(slot);
        self
    }

    pub(super) fn inherit<Outer>(mut self, ctx: &RunContext<Outer>) -> Self {
        if ctx.sandbox.is_some() && self.launch.config.sandbox.is_none() {
            self.config_mut().sandbox.clone_from(&ctx.sandbox);
        }
        if let Some(outer) = &ctx.scope.run.costs {
            self.config_mut().costs_mut().prices.splice(..0, outer.prices.iter().cloned());
        }
        self.config_mut().trust_mut().inherit(&ctx.clone().cast());
        let changes = ctx.shared_changes();
        if !changes.is_empty() {
            self.config_mut().outer_changes = changes;
        }
        self
    }

    common_options!();

    /// Runs to the end, with a pause or a stop as an ordinary value.
    ///
    /// # Errors
    /// If the run fails. The error holds a snapshot.
    pub fn outcome(
        self,
    ) -> impl Future<Output = Result<Outcome<O>, RunError>> + Send + use<D, O, Start> {
        let run = self.into_driver().run();
        async { Ok(run.await?.map(unbox)) }
    }

    /// Runs with the model's answers streamed, and gives what happens as events.
    pub fn stream(self) -> EventStream<O> {
        EventStream::new(self.into_driver())
    }

    /// Gives the run's state machine and a performer, for stepping it by hand. Of the tokens
    /// given to [`cancel_on`](Self::cancel_on), only the first reaches the performer.
    pub fn manual(self) -> (Machine, Performer<O>) {
        let Driver { machine, performer, .. } = self.into_driver();
        (machine, Performer::new(performer))
    }

    fn into_driver(self) -> Driver {
        self.launch.into_driver(self.toolsets)
    }
}

impl Launch {
    fn config_mut(&mut self) -> &mut Config {
        self.agent_policy.get_or_insert_with(|| self.config.policy.clone());
        Arc::make_mut(&mut self.config)
    }

    fn into_driver(mut self, toolsets: Vec<RawToolset>) -> Driver {
        let (mut setup, mut rules) = (Ok(()), None);
        let replaced = self.config.guarded_replacements(&toolsets);
        if !toolsets.is_empty() {
            setup = self.config_mut().add_toolsets(toolsets);
        }
        if let Some(agent_policy) = &self.agent_policy {
            let config = Arc::make_mut(&mut self.config);
            rules = config.policy.note_run_rules(agent_policy, replaced).cloned();
            setup = setup.and_then(|()| config.check_names());
        }
        let changes: Result<Vec<_>, _> = self.changes.into_iter().collect();
        if let Err(error) = &changes {
            setup = setup.and(Err(BuildError::new(error.message())));
        }
        let is_resumed = matches!(self.origin, Origin::Snapshot(_));
        let mut state = match self.origin {
            Origin::Prompt { prompt, mut history, run_id } => {
                history.shortening.take_if(|_| self.config.compaction.is_none());
                Arc::new(State::new(run_id, self.metadata, history, prompt))
            }
            Origin::Snapshot(Snapshot(mut state)) => {
                if !self.metadata.is_empty() {
                    Arc::make_mut(&mut Arc::make_mut(&mut state).metadata).extend(self.metadata);
                }
                state
            }
        };
        // A run that cannot be resumed like this is handed back as it was.
        if let Some(given) = rules.filter(|_| setup.is_ok() || !is_resumed) {
            let stored = state.rules.as_deref().cloned().unwrap_or_default();
            Arc::make_mut(&mut state).rules = Some(Arc::new(stored.with(&given)));
        }
        if let Some(changes) = changes.ok().filter(|changes| !changes.is_empty() && setup.is_ok()) {
            Arc::make_mut(&mut state).changes.extend(changes);
        }
        let budget = self.outer.as_ref().and_then(|outer| outer.scope.budget.clone());
        let mut machine = Machine::new(state, &self.config, budget);
        let mut decisions = self.decisions.into_iter();
        let decided = decisions.try_for_each(|(call, decision)| machine.decide(call, decision));
        if let Err(failure) = setup.map_err(Into::into).and(decided) {
            machine.fail(failure);
        }
        // Tools hear of the first token directly, even while nobody polls the run.
        let cancel = self.tokens.first().map(CancellationToken::child_token).unwrap_or_default();
        let performer = RawPerformer::new(self.config, self.deps, cancel, self.outer.as_ref());
        Driver {
            machine,
            performer,
            tokens: self.tokens,
            outer: self.outer,
            slot: self.slot,
            inbox: self.inbox,
        }
    }
}

impl<D: Send + Sync + 'static, O: Send + 'static, Start> IntoFuture for Run<D, O, Start> {
    type Output = Result<RunResult<O>, RunError>;
    type IntoFuture = Pin<Box<dyn Future<Output = Self::Output> + Send>>;

    fn into_future(self) -> Self::IntoFuture {
        let run = self.into_driver().run();
        Box::pin(async { run.await?.map(unbox).into_result() })
    }
}

impl<D, O, Start> fmt::Debug for Run<D, O, Start> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Run").field("model", &self.launch.config.model).finish_non_exhaustive()
    }
}
