//! What changed in one call, for the journal. What the model sent never does, and is left out.

use std::sync::{Arc, OnceLock};

use serde::{Deserialize, Serialize};

use super::once::Once;
use super::record::Record;
use super::{Admitted, ApprovalRecord, Binding, CallRecord, Changes, Phase, Step};
use crate::message::{ByModel, Json};
use crate::tool::Metadata;

/// A field that is left out has not changed. Only the inner run is ever removed: when the call ends.
#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct CallChange {
    progress: Phase,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    admitted: Option<Admitted>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    approval: Option<Box<ApprovalRecord>>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    once: Option<Box<Once>>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    binding: Option<Binding>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    edited_arguments: Option<Json>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    rewritten_arguments: Option<Json>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    metadata: Option<Box<Metadata>>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    attempts: Option<u32>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    duration_us: Option<u64>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    interrupted: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    inner_run: Option<Changes>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    reviewed_inner_calls: Vec<CallRecord>,
    #[serde(default, skip_serializing_if = "ByModel::is_empty")]
    inner_usage: ByModel,
}

impl CallChange {
    /// The calls that differ, with their positions. `None` if these are not two states of one step.
    pub(super) fn of_step(old: &Step, new: &Step) -> Option<Vec<(usize, Self)>> {
        let (old, new) = (&old.0.calls, &new.0.calls);
        if old.len() != new.len() {
            return None;
        }
        let mut changes = Vec::new();
        for (at, (old, new)) in old.iter().zip(new).enumerate() {
            if !Arc::ptr_eq(&old.data, &new.data) {
                if old.data.call != new.data.call {
                    return None;
                }
                if !old.is_done() {
                    changes.push((at, Self::between(&old.data, &new.data)));
                }
            }
        }
        Some(changes)
    }

    fn between(old: &Record, new: &Record) -> Self {
        fn if_changed<T: Clone + PartialEq>(old: &Option<T>, new: &Option<T>) -> Option<T> {
            if old == new { None } else { new.clone() }
        }
        // Every field is named, so that a new one cannot be forgotten here.
        let Record {
            call: _,
            for_output: _,
            from_text: _,
            repairs: _,
            unrepaired: _,
            wrapper: _,
            changes: _,
            arguments: _,
            phase,
            admitted,
            approval,
            once,
            binding,
            edited_arguments,
            rewritten_arguments,
            metadata,
            attempts,
            duration_us,
            interrupted,
            inner_run,
            reviewed_inner_calls,
            inner_usage,
        } = new;
        Self {
            progress: phase.clone(),
            admitted: if_changed(&old.admitted, admitted),
            approval: if_changed(&old.approval, approval),
            once: once.clone(),
            binding: if_changed(&old.binding, binding),
            edited_arguments: if_changed(&old.edited_arguments, edited_arguments),
            rewritten_arguments: if_changed(&old.rewritten_arguments, rewritten_arguments),
            metadata: if_changed(&old.metadata, metadata),
            attempts: (*attempts != old.attempts).then_some(*attempts),
            duration_us: (*duration_us != old.duration_us).then_some(*duration_us),
            interrupted: *interrupted && !old.interrupted,
            inner_run: inner_run.as_ref().map(|new| Changes::between(old.inner_run.as_ref(), new)),
            reviewed_inner_calls: reviewed_inner_calls.clone(),
            inner_usage: inner_usage.clone(),
        }
    }

    pub(super) fn apply(self, call: &mut CallRecord) -> Result<(), String> {
        if call.is_done() {
            return Err(format!("they change the finished call `{}`", call.id()));
        }
        let record = call.edit();
        if self.edited_arguments.is_some() || matches!(self.progress, Phase::Done(_)) {
            record.arguments = OnceLock::new();
        }
        let inner_run = self.inner_run.map(|it| it.applied_to(record.inner_run.as_ref()));
        record.inner_run = inner_run.transpose()?;
        record.phase = self.progress;
        record.admitted = self.admitted.or(record.admitted.take());
        record.approval = self.approval.or(record.approval.take());
        record.once = self.once.or(record.once.take());
        record.binding = self.binding.or(record.binding);
        record.edited_arguments = self.edited_arguments.or(record.edited_arguments.take());
        record.rewritten_arguments = self.rewritten_arguments.or(record.rewritten_arguments.take());
        record.metadata = self.metadata.or(record.metadata.take());
        record.attempts = self.attempts.unwrap_or(record.attempts);
        record.duration_us = self.duration_us.unwrap_or(record.duration_us);
        record.interrupted |= self.interrupted;
        record.reviewed_inner_calls = self.reviewed_inner_calls;
        record.inner_usage = self.inner_usage;
        if call.is_sound() {
            Ok(())
        } else {
            Err(format!("the call `{}` contradicts itself", call.id()))
        }
    }
}
