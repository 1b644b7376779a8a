//! The run inside a call of an agent.

use std::sync::Arc;

use super::{CallRecord, Phase, Snapshot};

impl CallRecord {
    /// For a finished call of an [agent](crate::Agent::as_tool): the calls of that agent's run that
    /// a person was asked about, and those of its agents that hold such calls in turn. The rest of
    /// the inner run is not kept.
    pub fn reviewed_inner_calls(&self) -> &[CallRecord] {
        &self.data.reviewed_inner_calls
    }

    /// Lets go of the inner run of a call that ends.
    pub(super) fn close_inner_run(&mut self) {
        let Some(Snapshot(inner)) = self.edit().inner_run.take() else { return };
        let (mut kept, mut holders) = (Vec::new(), Vec::new());
        for mut call in inner.calls().cloned() {
            if !call.is_done() {
                call.abandon();
            }
            call.gather_holders(&mut holders);
            if call.is_reviewed() || !call.reviewed_inner_calls().is_empty() {
                kept.push(call);
            }
        }
        self.edit().reviewed_inner_calls = kept;
        self.edit().inner_usage.add_all(&inner.by_model());
        // Its finished calls have taken effect, however this one ends.
        self.edit().changes.extend(inner.changes.iter().filter(|it| it.is_shared()).cloned());
        if !holders.is_empty() {
            self.edit().once.get_or_insert_default().inner_holders = holders;
        }
    }

    /// For a call whose inner run went on without being saved: each call in what is left of that
    /// run may have run since, and spent its approval.
    pub(in crate::run) fn distrust_inner_run(&mut self) {
        let Some(Snapshot(inner)) = &mut self.edit().inner_run else { return };
        let inner = Arc::make_mut(inner);
        inner.revision = inner.revision.wrapping_add(1);
        let Some(open) = &mut inner.open else { return };
        for call in &mut open.step.edit().calls {
            if !matches!(call.phase(), Phase::Done(_) | Phase::Waiting(_)) {
                call.edit().phase = Phase::Running;
            }
        }
    }
}
