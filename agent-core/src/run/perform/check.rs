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
        let (mut failure, is_preview) = (None, matches!(effect.work, Work::Preview(_)));
        let mut verdict = gate(&tool.definition, &self.config.policy, &ctx, &call).await;
        let mut holder = None;
        if tool.definition.once.is_some()
            && matches!(&verdict, Ok(it) if !matches!(it, Verdict::Deny(_)))
        {
            let may_pass = !matches!(&verdict, Ok(Verdict::Ask(it)) if !record.is_approved_for(it));
            match Box::pin(self.note_missing_key(&ctx, &tool, &mut record)).await {
                // An external call starts when it is handed out, and has no execution to claim in.
                Ok(()) => {
                    let starts = tool.is_external() && may_pass && !is_preview;
                    holder = Box::pin(self.find_holder(&effect.state, &record, starts)).await?;
                }
                Err(error) => verdict = Err(error),
            }
        }
        match (verdict, holder) {
            (_, Some(holder)) if !is_preview => self.answer_from(holder, &mut record),
            (Ok(Verdict::Ask(question)), None) if !record.is_approved_for(&question) => {
                record.edit().binding = Some(binding(&tool, &call));
                record.ask(question);
            }
            // Any other answer may have changed by the time that the call's turn comes.
            _ if is_preview => record.edit().phase = Phase::Previewed,
            (Ok(Verdict::Deny(reason)), _) => record.deny(reason, Decider::Rule),
            (Ok(verdict), _) => {
                if let (Verdict::Approve(reason), None) = (verdict, record.approval()) {
                    record.note_verdict(ApprovalStatus::Approved, Decider::Rule, reason);
                }
                record.edit().phase = Phase::Cleared;
            }
            (Err(error), _) => {
                let in_doubt = record.may_have_run();
                failure = self.end_in_error(&ctx, &mut record, error, in_doubt).await;
            }
        }
        if record.is_done() && record.claim().is_some() {
            // It may have claimed its key just before it was interrupted.
            failure = failure.or(Box::pin(self.tell_ledger(&record)).await);
        }
        Ok(report(ticket.clone(), &ctx, record, false).failing(failure))
    }
}
