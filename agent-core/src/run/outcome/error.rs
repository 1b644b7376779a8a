use std::error::Error;
use std::fmt;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::message::CallId;
use crate::model::ModelError;
use crate::run::state::{ID_SEPARATOR, Snapshot};
use crate::tool::{LimitExceeded, ToolError};

/// Why a run gave no output, with the [`Snapshot`] from which it can go on.
///
/// ```
/// # use agent_core::prelude::*;
/// # async fn example(agent: Agent) -> anyhow::Result<()> {
/// if let Err(error) = agent.run("Tidy up").await
///     && matches!(error.kind(), RunErrorKind::Limit(_))
/// {
///     agent.resume(error.into_snapshot()).max_steps(100).await?;
/// }
/// # Ok(()) }
/// ```
#[derive(Clone)]
pub struct RunError(Box<Failure>);

#[derive(Clone)]
struct Failure {
    kind: RunErrorKind,
    snapshot: Snapshot,
    checkpoint_error: Option<ToolError>,
}

impl RunError {
    /// The error of a run that ended at `snapshot`.
    pub fn new(kind: RunErrorKind, snapshot: Snapshot) -> Self {
        Self(Box::new(Failure { kind, snapshot, checkpoint_error: None }))
    }

    pub(in crate::run) fn with_checkpoint_error(mut self, error: Option<ToolError>) -> Self {
        self.0.checkpoint_error = error;
        self
    }

    /// Why the run ended.
    pub fn kind(&self) -> &RunErrorKind {
        &self.0.kind
    }

    /// Why the checkpoint hook did not store this error's snapshot, if it did not. What it stored
    /// is then older, or damaged, so keep the snapshot in some other way.
    pub fn checkpoint_error(&self) -> Option<&ToolError> {
        self.0.checkpoint_error.as_ref()
    }

    /// The run as it stood.
    pub fn snapshot(&self) -> &Snapshot {
        &self.0.snapshot
    }

    /// The run as it stood.
    pub fn into_snapshot(self) -> Snapshot {
        self.0.snapshot
    }
}

/// Why a run ended without an output.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum RunErrorKind {
    /// Calls wait for decisions. `.outcome()` gives this as an ordinary value.
    Paused,
    /// A stop condition held. `.outcome()` gives this as an ordinary value.
    Stopped,
    /// The run was cancelled.
    Cancelled,
    /// A step or the run took too long.
    #[non_exhaustive]
    Timeout {
        /// `step_timeout` or `run_timeout`.
        setting: String,
        /// Its value.
        limit: Duration,
    },
    /// The run reached a limit.
    Limit(LimitExceeded),
    /// The model gave no usable response.
    Model(ModelError),
    /// A tool failed [fatally](ToolError::fatal).
    #[non_exhaustive]
    Tool {
        /// The call.
        call_id: CallId,
        /// The tool.
        name: String,
        /// Its error.
        error: ToolError,
    },
    /// A toolset could not list its tools.
    Toolset(ToolError),
    /// A name or a schema is illegal, repeated or unknown.
    InvalidSetup(String),
    /// A hook that steers the run failed or panicked.
    #[non_exhaustive]
    Hook {
        /// The method that set the hook, such as `prepare_step`.
        hook: String,
        /// Its error.
        error: ToolError,
    },
    /// The repair hook failed. On resuming, the model is told what was wrong with its call.
    Repair(ToolError),
    /// The checkpoint hook failed, so nothing more was started.
    Checkpoint(ToolError),
    /// An effect could not be performed: see [`Effect::failed`](crate::run::Effect::failed).
    Effect(String),
    /// A decision names a call that the run does not have.
    #[non_exhaustive]
    UnknownCall {
        /// The id in the decision.
        call_id: CallId,
    },
    /// A decision is for a call that has one, or that has finished.
    #[non_exhaustive]
    AlreadyDecided {
        /// The call.
        call_id: CallId,
    },
    /// A decision is not of a kind that its call waits for.
    #[non_exhaustive]
    UnfitDecision {
        /// The call.
        call_id: CallId,
        /// What is wrong.
        why: String,
    },
    /// Edited or stored arguments fail the schema or a validator.
    #[non_exhaustive]
    InvalidArguments {
        /// The call.
        call_id: CallId,
        /// What is wrong.
        error: ToolError,
    },
    /// An unfinished call's tool is no longer offered, or another has taken the name of the one
    /// that a person was asked about. Deny or answer the call to go on.
    #[non_exhaustive]
    ToolGone {
        /// The call.
        call_id: CallId,
        /// The tool.
        name: String,
    },
    /// An unfinished call's tool has another schema now, or another default for an argument that
    /// the call leaves out. Deny or answer the call to go on.
    #[non_exhaustive]
    SchemaChanged {
        /// The call.
        call_id: CallId,
        /// The tool.
        name: String,
    },
    /// The snapshot is of a run that already gave its output.
    AlreadyFinished,
    /// The run had a rule that cannot be stored, and was resumed without it: a closure given to
    /// its `approval`, or a guarded tool of its own in the place of one of the agent's.
    #[non_exhaustive]
    MissingRule {
        /// The call that the rule might have stopped.
        call_id: CallId,
        /// The tool.
        name: String,
    },
}

impl RunErrorKind {
    /// A [`Timeout`](Self::Timeout), for whoever drives a machine by hand.
    pub fn timeout(setting: impl Into<String>, limit: Duration) -> Self {
        Self::Timeout { setting: setting.into(), limit }
    }

    pub(crate) fn hook(hook: &'static str) -> impl FnOnce(ToolError) -> Self {
        move |error| Self::Hook { hook: hook.into(), error }
    }

    /// The error of a run inside the call `outer`, as the run around it reports it.
    pub(in crate::run) fn within(mut self, outer: &CallId) -> Self {
        if let Self::Tool { call_id, .. }
        | Self::UnknownCall { call_id }
        | Self::AlreadyDecided { call_id }
        | Self::UnfitDecision { call_id, .. }
        | Self::InvalidArguments { call_id, .. }
        | Self::ToolGone { call_id, .. }
        | Self::MissingRule { call_id, .. }
        | Self::SchemaChanged { call_id, .. } = &mut self
        {
            *call_id = format!("{outer}{ID_SEPARATOR}{call_id}").into();
        }
        self
    }
}

impl fmt::Display for RunErrorKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Paused => f.write_str(
                "the run paused for decisions; use `.outcome()` or an approver to handle pauses",
            ),
            Self::Stopped => f.write_str("a stop condition ended the run before it had an output"),
            Self::Cancelled => f.write_str("the run was cancelled"),
            Self::Timeout { setting, limit } => {
                write!(f, "the run reached its limit `{setting}` of {limit:?}")
            }
            Self::Limit(limit) => limit.fmt(f),
            Self::Model(error) => write!(f, "the model request failed: {error}"),
            Self::Tool { name, error, .. } => write!(f, "the tool `{name}` ended the run: {error}"),
            Self::Toolset(error) => write!(f, "a toolset could not list its tools: {error}"),
            Self::InvalidSetup(why) => f.write_str(why),
            Self::Hook { hook, error } => write!(f, "`{hook}` failed: {error}"),
            Self::Repair(error) => write!(f, "the repair hook failed: {error}"),
            Self::Checkpoint(error) => write!(f, "the checkpoint failed: {error}"),
            Self::Effect(why) => write!(f, "an effect could not be performed: {why}"),
            Self::UnknownCall { call_id } => write!(f, "the run has no call `{call_id}`"),
            Self::AlreadyDecided { call_id } => {
                write!(f, "the call `{call_id}` is already decided")
            }
            Self::UnfitDecision { call_id, why } => {
                write!(f, "the decision does not fit the call `{call_id}`: {why}")
            }
            Self::InvalidArguments { call_id, error } => {
                write!(f, "the arguments for the call `{call_id}` are not valid: {error}")
            }
            Self::ToolGone { call_id, name } => write!(
                f,
                "the tool `{name}` is no longer offered, or is another now; deny or answer the call `{call_id}` to go on"
            ),
            Self::SchemaChanged { call_id, name } => write!(
                f,
                "the schema of `{name}` has changed; deny or answer the call `{call_id}` to go on"
            ),
            Self::MissingRule { name, .. } => write!(
                f,
                "`{name}` did not start: this run was given a rule that a snapshot cannot hold; \
                 give the resumed run each `.approval(..)` closure and `.toolset(..)` that it had"
            ),
            Self::AlreadyFinished => f.write_str("the run already gave its output"),
        }
    }
}

// The messages above hold those of their causes, so only deeper ones are given as a source.
impl Error for RunErrorKind {
    fn source(&self) -> Option<&(dyn Error + 'static)> {
        match self {
            Self::Model(error) => error.source(),
            _ => None,
        }
    }
}

impl fmt::Display for RunError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.kind().fmt(f)?;
        match (self.kind(), self.checkpoint_error()) {
            (RunErrorKind::Checkpoint(_), _) | (_, None) => Ok(()),
            (_, Some(error)) => write!(f, ", and its last checkpoint failed: {error}"),
        }
    }
}

impl fmt::Debug for RunError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RunError")
            .field("kind", self.kind())
            .field("snapshot", self.snapshot())
            .field("checkpoint_error", &self.checkpoint_error())
            .finish()
    }
}

impl Error for RunError {
    fn source(&self) -> Option<&(dyn Error + 'static)> {
        self.kind().source()
    }
}
