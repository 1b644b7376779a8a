use std::any::Any;
use std::fmt;
use std::marker::PhantomData;
use std::sync::{Arc, Mutex};

use futures_util::future::BoxFuture;
use serde_json::Value;
use tokio_util::sync::CancellationToken;

use super::{
    Budget, Company, Metadata, Origins, RunRules, StateChange, States, Stopwatch, Threads,
    ToolOutput, Trust, lock, storable,
};
use crate::cost::{self, Costs, Money};
use crate::message::{ByModel, CallId, History, List, ResultMark, Usage};

pub(crate) type AnyDeps = Arc<dyn Any + Send + Sync>;

/// A sandbox, whose type only the module `sandbox` knows.
pub(crate) type AnySandbox = Arc<dyn Any + Send + Sync>;

/// Stands for the deps type below the public API, so that the machinery is compiled once and not
/// for each agent. Typed wrappers guarantee that a hook only meets deps of its own type.
pub(crate) enum Erased {}

pub(crate) type Context = RunContext<Erased>;

/// What a tool or a hook knows about its run. A cheap handle: clone it freely.
///
/// ```
/// # use agent_core::prelude::*;
/// /// Greet the customer.
/// #[tool]
/// async fn greet(ctx: &RunContext<String>) -> String {
///     format!("Hello, {}. This is step {}.", ctx.deps(), ctx.step())
/// }
/// ```
pub struct RunContext<Deps = ()> {
    pub(crate) deps: AnyDeps,
    pub(crate) scope: Arc<Scope>,
    pub(crate) retry: u32,
    pub(crate) cancel: CancellationToken,
    pub(crate) sandbox: Option<AnySandbox>,
    /// That of the nearest execution around this context that has a time-out.
    pub(crate) stopwatch: Option<Arc<Stopwatch>>,
    marker: PhantomData<fn() -> Deps>,
}

/// What stays the same for a whole run.
#[derive(Default)]
pub(crate) struct RunScope {
    pub(crate) id: Arc<str>,
    pub(crate) metadata: Arc<Metadata>,
    pub(crate) rules: Option<Arc<RunRules>>,
    /// For tools that have none of their own.
    pub(crate) tool_timeout: Option<std::time::Duration>,
    pub(crate) threads: Threads,
    pub(crate) states: States,
    pub(crate) trust: Option<Arc<Trust>>,
    pub(crate) company: Company,
    pub(crate) costs: Option<Arc<Costs>>,
    /// How many runs this one is inside.
    pub(crate) outer_runs: u8,
    /// Present when someone is watching.
    pub(crate) progress: Option<Arc<dyn ProgressSink>>,
}

/// What stays the same for one piece of work within a step.
pub(crate) struct Scope {
    pub(crate) run: Arc<RunScope>,
    pub(crate) step: usize,
    pub(crate) usage: Usage,
    pub(crate) messages: History,
    pub(crate) origins: Origins,
    /// The committed changes to the run's state.
    pub(crate) changes: List<StateChange>,
    pub(crate) budget: Option<Arc<Budget>>,
    pub(crate) call: Option<CallScope>,
    pub(crate) tally: Mutex<Tally>,
}

pub(crate) struct CallScope {
    pub(crate) id: CallId,
    pub(crate) tool: Arc<str>,
    /// Where an executing agent keeps its run. Only the module `run` knows the type.
    pub(crate) inner_slot: Option<Arc<dyn Any + Send + Sync>>,
}

impl CallScope {
    pub(crate) fn new(id: CallId, tool: Arc<str>) -> Self {
        Self { id, tool, inner_slot: None }
    }
}

/// What tools and hooks leave for the run to collect.
#[derive(Default)]
pub(crate) struct Tally {
    pub(crate) usage: Usage,
    /// The part of `usage` that runs made `within` the call have put to their models.
    pub(crate) by_model: ByModel,
    /// What the call's result must be marked with, whatever it turns out to be.
    pub(crate) mark: Option<Box<ResultMark>>,
    pub(crate) metadata: Option<Metadata>,
    pub(crate) attempts: u32,
    /// An attempt timed out, so nobody knows whether it took effect.
    pub(crate) timed_out: bool,
    /// An attempt has not returned. If its call has, middleware gave up on it.
    pub(crate) unfinished: bool,
    /// The function succeeded or panicked, whatever then became of its result.
    pub(crate) took_effect: bool,
    /// What middleware put in the place of the arguments.
    pub(crate) rewritten: Option<Arc<Value>>,
    /// The call's changes to the run's state. `None` where none may be made.
    pub(crate) changes: Option<Vec<StateChange>>,
}

/// Takes what a running tool reports. If there is no room it gives a future, which sends the
/// report when there is. The stopwatch stands still until then.
pub(crate) trait ProgressSink: Send + Sync {
    fn preliminary<'a>(
        &'a self,
        call: CallId,
        output: ToolOutput,
        stopwatch: Option<&'a Stopwatch>,
    ) -> Option<BoxFuture<'a, ()>>;
    fn data<'a>(
        &'a self,
        call: Option<CallId>,
        name: String,
        data: Value,
        stopwatch: Option<&'a Stopwatch>,
    ) -> Option<BoxFuture<'a, ()>>;
}

impl<Deps: 'static> RunContext<Deps> {
    /// What the caller gave the run: connections, keys, the current user.
    pub fn deps(&self) -> &Deps {
        self.deps.downcast_ref().expect("a context is only ever typed as the deps that it holds")
    }
}

impl<Deps> RunContext<Deps> {
    pub(crate) fn new(deps: AnyDeps, scope: Scope, cancel: CancellationToken) -> Self {
        Self {
            deps,
            scope: Arc::new(scope),
            retry: 0,
            cancel,
            sandbox: None,
            stopwatch: None,
            marker: PhantomData,
        }
    }

    pub(crate) fn cast<Other>(self) -> RunContext<Other> {
        let Self { deps, scope, retry, cancel, sandbox, stopwatch, marker: _ } = self;
        RunContext { deps, scope, retry, cancel, sandbox, stopwatch, marker: PhantomData }
    }

    /// The same context, in `sandbox` if that is one.
    pub(crate) fn in_sandbox(self, sandbox: Option<AnySandbox>) -> Self {
        Self { sandbox: sandbox.or(self.sandbox), ..self }
    }

    pub(crate) fn take_tally(&self) -> Tally {
        std::mem::take(&mut lock(&self.scope.tally))
    }

    /// The run's id. It stays the same when the run is resumed.
    pub fn run_id(&self) -> &str {
        &self.scope.run.id
    }

    /// The number of the current step, from 1. A step is one model request and its calls.
    pub fn step(&self) -> usize {
        self.scope.step
    }

    /// What the run has consumed so far.
    pub fn usage(&self) -> Usage {
        self.scope.usage + lock(&self.scope.tally).usage
    }

    /// The conversation up to the current step, which any provider accepts as it is.
    pub fn messages(&self) -> &History {
        &self.scope.messages
    }

    /// What the caller attached to the run.
    pub fn metadata(&self) -> &Metadata {
        &self.scope.run.metadata
    }

    /// The name by which the model called the tool; `None` outside a call.
    pub fn tool_name(&self) -> Option<&str> {
        self.scope.call.as_ref().map(|call| &*call.tool)
    }

    /// The call's id; `None` outside a call.
    pub fn call_id(&self) -> Option<&CallId> {
        self.scope.call.as_ref().map(|call| &call.id)
    }

    /// A key that is unique to this call, and the same on every retry and after every resume.
    /// Give it to services that can refuse a repeated request. `None` outside a call.
    pub fn idempotency_key(&self) -> Option<String> {
        self.call_id().map(|call| idempotency_key(self.run_id(), call))
    }

    /// How many executions of this call have failed before this one.
    pub fn retry(&self) -> u32 {
        self.retry
    }

    /// Cancelled when the run is cancelled or dropped, or this execution times out.
    ///
    /// An async tool is dropped then anyway. The token is for blocking code and spawned tasks.
    pub fn cancellation_token(&self) -> &CancellationToken {
        &self.cancel
    }

    /// Attaches a value to the call, for the caller to read from its record.
    pub fn attach(&self, key: impl Into<String>, value: impl Into<Value>) {
        let (key, value) = (key.into(), storable(value.into()));
        lock(&self.scope.tally).metadata.get_or_insert_default().insert(key, value);
    }

    /// Adds to the run's usage, for a tool or hook that calls a model itself. Its
    /// [cost](Usage::with_cost) is taken from the run's limits.
    pub fn add_usage(&self, usage: Usage) {
        lock(&self.scope.tally).usage += usage;
        if let Some(budget) = &self.scope.budget {
            budget.spend(usage);
        }
        if usage.most_billed() > Money::ZERO {
            let shared = self.scope.run.costs.as_ref().and_then(|costs| costs.shared.clone());
            let budgets = self.scope.budget.iter().flat_map(|budget| budget.money()).chain(shared);
            cost::Budget::charge_all(budgets.collect(), usage.most_billed());
        }
    }

    /// Shows a result so far to whoever streams the run. The model never sees it.
    ///
    /// This waits while the reader is behind, which does not count towards the tool's time-out. A
    /// sync tool can pass the future to [`Handle::block_on`](tokio::runtime::Handle::block_on).
    pub async fn preliminary(&self, output: impl Into<ToolOutput>) {
        if let (Some(progress), Some(call)) = (&self.scope.run.progress, self.call_id()) {
            let stopwatch = self.stopwatch.as_deref();
            if let Some(wait) = progress.preliminary(call.clone(), output.into(), stopwatch) {
                wait.await;
            }
        }
    }

    /// Sends data of your own to whoever streams the run. It waits as
    /// [`preliminary`](Self::preliminary) does.
    pub async fn emit(&self, name: impl Into<String>, data: impl Into<Value>) {
        if let Some(progress) = &self.scope.run.progress {
            let (call, stopwatch) = (self.call_id().cloned(), self.stopwatch.as_deref());
            if let Some(wait) = progress.data(call, name.into(), data.into(), stopwatch) {
                wait.await;
            }
        }
    }
}

pub(crate) fn idempotency_key(run_id: &str, call: &CallId) -> String {
    format!("{run_id}:{call}")
}

impl<Deps> Clone for RunContext<Deps> {
    fn clone(&self) -> Self {
        Self {
            deps: self.deps.clone(),
            scope: self.scope.clone(),
            retry: self.retry,
            cancel: self.cancel.clone(),
            sandbox: self.sandbox.clone(),
            stopwatch: self.stopwatch.clone(),
            marker: PhantomData,
        }
    }
}

/// Deps are left out: they hold keys.
impl<Deps> fmt::Debug for RunContext<Deps> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RunContext")
            .field("run_id", &self.run_id())
            .field("step", &self.step())
            .field("tool_name", &self.tool_name())
            .field("call_id", &self.call_id())
            .finish_non_exhaustive()
    }
}
