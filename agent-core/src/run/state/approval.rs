use std::time::{Duration, SystemTime};

use serde::{Deserialize, Serialize};

use crate::tool::Question;

/// What rules and reviewers said about a call.
///
/// ```
/// # fn example(result: agent_core::run::RunResult) {
/// for call in result.calls() {
///     if let Some(approval) = call.approval() {
///         let who = approval.decided_by().unwrap_or("nobody known");
///         println!("{}: {:?} by {who}, asked for {:?}", call.name(), approval.status(), approval.reasons());
///     }
/// }
/// # }
/// ```
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct ApprovalRecord {
    pub(super) status: ApprovalStatus,
    pub(super) automatic: bool,
    pub(super) edited: bool,
    pub(super) reason: Option<String>,
    /// What a person is or was asked. The first release did not store it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) question: Option<Question>,
    #[serde(default, skip_serializing_if = "Attribution::is_empty")]
    pub(super) decided: Attribution,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(super) earlier: Vec<ApprovalRecord>,
}

/// Who decided, when and why.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(in crate::run) struct Attribution {
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(in crate::run) by: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(in crate::run) comment: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    at_ms: Option<u64>,
}

impl Attribution {
    pub(in crate::run) fn is_empty(&self) -> bool {
        *self == Self::default()
    }

    pub(in crate::run) fn set_time(&mut self, time: SystemTime) {
        let since_epoch = time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
        self.at_ms = Some(since_epoch.as_millis().try_into().unwrap_or(u64::MAX));
    }

    /// The same, with the present time if it has none.
    pub(in crate::run) fn dated(mut self) -> Self {
        if self.at_ms.is_none() {
            self.set_time(SystemTime::now());
        }
        self
    }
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

    /// The reason for the [status](Self::status), if one was given.
    pub fn reason(&self) -> Option<&str> {
        self.reason.as_deref()
    }

    /// The reasons that a reviewer is or was shown.
    pub fn reasons(&self) -> &[String] {
        match &self.question {
            Some(question) => &question.reasons,
            None if self.status == ApprovalStatus::Requested => self.reason.as_slice(),
            None => &[],
        }
    }

    /// Who decided, if the decision [said](crate::run::Decision::by).
    pub fn decided_by(&self) -> Option<&str> {
        self.decided.by.as_deref()
    }

    /// When the decision was made, or else when the run took it.
    pub fn decided_at(&self) -> Option<SystemTime> {
        SystemTime::UNIX_EPOCH.checked_add(Duration::from_millis(self.decided.at_ms?))
    }

    /// The decision's [comment](crate::run::Decision::comment).
    pub fn comment(&self) -> Option<&str> {
        self.decided.comment.as_deref()
    }

    /// People's decisions that this record has replaced, oldest first: an approval gives way when
    /// a rule then denies the call, or asks for a new reason.
    pub fn earlier(&self) -> &[ApprovalRecord] {
        &self.earlier
    }

    pub(super) fn is_a_persons_approval(&self) -> bool {
        self.status == ApprovalStatus::Approved && !self.automatic
    }

    /// The question that a decision made now would answer.
    pub(super) fn question_shown(&self) -> Option<Question> {
        match (&self.question, self.status) {
            // The first release showed one reason, and did not note rules that gave none.
            (None, ApprovalStatus::Requested) => {
                Some(Question { reasons: self.reasons().to_vec(), unexplained: true })
            }
            (None, _) if self.automatic => Some(Question::default()),
            (question, _) => question.clone(),
        }
    }
}
