//! Taking up an interrupted step: decisions are applied, and every call that may still run is held
//! against the tools as they are now. It all succeeds, or nothing changes.

use std::collections::HashMap;
use std::pin::pin;
use std::sync::Arc;

use serde_json::Value;

use super::find::{binding, check_stored_arguments, find_tool, no_such_call};
use super::{OuterKeys, RawPerformer};
use crate::message::{CallId, ResultStatus};
use crate::run::machine::{Effect, Report, Ticket, WorkDone};
use crate::run::options::Offer;
use crate::run::outcome::RunErrorKind;
use crate::run::review::{Decision, split_id};
use crate::run::state::{
    Admitted, ApprovalStatus, Attribution, CallRecord, Decider, PendingKind, Phase, Snapshot,
    State, UNKNOWN_OUTCOME,
};
use crate::tool::{Call, Context, RawTool, ToolError, unbox, validate};

/// What a tool that is an agent is asked to verify.
pub(crate) struct InnerResume {
    pub(crate) snapshot: Snapshot,
    pub(crate) decisions: Vec<(CallId, Decision)>,
    pub(crate) keys: Arc<OuterKeys>,
}

/// Its answer: the run with the decisions applied.
pub(crate) type InnerVerdict = Result<Snapshot, RunErrorKind>;

/// The decisions for one call, and for the calls inside it.
#[derive(Default)]
struct Decided {
    own: Option<Decision>,
    attribution: Attribution,
    inner: Vec<(CallId, Decision)>,
}

fn by_call(decisions: &[(CallId, Decision)]) -> HashMap<&str, Decided> {
    let mut calls = HashMap::<_, Decided>::new();
    for (id, decision) in decisions {
        let (outer, inner) = split_id(id.as_str());
        let decided = calls.entry(outer).or_default();
        if let Some(inner) = inner {
            decided.inner.push((inner.into(), decision.clone()));
        } else {
            let (decision, attribution) = decision.clone().split();
            (decided.own, decided.attribution) = (Some(decision), attribution);
        }
    }
    calls
}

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
        let state = &*effect.state;
        let mut decisions = by_call(&effect.decisions);
        let (mut calls, mut step, mut fatal) = (Vec::new(), None, None);
        for &at in &effect.to_verify {
            let mut record = state.open_calls().get(at).ok_or_else(no_such_call)?.clone();
            let ctx = self.context(state, Some(&record));
            if record.data.inner_run.is_some() {
                state.tell_company(&ctx.scope.run.company);
            }
            let decided = decisions.remove(record.id().as_str()).unwrap_or_default();
            match decided.own {
                Some(Decision::Deny(reason)) => {
                    record.deny(reason, Decider::Person(decided.attribution))
                }
                Some(Decision::Result(output)) => {
                    note_answered(&mut record, decided.attribution);
                    self.succeed_call(&mut record, output);
                }
                Some(Decision::Error(error)) => {
                    note_answered(&mut record, decided.attribution);
                    fatal = fatal.or(self.fail_call(&ctx, &mut record, error).await);
                }
                // A text answer has no tool, and checking it again does no harm.
                _ if record.data.admitted.is_none() => record.edit().phase = Phase::Queued,
                _ => {
                    let step = match &step {
                        Some(step) => step,
                        None => step.insert(self.list_again(state).await?),
                    };
                    let ctx = ctx.in_sandbox(step.sandbox.clone());
                    self.take_up(&ctx, state, &step.offer, &mut record, decided).await?;
                }
            }
            calls.push(record);
        }
        // Only now is it certain that the decisions take effect.
        for call in calls.iter().filter(|call| call.claim().is_some()) {
            fatal = fatal.or(self.tell_ledger(call).await);
        }
        Ok((calls, fatal))
    }

    async fn take_up(
        &self,
        ctx: &Context,
        state: &State,
        offer: &Offer,
        record: &mut CallRecord,
        decided: Decided,
    ) -> Result<(), RunErrorKind> {
        let found = find_tool(offer, record);
        if matches!(record.phase(), Phase::Running) {
            record.edit().interrupted = true;
            record.distrust_inner_run();
            // The ledger may have heard how it ended.
            if let Some(holder) = self.find_holder(state, record, false).await?
                && record
                    .claim()
                    .is_some_and(|claim| claim.idempotency_key == holder.idempotency_key)
            {
                self.answer_from(holder, record);
                return Ok(());
            }
            if decided.own.is_none() && !found.as_ref().is_ok_and(|(tool, _)| tool.is_idempotent())
            {
                record.answer(ResultStatus::Unknown, UNKNOWN_OUTCOME);
                return Ok(());
            }
        }
        let (tool, mut call) = found?;
        check_stored_arguments(tool, &call)?;
        // Rules are always asked again: one that denies the call now wins over any approval.
        let admitted = Admitted { gated: true, ..self.describe(state, tool) };
        record.edit().admitted = Some(admitted);

        if let Some(Decision::Edit(arguments)) = &decided.own {
            call = self.edit_call(ctx, tool, record, call, arguments).await?;
        }
        let noted = self.note_key(ctx, tool, record).await;
        noted.map_err(|error| RunErrorKind::InvalidArguments {
            call_id: record.id().clone(),
            error,
        })?;
        let is_approval = match (&decided.own, record.phase()) {
            (None, Phase::Waiting(_)) => return Ok(()),
            (Some(Decision::RunAgain), _) => !decided.attribution.is_empty(),
            (own, _) => own.is_some(),
        };
        if is_approval {
            record.note_verdict(
                ApprovalStatus::Approved,
                Decider::Person(decided.attribution),
                None,
            );
            record.edit().binding = Some(binding(tool, &call));
        }
        if !(decided.inner.is_empty() && matches!(record.phase(), Phase::InnerPaused)) {
            self.check_rules_are_here(state, tool, record)?;
            record.edit().phase = Phase::Queued;
        }
        let Some(snapshot) = record.data.inner_run.clone() else { return Ok(()) };
        let keys = self.keys_for_inner_run(state, record);
        take_up_inner_run(
            ctx,
            tool,
            record,
            InnerResume { snapshot, decisions: decided.inner, keys },
        )
        .await
    }

    async fn edit_call(
        &self,
        ctx: &Context,
        tool: &RawTool,
        record: &mut CallRecord,
        call: Call,
        arguments: &Value,
    ) -> Result<Call, RunErrorKind> {
        let edited = call.with_arguments(arguments.clone());
        let checked = match self.check_edit(tool, arguments) {
            Ok(()) => validate(&tool.definition, ctx, &edited).await,
            Err(error) => Err(error),
        };
        let call_id = record.id().clone();
        checked.map_err(|error| RunErrorKind::InvalidArguments { call_id, error })?;
        record.edit().edited_arguments = Some(arguments.into());
        record.edit().arguments.take();
        Ok(edited)
    }

    /// Edits are held to the same limits as a model's arguments, and get no repair.
    fn check_edit(&self, tool: &RawTool, arguments: &Value) -> Result<(), ToolError> {
        let options = self.config.limits.read_options(false);
        let read = tool.spec().schema().read(&arguments.to_string(), options);
        read.map_err(ToolError::invalid_arguments)?;
        tool.definition.check_decodes(arguments)
    }
}

fn note_answered(record: &mut CallRecord, attribution: Attribution) {
    if matches!(record.phase(), Phase::Waiting(PendingKind::Approval)) || !attribution.is_empty() {
        record.note_verdict(ApprovalStatus::Answered, Decider::Person(attribution), None);
    }
}

async fn take_up_inner_run(
    ctx: &Context,
    tool: &RawTool,
    record: &mut CallRecord,
    resume: InnerResume,
) -> Result<(), RunErrorKind> {
    let Some(verify) = &tool.definition.verify_inner_run else {
        let (call_id, name) = (record.id().clone(), record.name().into());
        return Err(RunErrorKind::ToolGone { call_id, name });
    };
    let asked = verify.ask(ctx, Box::new(resume)).await;
    let verdict: InnerVerdict = unbox(asked.map_err(RunErrorKind::Toolset)?);
    record.edit().inner_run = Some(verdict.map_err(|failure| failure.within(record.id()))?);
    Ok(())
}
