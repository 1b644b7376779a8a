//! The [`Agent`]: a model with its instructions, tools and rules.

mod builder;
mod delegate;
mod options;
mod run;
pub(crate) mod slips;

use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;

use tokio_util::sync::CancellationToken;

pub use builder::AgentBuilder;
pub use delegate::Task;
pub use run::{Fresh, Resumed, Run};

use crate::message::Prompt;
use crate::model::Model;
use crate::run::{Config, Performer, RawPerformer, Snapshot};

/// A model with its instructions, tools and rules. It holds no conversation, so build it once,
/// clone it freely, and run it many times at once.
///
/// `Deps` is what each run gives its tools, and `O` what a run ends with.
///
/// ```
/// use agent_core::prelude::*;
/// use agent_core::testing::ScriptedModel;
///
/// # #[tokio::main] async fn main() -> anyhow::Result<()> {
/// let model = ScriptedModel::new().reply("Paris.").reply("About two million.");
/// let agent = Agent::builder(model).instructions("Be brief.").build()?;
///
/// let first = agent.run("What is the capital of France?").await?;
/// let second = agent.run("How many live there?").history(first.messages()).await?;
/// assert_eq!(second.messages().len(), 4);
/// # Ok(()) }
/// ```
pub struct Agent<Deps = (), O = String> {
    config: Arc<Config>,
    marker: PhantomData<fn(Deps) -> O>,
}

impl<D: Send + Sync + 'static> Agent<D> {
    /// Begins an agent that asks `model`.
    pub fn builder(model: impl Model) -> AgentBuilder<D> {
        AgentBuilder::new(Arc::new(model))
    }
}

impl<D: Send + Sync + 'static, O: Send + 'static> Agent<D, O> {
    /// A run that answers `prompt`, with `deps` for its tools. It starts when it is awaited.
    pub fn run_with(&self, deps: D, prompt: impl Into<Prompt>) -> Run<D, O> {
        Run::fresh(self, Arc::new(deps), prompt.into())
    }

    /// A run that goes on from `snapshot`, with the same id, usage and counters.
    pub fn resume_with(&self, deps: D, snapshot: Snapshot) -> Run<D, O, Resumed> {
        Run::resumed(self, Arc::new(deps), snapshot)
    }

    /// A performer for the effects of a [`Machine`](crate::run::Machine) that is somewhere else.
    pub fn performer(&self, deps: D) -> Performer<O> {
        let cancel = CancellationToken::new();
        Performer::new(RawPerformer::new(self.config.clone(), Arc::new(deps), cancel, None))
    }
}

impl<O: Send + 'static> Agent<(), O> {
    /// [`run_with`](Self::run_with), for an agent without deps.
    pub fn run(&self, prompt: impl Into<Prompt>) -> Run<(), O> {
        self.run_with((), prompt)
    }

    /// [`resume_with`](Self::resume_with), for an agent without deps.
    pub fn resume(&self, snapshot: Snapshot) -> Run<(), O, Resumed> {
        self.resume_with((), snapshot)
    }
}

impl<D, O> Clone for Agent<D, O> {
    fn clone(&self) -> Self {
        Self { config: self.config.clone(), marker: PhantomData }
    }
}

impl<D, O> fmt::Debug for Agent<D, O> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Agent").field("model", &self.config.model).finish_non_exhaustive()
    }
}
