//! Entering in a call's record what rules and reviewers say.

use super::{ApprovalRecord, ApprovalStatus, Attribution, CallRecord, PendingKind, Phase};
use crate::message::ResultStatus;
use crate::tool::Question;

/// Rules whose reasons differ each time would otherwise have an approver answer for ever.
const MOST_APPROVALS: usize = 10;

/// Whose word a verdict is.
pub(in crate::run) enum Decider {
    Rule,
    Person(Attribution),
}

impl CallRecord {
    /// Has the call wait for an answer to `question`.
    pub(in crate::run) fn ask(&mut self, question: Question) {
        if self.approval().is_some_and(|it| it.earlier.len() + 1 >= MOST_APPROVALS) {
            let why = "its approval rules give a new reason each time that it is approved";
            return self.deny(Some(why.into()), Decider::Rule);
        }
        let record = self.note_verdict(ApprovalStatus::Requested, Decider::Rule, question.joined());
        (record.question, record.decided) = (Some(question), Attribution::default());
        self.edit().phase = Phase::Waiting(PendingKind::Approval);
    }

    pub(in crate::run) fn deny(&mut self, reason: Option<String>, decider: Decider) {
        let (status, what) = if self.may_have_run() {
            (ResultStatus::Unknown, "was stopped part way, and may have taken effect")
        } else {
            (ResultStatus::Denied, "was denied and did not run")
        };
        let why = reason.as_ref().map(|reason| format!(" Reason: {reason}")).unwrap_or_default();
        self.answer(status, &format!("The call {what}.{why}"));
        self.note_verdict(ApprovalStatus::Denied, decider, reason);
    }

    pub(in crate::run) fn note_verdict(
        &mut self,
        status: ApprovalStatus,
        decider: Decider,
        reason: Option<String>,
    ) -> &mut ApprovalRecord {
        let record = self.edit();
        let mut replaced = record.approval.take();
        let (automatic, decided, question) = match (decider, &replaced) {
            (Decider::Rule, _) => (true, Attribution::default(), None),
            (Decider::Person(decided), Some(asked)) => (false, decided, asked.question_shown()),
            (Decider::Person(decided), None) => (false, decided, Some(Question::default())),
        };
        let mut earlier =
            replaced.as_mut().map(|it| std::mem::take(&mut it.earlier)).unwrap_or_default();
        earlier.extend(replaced.filter(|it| !it.automatic).map(|it| *it));
        let (edited, decided) = (record.edited_arguments.is_some(), decided.dated());
        let approval =
            ApprovalRecord { status, automatic, edited, reason, question, decided, earlier };
        record.approval.insert(Box::new(approval))
    }

    pub(in crate::run) fn is_approved_by_reviewer(&self) -> bool {
        self.approval().is_some_and(ApprovalRecord::is_a_persons_approval)
    }

    /// Whether a person approved the call, having been shown all that `question` holds.
    pub(in crate::run) fn is_approved_for(&self, question: &Question) -> bool {
        // What was shown for an approval that the first release stored is not known.
        let answers =
            |it: &ApprovalRecord| it.question.as_ref().is_none_or(|shown| shown.covers(question));
        self.approval().is_some_and(|it| it.is_a_persons_approval() && answers(it))
    }

    /// Whether a person was asked about the call, or decided it.
    pub(super) fn is_reviewed(&self) -> bool {
        self.approval()
            .is_some_and(|it| !it.automatic || it.question.is_some() || !it.earlier.is_empty())
    }
}
