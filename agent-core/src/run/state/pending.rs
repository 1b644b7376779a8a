use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::message::CallId;
use crate::schema;
use crate::tool::TypedTool;

/// Joins the id of a call to an agent and the id of a call inside that agent's run.
pub(crate) const ID_SEPARATOR: char = '/';

/// What an unfinished call waits for.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum PendingKind {
    /// Someone must approve, edit or deny it.
    Approval,
    /// The caller must execute it and supply the result.
    External,
    /// It was interrupted while it ran. A decision is optional: see
    /// [`Snapshot::interrupted`](crate::run::Snapshot::interrupted).
    Interrupted,
}

/// A call that the caller can give a [`Decision`](crate::run::Decision) for.
///
/// It can be serialized, to show it to a reviewer in another process. Only its id decides a call, so
/// a copy that was changed on the way changes nothing in the run.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct PendingCall {
    pub(in crate::run) id: CallId,
    pub(in crate::run) kind: PendingKind,
    pub(in crate::run) name: String,
    pub(in crate::run) arguments: Arc<Value>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(in crate::run) reason: Option<String>,
    pub(in crate::run) idempotency_key: String,
}

impl PendingCall {
    /// The id to decide it by. For a call inside an agent that is a tool, it is `outer/inner`.
    pub fn id(&self) -> &CallId {
        &self.id
    }

    /// What it waits for.
    pub fn kind(&self) -> PendingKind {
        self.kind
    }

    /// The tool's name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The validated arguments: exactly what the tool is given if the call is approved.
    pub fn arguments(&self) -> &Value {
        &self.arguments
    }

    /// The arguments, if this calls the tool `T` by its declared name.
    pub fn args<T: TypedTool>(&self) -> Option<T::Args> {
        (self.name == T::NAME).then(|| schema::decode(&self.arguments).ok())?
    }

    /// Why it needs approval, if the rule that asked [said](crate::tool::Approval::because).
    pub fn reason(&self) -> Option<&str> {
        self.reason.as_deref()
    }

    /// The call's [idempotency key](crate::tool::RunContext::idempotency_key).
    pub fn idempotency_key(&self) -> &str {
        &self.idempotency_key
    }
}
