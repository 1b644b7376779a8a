use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::message::CallId;
use crate::run::outcome::RunErrorKind;
use crate::run::state::{CallRecord, ID_SEPARATOR, PendingKind, Phase, State};
use crate::tool::{ToolError, ToolOutput};

/// The caller's answer for one unfinished call.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Decision {
    /// Run it as the model made it, unless a rule now denies it.
    Approve,
    /// Run it with these arguments. They are validated, and the model is told of the change.
    Edit(Value),
    /// Do not run it. The model is told the reason, if there is one.
    Deny(Option<String>),
    /// Run nothing, and give the model this result.
    Result(ToolOutput),
    /// Run nothing, and give the model this error.
    Error(ToolError),
    /// Run an [interrupted](crate::run::Snapshot::interrupted) call again, although it may have taken
    /// effect.
    RunAgain,
}

impl Decision {
    /// Denies the call, and tells the model why.
    pub fn deny(reason: impl Into<String>) -> Self {
        Self::Deny(Some(reason.into()))
    }

    /// Supplies the call's result.
    pub fn result(output: impl Into<ToolOutput>) -> Self {
        Self::Result(output.into())
    }

    /// Supplies the call's error.
    pub fn error(error: impl Into<ToolError>) -> Self {
        Self::Error(error.into())
    }

    /// Whether the decision makes sense for the call `id` of `state`.
    pub(in crate::run) fn check(&self, state: &State, id: &CallId) -> Result<(), RunErrorKind> {
        let id_owned = || id.clone();
        let call = find(state, id.as_str())
            .ok_or_else(|| RunErrorKind::UnknownCall { call_id: id_owned() })?;
        let unfit =
            |why: &str| RunErrorKind::UnfitDecision { call_id: id_owned(), why: why.into() };
        match (self, call.phase()) {
            (_, Phase::Done(_)) => Err(RunErrorKind::AlreadyDecided { call_id: id_owned() }),
            (Self::Result(_), _) if call.is_output() => {
                Err(unfit("the result of an output tool cannot be supplied"))
            }
            (Self::Approve | Self::Edit(_), Phase::Waiting(PendingKind::Approval))
            | (Self::RunAgain, Phase::Running)
            // Any call can be answered, so that a run goes on even when its tool is gone.
            | (Self::Deny(_) | Self::Result(_) | Self::Error(_), _) => Ok(()),
            (Self::RunAgain, _) => Err(unfit("it was not interrupted")),
            (_, Phase::Waiting(_)) => Err(unfit("it is external, and waits for a result")),
            _ if call.is_approved_by_reviewer() => {
                Err(RunErrorKind::AlreadyDecided { call_id: id_owned() })
            }
            _ => Err(unfit("it does not wait for approval")),
        }
    }
}

/// The part of `id` that names a call inside the run of `outer`.
pub(in crate::run) fn inner_id<'a>(id: &'a str, outer: &CallRecord) -> Option<&'a str> {
    id.strip_prefix(outer.id().as_str())?.strip_prefix(ID_SEPARATOR)
}

fn find<'a>(state: &'a State, id: &str) -> Option<&'a CallRecord> {
    let finished = state.steps.iter().flat_map(|step| step.calls());
    state.open_calls().iter().chain(finished).find_map(|call| match inner_id(id, call) {
        // The calls of a run that has moved on or ended are as settled as the call around it.
        Some(_) if call.is_done() => Some(call),
        Some(_) if matches!(call.phase(), Phase::Running) => None,
        Some(rest) => find(&call.data.inner_run.as_ref()?.0, rest),
        None => (*call.id() == *id).then_some(call),
    })
}
