use serde::{Deserialize, Serialize};

/// What rules and reviewers said about a call.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct ApprovalRecord {
    pub(in crate::run) status: ApprovalStatus,
    pub(in crate::run) automatic: bool,
    pub(in crate::run) edited: bool,
    pub(in crate::run) reason: Option<String>,
}

/// Where a call's approval stands.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum ApprovalStatus {
    /// A rule asked, and nobody has decided.
    Requested,
    /// The call may run.
    Approved,
    /// The call may not run.
    Denied,
    /// The caller gave a result or an error, and nothing ran.
    Answered,
}

impl ApprovalRecord {
    /// Where the approval stands.
    pub fn status(&self) -> ApprovalStatus {
        self.status
    }

    /// Whether this is a rule's word, and not a [`Decision`](crate::run::Decision).
    pub fn is_automatic(&self) -> bool {
        self.automatic
    }

    /// Whether a reviewer changed the arguments.
    pub fn is_edited(&self) -> bool {
        self.edited
    }

    /// The reason, if one was given.
    pub fn reason(&self) -> Option<&str> {
        self.reason.as_deref()
    }
}
