use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{CallRecord, Phase};
use crate::message::CallId;
use crate::schema;
use crate::tool::{AnyCall, Declared, ToolCalls, TypedTool, idempotency_key, is_call_of};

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
///
/// ```
/// # use agent_core::prelude::*;
/// fn show(snapshot: &Snapshot) {
///     for call in snapshot.pending() {
///         println!("{}({}) waits: {:?}", call.name(), call.arguments(), call.reasons());
///     }
/// }
/// ```
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct PendingCall {
    id: CallId,
    kind: PendingKind,
    name: String,
    arguments: Arc<Value>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    reason: Option<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    reasons: Vec<String>,
    idempotency_key: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    renamed: Option<Arc<Declared>>,
}

impl PendingCall {
    /// Adds `record`, a call of the run `run_id`, or the calls inside it, if their kind is `wanted`.
    pub(in crate::run) fn gather(
        record: &CallRecord,
        run_id: &str,
        prefix: &str,
        wanted: &dyn Fn(PendingKind) -> bool,
        found: &mut Vec<Self>,
    ) {
        let kind = match (record.phase(), &record.data.inner_run) {
            (Phase::Waiting(kind), _) => *kind,
            (Phase::Running, _) if record.data.admitted.is_some() => PendingKind::Interrupted,
            (_, Some(inner)) => {
                let prefix = format!("{prefix}{}{ID_SEPARATOR}", record.id());
                for call in inner.0.open_calls() {
                    Self::gather(call, inner.run_id(), &prefix, wanted, found);
                }
                return;
            }
            _ => return,
        };
        let question = record.approval().filter(|_| kind == PendingKind::Approval);
        found.extend(wanted(kind).then(|| Self {
            id: format!("{prefix}{}", record.id()).into(),
            kind,
            name: record.name().into(),
            arguments: record.shared_arguments().cloned().unwrap_or_default(),
            reason: question.and_then(|it| it.reason()).map(Into::into),
            reasons: question.map(|it| it.reasons().to_vec()).unwrap_or_default(),
            idempotency_key: idempotency_key(run_id, record.id()),
            renamed: record.renamed().cloned(),
        }));
    }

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

    /// Whether this calls the tool `T`, under whatever prefix or name.
    pub fn is<T: TypedTool>(&self) -> bool {
        is_call_of::<T>(self.renamed.as_deref(), &self.name)
    }

    /// The call as a variant of `E`; `None` if it is no valid call of one of `E`'s tools.
    pub fn typed<E: ToolCalls>(&self) -> Option<E> {
        E::from_call(self)
    }

    /// The arguments, if this calls the tool `T`.
    pub fn args<T: TypedTool>(&self) -> Option<T::Args> {
        self.is::<T>().then(|| schema::decode(&self.arguments).ok())?
    }

    /// The [reasons](Self::reasons) as one text, if there are any.
    pub fn reason(&self) -> Option<&str> {
        self.reason.as_deref()
    }

    /// Why it needs approval: what each rule that asks [said](crate::tool::Approval::because). An
    /// approval answers these and no others.
    pub fn reasons(&self) -> &[String] {
        if self.reasons.is_empty() { self.reason.as_slice() } else { &self.reasons }
    }

    /// The call's [idempotency key](crate::tool::RunContext::idempotency_key).
    pub fn idempotency_key(&self) -> &str {
        &self.idempotency_key
    }
}

impl AnyCall for PendingCall {
    fn typed_args<T: TypedTool>(&self) -> Option<T::Args> {
        self.args::<T>()
    }
}
