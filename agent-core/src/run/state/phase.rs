//! Where a call stands, and what the run has noted of its tool.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::PendingKind;
use crate::message::ToolResult;
use crate::tool::{Declared, ToolError, ToolOutput};

#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(in crate::run) enum Phase {
    /// Its turn has not come.
    Queued,
    /// Its turn has not come, and its rules were asked early and raised no question.
    Previewed,
    /// It has passed its gates and waits for a free slot.
    Cleared,
    /// It was started. In a snapshot this means that it was interrupted.
    Running,
    /// It is an agent and was started. No call of its run starts before the record says so, so
    /// the run can be resumed from there.
    InnerRunning,
    Waiting(PendingKind),
    /// The run inside it has paused.
    InnerPaused,
    Done(Ending),
}

#[derive(Clone, Serialize, Deserialize)]
pub(in crate::run) struct Ending {
    pub(super) result: ToolResult,
    /// Left out where it is just the result's content.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) output: Option<ToolOutput>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) error: Option<ToolError>,
}

/// What the machine must know about the tool, noted when the call was found valid.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(in crate::run) struct Admitted {
    /// The schema's fingerprint, as bytes because JavaScript would round a 64-bit number.
    pub(in crate::run) schema: [u8; 8],
    pub(in crate::run) external: bool,
    pub(in crate::run) sequential: bool,
    /// Validators or approval rules must be asked before it runs.
    pub(in crate::run) gated: bool,
    /// It is an agent, and its performer reports each save point of the inner run.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(in crate::run) followed: bool,
    /// It is an agent that is known to have a `once` tool.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(in crate::run) has_once_inside: bool,
    /// It is one of the framework's own, such as `search_tools`.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(in crate::run) built_in: bool,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(in crate::run) untrusted: bool,
    /// What the tool was made as, if it has another name now.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(in crate::run) renamed: Option<Arc<Declared>>,
}

/// What a question to a person, or an inner run, depends on besides the tool's name and schema.
/// Both are fingerprints.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(in crate::run) struct Binding {
    pub(in crate::run) origin: [u8; 8],
    /// The defaults of the arguments that were left out.
    pub(in crate::run) defaults: [u8; 8],
}
