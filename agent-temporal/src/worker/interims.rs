//! Sending the save points of an inner run to the workflow.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicU32, Ordering};

use agent_core::CancellationToken;
use agent_core::run::Report;

use crate::BoxError;
use crate::stored::{Interim, InterimAnswer, InterimId, Json, reads_back};
use crate::workflow::{AgentRun, Handle};

/// Serves one activity.
pub(super) struct InterimSender {
    workflow: Handle,
    effect: u32,
    sent: AtomicU32,
    /// A worker that is stopping answers no queries, and may be the only one.
    stopping: CancellationToken,
    failure: OnceLock<String>,
}

impl InterimSender {
    pub(super) fn new(workflow: Handle, effect: u32, stopping: CancellationToken) -> Self {
        Self { workflow, effect, sent: AtomicU32::new(0), stopping, failure: OnceLock::new() }
    }

    /// Whether the inner run may go on. If not, its call reports as unfinished and is issued again.
    pub(super) async fn save(&self, report: Report) -> bool {
        let why = match self.stopping.run_until_cancelled(self.send(report)).await {
            Some(Ok(InterimAnswer::Saved)) => return true,
            Some(Ok(InterimAnswer::GiveWay)) | None => return false,
            Some(Ok(InterimAnswer::Refused)) => "the workflow refused it".into(),
            Some(Err(error)) => error.to_string(),
        };
        let _ = self.failure.set(why);
        false
    }

    /// Why a save point was not saved, if that was not meant.
    pub(super) fn failure(&self) -> Option<String> {
        self.failure.get().cloned()
    }

    async fn send(&self, report: Report) -> Result<InterimAnswer, BoxError> {
        let id =
            InterimId { effect: self.effect, number: self.sent.fetch_add(1, Ordering::Relaxed) };
        let interim = Interim { id, report };
        reads_back(&interim)?;
        self.workflow.signal(AgentRun::interim, Json(interim), Default::default()).await?;
        let answer = self.workflow.query(AgentRun::interim_answer, Json(id), Default::default());
        Ok(answer.await?.0)
    }
}
