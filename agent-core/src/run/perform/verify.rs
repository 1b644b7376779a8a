//! Taking up an interrupted step: decisions are applied, and every call that may still run is held
//! against the tools as they are now. It all succeeds, or nothing changes.

use std::pin::pin;

use serde_json::Value;

use super::RawPerformer;
use super::calls::{check_stored_arguments, find_tool};
use crate::message::{CallId, ResultStatus};
use crate::run::machine::{Effect, Report, Ticket, WorkDone};
use crate::run::options::Offer;
use crate::run::outcome::RunErrorKind;
use crate::run::review::{Decision, inner_id};
use crate::run::state::{
    Admitted, ApprovalStatus, CallRecord, PendingKind, Phase, Snapshot, UNKNOWN_OUTCOME,
};
use crate::tool::{Context, RawTool, ToolError, unbox, validate};

/// What a tool that is an agent is asked to verify.
pub(crate) struct InnerResume {
    pub(crate) snapshot: Snapshot,
    pub(crate) decisions: Vec<(CallId, Decision)>,
}

/// Its answer: the run with the decisions applied.
pub(crate) type InnerVerdict = Result<Snapshot, RunErrorKind>;

impl RawPerformer {
    pub(super) async fn verify(&self, ticket: Ticket, effect: Effect) -> Report {
        match self.unless_cancelled(pin!(self.verify_all(&effect))).await {
            Ok((calls, fatal)) => ticket.report(WorkDone::Verified { calls }).failing(fatal),
            Err(failure) => ticket.report(WorkDone::Nothing).failing(failure),
        }
    }

    async fn verify_all(
        &self,
        effect: &Effect,
    ) -> Result<(Vec<CallRecord>, Option<RunErrorKind>), RunErrorKind> {
        let unfinished = effect.state.open_calls().iter().filter(|call| !call.is_done());
        let mut calls: Vec<_> = unfinished.cloned().collect();
        let mut step = None;
        let mut fatal = None;
        for record in &mut calls {
            let ctx = self.context(&effect.state, Some(record));
            let decision = effect.decisions.iter().find(|(id, _)| id == record.id());
            match decision.map(|(_, decision)| decision.clone()) {
                Some(Decision::Deny(reason)) => record.deny(reason, false),
                Some(Decision::Result(output)) => {
                    note_answered(record);
                    self.succeed_call(record, output);
                }
                Some(Decision::Error(error)) => {
                    note_answered(record);
                    fatal = fatal.or(self.fail_call(&ctx, record, error).await);
                }
                // A text answer has no tool, and checking it again does no harm.
                _ if record.data.admitted.is_none() => record.edit().phase = Phase::Queued,
                decision => {
                    let step = match &step {
                        Some(step) => step,
                        None => step.insert(self.list_again(&effect.state).await?),
                    };
                    let ctx = ctx.in_sandbox(step.sandbox.clone());
                    self.take_up(&ctx, &step.offer, record, decision, &effect.decisions).await?;
                }
            }
        }
        Ok((calls, fatal))
    }

    async fn take_up(
        &self,
        ctx: &Context,
        offer: &Offer,
        record: &mut CallRecord,
        decision: Option<Decision>,
        all_decisions: &[(CallId, Decision)],
    ) -> Result<(), RunErrorKind> {
        let found = find_tool(offer, record);
        if matches!((record.phase(), &decision), (Phase::Running, None))
            && !found.as_ref().is_ok_and(|(tool, _)| tool.is_idempotent())
        {
            record.answer(ResultStatus::Unknown, UNKNOWN_OUTCOME);
            return Ok(());
        }
        let (tool, call) = found?;
        check_stored_arguments(tool, &call)?;
        // Rules are always asked again: one that denies the call now wins over any approval.
        let admitted = Admitted { gated: true, ..self.describe(tool) };
        record.edit().admitted = Some(admitted);

        if let Some(Decision::Edit(arguments)) = &decision {
            let edited = call.with_arguments(arguments.clone());
            let checked = match self.check_edit(tool, arguments) {
                Ok(()) => validate(&tool.definition, ctx, &edited).await,
                Err(error) => Err(error),
            };
            let call_id = record.id().clone();
            checked.map_err(|error| RunErrorKind::InvalidArguments { call_id, error })?;
            record.edit().edited_arguments = Some(arguments.into());
            record.edit().arguments.take();
        }
        match (decision, record.phase()) {
            (Some(Decision::Approve | Decision::Edit(_)), _) => {
                record.note_approval(ApprovalStatus::Approved, false, None);
            }
            (None, Phase::Waiting(_)) => return Ok(()),
            _ => {}
        }
        let inner_decisions = |(id, decision): &(CallId, Decision)| {
            Some((inner_id(id.as_str(), record)?.into(), decision.clone()))
        };
        let decisions: Vec<_> = all_decisions.iter().filter_map(inner_decisions).collect();
        if !(decisions.is_empty() && matches!(record.phase(), Phase::InnerPaused)) {
            record.edit().phase = Phase::Queued;
        }
        take_up_inner_run(ctx, tool, record, decisions).await
    }

    /// Edits are held to the same limits as a model's arguments, and get no repair.
    fn check_edit(&self, tool: &RawTool, arguments: &Value) -> Result<(), ToolError> {
        let options = self.config.limits.read_options(false);
        let read = tool.spec().schema().read(&arguments.to_string(), options);
        read.map_err(ToolError::invalid_arguments)?;
        tool.definition.check_decodes(arguments)
    }
}

fn note_answered(record: &mut CallRecord) {
    if matches!(record.phase(), Phase::Waiting(PendingKind::Approval)) {
        record.note_approval(ApprovalStatus::Answered, false, None);
    }
}

async fn take_up_inner_run(
    ctx: &Context,
    tool: &RawTool,
    record: &mut CallRecord,
    decisions: Vec<(CallId, Decision)>,
) -> Result<(), RunErrorKind> {
    let Some(snapshot) = record.data.inner_run.clone() else { return Ok(()) };
    let Some(verify) = &tool.definition.verify_inner_run else {
        let (call_id, name) = (record.id().clone(), record.name().into());
        return Err(RunErrorKind::ToolGone { call_id, name });
    };
    let asked = verify.ask(ctx, Box::new(InnerResume { snapshot, decisions })).await;
    let verdict: InnerVerdict = unbox(asked.map_err(RunErrorKind::Toolset)?);
    record.edit().inner_run = Some(verdict.map_err(|failure| failure.within(record.id()))?);
    Ok(())
}
