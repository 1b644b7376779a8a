//! Keeping in touch with the server while an activity is at work.

use std::pin::pin;
use std::time::Duration;

use agent_core::CancellationToken;
use temporalio_sdk::ApplicationFailure;
use temporalio_sdk::activities::{ActivityContext, ActivityError};
use tokio::runtime::Handle;

use crate::stored::WORKER_DROPPED;

/// Cancellation reaches an activity in the answer to its heartbeat.
pub(super) const HEARTBEAT: Duration = Duration::from_secs(1);

/// Where the worker was started.
pub(super) struct Home {
    /// The user's code runs here.
    pub(super) runtime: Handle,
    pub(super) dropped: CancellationToken,
    /// It takes no new work.
    pub(super) stopping: CancellationToken,
}

impl Home {
    /// Does `work` while heartbeats go out. Its token is cancelled if the activity is.
    pub(super) async fn beating<T: Send + 'static, F>(
        &self,
        ctx: ActivityContext,
        work: impl FnOnce(ActivityContext, CancellationToken) -> F,
    ) -> Result<T, ActivityError>
    where
        F: Future<Output = Result<T, ApplicationFailure>> + Send + 'static,
    {
        let (cancel, abort) = (CancellationToken::new(), self.dropped.child_token());
        let _abort_if_dropped = abort.clone().drop_guard();
        let work = abort.run_until_cancelled_owned(work(ctx.clone(), cancel.clone()));
        let mut task = pin!(self.runtime.spawn(work));
        let ended = loop {
            tokio::select! {
                ended = &mut task => break ended,
                () = ctx.cancelled(), if !cancel.is_cancelled() => cancel.cancel(),
                // A heartbeat without details has nothing that could fail to encode.
                () = tokio::time::sleep(HEARTBEAT) => drop(ctx.record_heartbeat(()).await),
            }
        };
        let failure = match ended {
            Ok(Some(result)) => return result.map_err(Into::into),
            Err(error) if error.is_panic() => ApplicationFailure::new("the activity panicked"),
            _ => ApplicationFailure::builder("its worker was dropped")
                .type_name(WORKER_DROPPED.into())
                .build(),
        };
        Err(failure.into())
    }
}
