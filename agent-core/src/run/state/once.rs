//! The business keys that a run's calls hold. They are read from the calls, so they cannot disagree.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{CallRecord, PendingKind, Phase, Snapshot, State};
use crate::message::{Json, ResultStatus};
use crate::schema;
use crate::tool::{OnceHolder, Settlement};

/// For a call of a `once` tool, or of an agent that has one.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(in crate::run) struct Once {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(in crate::run) claim: Option<Claim>,
    /// An earlier call of its response may want the same key, so this one is a barrier.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub(in crate::run) ordered: bool,
    /// It was answered from another call's claim, and holds no key itself.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub(in crate::run) repeat: bool,
    /// It asked a ledger for its key, and was then stopped before it began.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub(in crate::run) has_asked: bool,
    /// The calls that hold keys in an inner run that has ended.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(super) inner_holders: Vec<CallRecord>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(in crate::run) struct Claim {
    pub(in crate::run) tool: String,
    pub(in crate::run) key: String,
    pub(in crate::run) idempotency_key: String,
    /// A ledger has it too, and may know better what became of it.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(in crate::run) in_ledger: bool,
}

impl Claim {
    pub(in crate::run) fn is_for(&self, tool: &str, key: &str) -> bool {
        self.key == key && self.tool == tool
    }
}

/// By the idempotency key of the call that was settled.
pub(in crate::run) type Settlements = Arc<Vec<(String, Settlement)>>;

impl CallRecord {
    /// Whether the call did not run because another had its [business key](crate::tool::Tool::once).
    pub fn is_repeat(&self) -> bool {
        self.data.once.as_ref().is_some_and(|once| once.repeat)
    }

    pub(in crate::run) fn claim(&self) -> Option<&Claim> {
        self.data.once.as_ref()?.claim.as_ref()
    }

    /// Whether an earlier try of this very record may have left a claim in a ledger.
    pub(in crate::run) fn may_have_claimed(&self) -> bool {
        let record = &*self.data;
        record.attempts > 0
            || record.interrupted
            || record.inner_run.is_some()
            || record.once.as_ref().is_some_and(|once| once.has_asked)
    }

    pub(in crate::run) fn is_ordered(&self) -> bool {
        self.data.once.as_ref().is_some_and(|once| once.ordered)
    }

    /// Adds this call and the calls inside it, if they hold keys: they took effect, or may have.
    pub(in crate::run) fn gather_holders(&self, found: &mut Vec<CallRecord>) {
        if let Some(Snapshot(inner)) = &self.data.inner_run {
            inner.calls().for_each(|call| call.gather_holders(found));
        }
        let Some(once) = &self.data.once else { return };
        found.extend(once.inner_holders.iter().cloned());
        let may_have_taken_effect = match self.status() {
            Some(status) => matches!(status, ResultStatus::Success | ResultStatus::Unknown),
            None => {
                self.may_have_run() || matches!(self.phase(), Phase::Waiting(PendingKind::External))
            }
        };
        if once.claim.is_some() && !once.repeat && may_have_taken_effect {
            found.push(self.clone());
        }
    }

    /// For a call that holds a key. `None` if it was settled as not done.
    pub(in crate::run) fn as_holder(
        &self,
        settlements: Option<&Settlements>,
    ) -> Option<OnceHolder> {
        let idempotency_key = self.claim()?.idempotency_key.clone();
        let settled =
            settlements.and_then(|all| all.iter().find(|(call, _)| *call == idempotency_key));
        let result = match (self.output_to_repeat(), settled) {
            (None, Some((_, Settlement::NotDone))) => return None,
            (None, Some((_, Settlement::Done(result)))) => Some(result.clone()),
            (result, _) => result,
        };
        // As they were before middleware, which a repeat has not passed.
        let text =
            self.data.edited_arguments.as_ref().map_or(self.data.call.arguments(), Json::as_str);
        let arguments = Arc::new(schema::read_again(text).unwrap_or_default());
        Some(OnceHolder { idempotency_key, arguments, result })
    }
}

impl State {
    /// The calls of all steps, the open one last.
    pub(in crate::run) fn calls(&self) -> impl Iterator<Item = &CallRecord> {
        self.steps.iter().flat_map(|step| step.calls()).chain(self.open_calls())
    }
}

impl Snapshot {
    /// Says what became of the finished call of unknown outcome that holds the
    /// [business key](crate::tool::Tool::once) `key` of `tool`, so that repeats are no longer
    /// refused. False if the run has no such call. Where a ledger keeps the keys, settle it there.
    ///
    /// ```
    /// # use agent_core::{run::Snapshot, tool::Settlement};
    /// # fn example(mut snapshot: Snapshot) {
    /// assert!(snapshot.settle("refund", "order-7", Settlement::Done("Refunded.".into())));
    /// # }
    /// ```
    #[must_use = "nothing changes if there is no such call"]
    pub fn settle(&mut self, tool: &str, key: &str, settlement: Settlement) -> bool {
        let mut holders = Vec::new();
        self.0.calls().for_each(|call| call.gather_holders(&mut holders));
        holders.retain(|call| {
            call.is_done() && call.claim().is_some_and(|claim| claim.is_for(tool, key))
        });
        let mut holders =
            holders.iter().filter_map(|call| call.as_holder(self.0.settlements.as_ref()));
        let Some(unknown) = holders.find(|holder| holder.result.is_none()) else { return false };
        let state = Arc::make_mut(&mut self.0);
        Arc::make_mut(state.settlements.get_or_insert_default())
            .push((unknown.idempotency_key, settlement));
        state.revision = state.revision.wrapping_add(1);
        true
    }
}
