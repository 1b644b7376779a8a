use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use serde::Serialize;
use serde::ser::SerializeStruct as _;

use super::{RunError, RunErrorKind};
use crate::message::{History, List, Prompt, Usage};
use crate::run::state::{CallRecord, Snapshot, State, Step};
use crate::tool::{Metadata, RunState, ToolError};

/// A run that gave its output.
///
/// ```
/// # use agent_core::prelude::*;
/// # async fn example(agent: Agent) -> anyhow::Result<()> {
/// let result = agent.run("Book a table").await?;
/// println!("{} ({} tokens)", result.output(), result.usage().total_tokens());
/// let next = agent.run("And a taxi").history(result.messages()).await?;
/// # Ok(()) }
/// ```
#[derive(Clone)]
pub struct RunResult<O = String> {
    pub(in crate::run) output: O,
    pub(in crate::run) state: Arc<State>,
}

impl<O> RunResult<O> {
    /// The output.
    pub fn output(&self) -> &O {
        &self.output
    }

    /// The output.
    pub fn into_output(self) -> O {
        self.output
    }

    /// The whole conversation. Give it to the next run to go on talking.
    pub fn messages(&self) -> &History {
        &self.state.history
    }

    /// The conversation as the model would be sent it next: as short as
    /// [compaction](crate::context::Compaction) and `prepare_step` have made it.
    pub fn short_messages(&self) -> History {
        self.snapshot().short_messages()
    }

    /// The messages that this run added, from its prompt on.
    pub fn new_messages(&self) -> History {
        self.state.history.after(self.state.earlier_len)
    }

    /// The steps.
    pub fn steps(&self) -> &List<Step> {
        &self.state.steps
    }

    /// The calls of all steps.
    pub fn calls(&self) -> impl Iterator<Item = &CallRecord> {
        self.steps().iter().flat_map(Step::calls)
    }

    /// What the run consumed, with the runs inside its tools.
    pub fn usage(&self) -> Usage {
        self.state.usage
    }

    /// The usage of each model: see [`Snapshot::usage_by_model`].
    pub fn usage_by_model(&self) -> BTreeMap<String, Usage> {
        self.snapshot().usage_by_model()
    }

    /// The [`RunState`] `S`, as the run left it.
    ///
    /// # Errors
    /// If a stored change does not decode.
    pub fn state<S: RunState>(&self) -> Result<S, ToolError> {
        self.snapshot().state()
    }

    /// The run's id.
    pub fn run_id(&self) -> &str {
        &self.state.run_id
    }

    /// What the caller attached to the run.
    pub fn metadata(&self) -> &Metadata {
        &self.state.metadata
    }

    /// The messages that were [sent](crate::run::Inbox) to the run too late for its last step. The
    /// model has not seen them.
    pub fn undelivered(&self) -> Vec<Prompt> {
        self.state.inbox.iter().map(|message| message.content().to_vec().into()).collect()
    }

    /// All of the run but its output, to be stored. It cannot be resumed.
    pub fn snapshot(&self) -> Snapshot {
        Snapshot(self.state.clone())
    }
}

impl Snapshot {
    /// The result that this [was taken from](RunResult::snapshot), around its `output`.
    pub fn into_result<O>(self, output: O) -> RunResult<O> {
        RunResult { output, state: self.0.vouched() }
    }
}

impl<O: fmt::Debug> fmt::Debug for RunResult<O> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RunResult")
            .field("output", &self.output)
            .field("usage", &self.usage())
            .field("steps", self.steps())
            .finish_non_exhaustive()
    }
}

impl<O: Serialize> Serialize for RunResult<O> {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut result = serializer.serialize_struct("RunResult", 3)?;
        result.serialize_field("run_id", self.run_id())?;
        result.serialize_field("output", &self.output)?;
        result.serialize_field("usage", &self.usage())?;
        result.end()
    }
}

/// How a run ended, when nothing went wrong.
///
/// ```
/// # use agent_core::prelude::*;
/// # async fn example(agent: Agent) -> anyhow::Result<()> {
/// match agent.run("Pay the rent").outcome().await? {
///     Outcome::Done(result) => println!("{}", result.output()),
///     Outcome::Paused(snapshot) => println!("{} calls wait", snapshot.pending().len()),
///     _ => println!("A stop condition held."),
/// }
/// # Ok(()) }
/// ```
#[derive(Debug, Clone, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
#[must_use = "the run may have paused, and is lost with its snapshot"]
pub enum Outcome<O = String> {
    /// It gave its output.
    Done(RunResult<O>),
    /// Calls wait for decisions: see [`Snapshot::pending`].
    Paused(Snapshot),
    /// A stop condition held.
    Stopped(Snapshot),
}

impl<O> Outcome<O> {
    /// The result of a run that is done.
    ///
    /// # Errors
    /// If it paused or stopped. The error holds the snapshot.
    pub fn into_result(self) -> Result<RunResult<O>, RunError> {
        match self {
            Self::Done(result) => Ok(result),
            Self::Paused(snapshot) => Err(RunError::new(RunErrorKind::Paused, snapshot)),
            Self::Stopped(snapshot) => Err(RunError::new(RunErrorKind::Stopped, snapshot)),
        }
    }

    pub(crate) fn map<P>(self, map: impl FnOnce(O) -> P) -> Outcome<P> {
        match self {
            Self::Done(RunResult { output, state }) => {
                Outcome::Done(RunResult { output: map(output), state })
            }
            Self::Paused(snapshot) => Outcome::Paused(snapshot),
            Self::Stopped(snapshot) => Outcome::Stopped(snapshot),
        }
    }
}
