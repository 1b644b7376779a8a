use serde::{Deserialize, Serialize};

use super::RunErrorKind;

/// How a run ended. After any end but `Done`, asking the machine again makes it go on.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum End {
    /// It has its output.
    Done,
    /// Calls wait for decisions.
    Paused,
    /// A stop condition held.
    Stopped,
    /// It failed.
    Failed(RunErrorKind),
}
