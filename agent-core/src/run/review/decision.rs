use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::Attributed;
use crate::message::CallId;
use crate::run::outcome::RunErrorKind;
use crate::run::state::{CallRecord, ID_SEPARATOR, PendingKind, Phase, State};
use crate::tool::{ToolError, ToolOutput};

/// The caller's answer for one unfinished call.
///
/// ```
/// # use agent_core::prelude::*;
/// fn review(call: &agent_core::run::PendingCall) -> Decision {
///     if call.arguments()["cents"] == 0 { Decision::deny("Nothing to pay.") } else { Decision::Approve }
/// }
/// ```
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
    /// One of the others, with [who](Self::by) made it, when or why.
    Attributed(Attributed),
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

    /// Whether the decision makes sense for the call `id` of `state`. `outer` is the call of the
    /// open step that `id` begins with, if there is one.
    pub(in crate::run) fn check(
        &self,
        state: &State,
        outer: Option<&CallRecord>,
        id: &CallId,
    ) -> Result<(), RunErrorKind> {
        let id_owned = || id.clone();
        let call = match outer {
            Some(outer) => find_within(outer, split_id(id.as_str()).1),
            None => find(state, id.as_str()),
        };
        let call = call.ok_or_else(|| RunErrorKind::UnknownCall { call_id: id_owned() })?;
        let unfit =
            |why: &str| RunErrorKind::UnfitDecision { call_id: id_owned(), why: why.into() };
        match (self.bare(), call.phase()) {
            (_, Phase::Done(_)) => Err(RunErrorKind::AlreadyDecided { call_id: id_owned() }),
            (Self::Result(_), _) if call.is_output() => {
                Err(unfit("the result of an output tool cannot be supplied"))
            }
            (Self::Approve | Self::Edit(_), Phase::Waiting(PendingKind::Approval))
            | (Self::RunAgain, Phase::Running | Phase::InnerRunning)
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

/// The id of a call of the run itself, and the rest of `id` if it names a call inside that one.
pub(in crate::run) fn split_id(id: &str) -> (&str, Option<&str>) {
    id.split_once(ID_SEPARATOR).map_or((id, None), |(outer, inner)| (outer, Some(inner)))
}

fn find<'a>(state: &'a State, id: &str) -> Option<&'a CallRecord> {
    let (outer, inner) = split_id(id);
    let finished = state.steps.iter().flat_map(|step| step.calls());
    find_within(state.open_calls().iter().chain(finished).find(|call| call.id() == outer)?, inner)
}

fn find_within<'a>(call: &'a CallRecord, inner: Option<&str>) -> Option<&'a CallRecord> {
    match (inner, call.phase()) {
        // The calls of a run that has moved on or ended are as settled as the call around it.
        (None, _) | (_, Phase::Done(_)) => Some(call),
        (_, Phase::Running) => None,
        (Some(inner), _) => find(&call.data.inner_run.as_ref()?.0, inner),
    }
}
