use std::fmt;
use std::sync::{Arc, Mutex};

use serde_json::Value;
use tokio_util::sync::CancellationToken;

use crate::message::{History, Usage};
use crate::tool::{AnySandbox, CallScope, Metadata, RunContext, RunScope, Scope, Tally};

/// Makes a [`RunContext`], for calling a tool's function in a unit test. Its
/// [run state](RunContext::state) can be changed and read.
///
/// ```
/// use agent_core::testing::TestContext;
///
/// let ctx = TestContext::new(String::from("deps")).retry(1).build();
/// assert_eq!((ctx.deps().as_str(), ctx.retry()), ("deps", 1));
/// ```
#[must_use]
pub struct TestContext<Deps = ()> {
    deps: Deps,
    step: usize,
    retry: u32,
    usage: Usage,
    messages: History,
    metadata: Metadata,
    call: CallScope,
    sandbox: Option<AnySandbox>,
}

impl<D: Send + Sync + 'static> TestContext<D> {
    /// The context of the first call in the first step of a run with `deps`.
    pub fn new(deps: D) -> Self {
        Self {
            deps,
            step: 1,
            retry: 0,
            usage: Usage::new(),
            messages: History::new(),
            metadata: Metadata::new(),
            call: CallScope::new("call_1_1".into(), "tool".into()),
            sandbox: None,
        }
    }

    /// Sets the step's number.
    pub fn step(self, step: usize) -> Self {
        Self { step, ..self }
    }

    /// Sets how many executions have failed before.
    pub fn retry(self, retry: u32) -> Self {
        Self { retry, ..self }
    }

    /// Sets the usage so far.
    pub fn usage(self, usage: Usage) -> Self {
        Self { usage, ..self }
    }

    /// Sets the conversation so far.
    pub fn messages(self, messages: impl Into<History>) -> Self {
        Self { messages: messages.into(), ..self }
    }

    /// Adds to the run's metadata.
    pub fn metadata(mut self, key: impl Into<String>, value: impl Into<Value>) -> Self {
        self.metadata.insert(key.into(), value.into());
        self
    }

    /// Sets the tool's name and the call's id.
    pub fn call(self, tool: &str, id: &str) -> Self {
        Self { call: CallScope::new(id.into(), tool.into()), ..self }
    }

    /// Sets where commands run.
    #[cfg(feature = "sandbox")]
    pub fn sandbox(self, sandbox: impl crate::sandbox::Sandbox) -> Self {
        Self { sandbox: crate::sandbox::erase(sandbox), ..self }
    }

    /// Makes the context.
    pub fn build(self) -> RunContext<D> {
        let metadata = Arc::new(self.metadata);
        let run = RunScope { id: "test".into(), metadata, ..RunScope::default() };
        let scope = Scope {
            run: Arc::new(run),
            step: self.step,
            usage: self.usage,
            messages: self.messages,
            origins: Default::default(),
            changes: Default::default(),
            budget: None,
            call: Some(self.call),
            tally: Mutex::new(Tally { changes: Some(Vec::new()), ..Tally::default() }),
        };
        let mut ctx = RunContext::new(Arc::new(self.deps), scope, CancellationToken::new());
        ctx.retry = self.retry;
        ctx.in_sandbox(self.sandbox)
    }
}

impl<D> fmt::Debug for TestContext<D> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TestContext").field("step", &self.step).finish_non_exhaustive()
    }
}
