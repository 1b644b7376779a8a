//! Taking a call through its gate: validators, and then approval rules.

use std::pin::pin;

use super::RawPerformer;
use super::find::{Found, binding};
use super::results::report;
use crate::run::machine::{Effect, Report, Ticket, Work, WorkDone};
use crate::run::outcome::RunErrorKind;
use crate::run::state::{ApprovalStatus, Decider, Phase};
use crate::tool::{Verdict, gate};

impl RawPerformer {
    pub(super) async fn check(&self, ticket: Ticket, effect: Effect) -> Report {
        let checked = self.unless_cancelled(pin!(self.ask_gate(&ticket, &effect))).await;
        match checked {
            Ok(report) => report,
            Err(failure) => ticket.report(WorkDone::Nothing).failing(failure),
        }
    }

    async fn ask_gate(&self, ticket: &Ticket, effect: &Effect) -> Result<Report, RunErrorKind> {
        let Found { mut record, tool, call, sandbox } = self.find_call(effect).await?;
        let ctx = self.context(&effect.state, effect.record()).in_sandbox(sandbox);
        let mut failure = None;
        match gate(&tool.definition, &self.config.policy, &ctx, &call).await {
            Ok(Verdict::Ask(question)) if !record.is_approved_for(&question) => {
                record.edit().binding = Some(binding(&tool, &call));
                record.ask(question);
            }
            // Any other answer may have changed by the time that the call's turn comes.
            _ if matches!(effect.work, Work::Preview(_)) => record.edit().phase = Phase::Previewed,
            Ok(Verdict::Deny(reason)) => record.deny(reason, Decider::Rule),
            Ok(verdict) => {
                if let (Verdict::Approve(reason), None) = (verdict, record.approval()) {
                    record.note_verdict(ApprovalStatus::Approved, Decider::Rule, reason);
                }
                record.edit().phase = Phase::Cleared;
            }
            Err(error) => {
                let in_doubt = record.may_have_run();
                failure = self.end_in_error(&ctx, &mut record, error, in_doubt).await;
            }
        }
        Ok(report(ticket.clone(), &ctx, record, false).failing(failure))
    }
}
