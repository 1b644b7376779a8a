use std::time::SystemTime;

use agent_core::message::Usage;
use agent_core::run::PendingCall;
use serde::Serialize;

/// Where a run stands.
#[derive(Debug, Clone, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Status {
    /// It waits for an earlier run of its conversation.
    Queued,
    /// It is at work, or will be as soon as a process takes it.
    #[non_exhaustive]
    Running {
        /// How many steps it has finished.
        steps: usize,
        /// What it has consumed.
        usage: Usage,
    },
    /// It can do nothing more until a call is decided.
    #[non_exhaustive]
    Paused {
        /// The waiting calls, in the order in which they began to wait.
        calls: Vec<PendingCall>,
        /// When the first of them counts as denied, if the run has an
        /// [approval time-out](crate::Start::approval_timeout).
        deadline: Option<SystemTime>,
    },
    /// It has ended, and [`RunHandle::result`](crate::RunHandle::result) says how.
    Ended,
}
