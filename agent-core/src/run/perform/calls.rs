//! The second half of a call's pipeline: gates, execution and conversion.

use std::pin::pin;

use tokio::time::Instant;
use tracing::Instrument as _;

use super::results::as_call;
use super::{KeptStep, RawPerformer, micros, trace};
use crate::message::ResultStatus;
use crate::run::machine::{Effect, Report, Ticket, Work, WorkDone};
use crate::run::options::Offer;
use crate::run::outcome::RunErrorKind;
use crate::run::state::{
    Admitted, ApprovalStatus, CallRecord, PendingKind, Phase, Snapshot, State,
};
use crate::tool::{
    AnySandbox, AnyValue, Approval, Budget, Call, CallScope, Context, Hook, RawTool, Scope,
    ToolError, ToolErrorKind, ToolOutput, execute, gate, lock, run_function, until_cancelled,
};

/// A run inside a tool, as it passes between that tool and the run around it.
pub(crate) struct InnerRun {
    pub(crate) snapshot: Snapshot,
    /// Why it ended, if it did not pause. The outer run ends for the same reason.
    pub(crate) failure: Option<RunErrorKind>,
}

struct Found {
    record: CallRecord,
    tool: RawTool,
    call: Call,
    /// The step's own.
    sandbox: Option<AnySandbox>,
}

enum Executed {
    Result(ToolOutput),
    Output(AnyValue),
    Failed(ToolError),
    OutputRefused(ToolError),
}

impl RawPerformer {
    pub(super) async fn check(&self, ticket: Ticket, effect: Effect) -> Report {
        let found = self.unless_cancelled(pin!(self.find_call(&effect))).await;
        let Found { mut record, tool, call, sandbox } = match found {
            Ok(found) => found,
            Err(failure) => return ticket.report(WorkDone::Nothing).failing(failure),
        };
        let ctx = self.context(&effect.state, effect.record()).in_sandbox(sandbox);
        let checked = self
            .unless_cancelled(pin!(async {
                let verdict = gate(&tool.definition, &self.config.policy, &ctx, &call).await;
                let mut failure = None;
                match verdict {
                    Ok(Approval::Ask { reason }) if !record.is_approved_by_reviewer() => {
                        record.note_approval(ApprovalStatus::Requested, true, reason);
                        record.edit().phase = Phase::Waiting(PendingKind::Approval);
                    }
                    // Any other answer may have changed by the time that the call's turn comes.
                    _ if matches!(effect.work, Work::Preview(_)) => {
                        record.edit().phase = Phase::Previewed;
                    }
                    Ok(Approval::Deny { reason }) => record.deny(reason, true),
                    Ok(verdict) => {
                        if let (Approval::Approve { reason }, None) = (verdict, record.approval()) {
                            record.note_approval(ApprovalStatus::Approved, true, reason);
                        }
                        record.edit().phase = Phase::Cleared;
                    }
                    Err(error) => failure = self.fail_call(&ctx, &mut record, error).await,
                }
                Ok((record, failure))
            }))
            .await;
        match checked {
            Ok((record, failure)) => report(ticket, &ctx, record, false).failing(failure),
            Err(failure) => ticket.report(WorkDone::Nothing).failing(failure),
        }
    }

    pub(super) async fn execute(&self, ticket: Ticket, effect: Effect) -> Report {
        if !effect.starts_a_tool() {
            return self.accept_text(ticket, effect).await;
        }
        let found = self.unless_cancelled(pin!(self.find_call(&effect))).await;
        let Found { mut record, tool, call, sandbox } = match found {
            Ok(found) => found,
            Err(failure) => return ticket.report(WorkDone::Nothing).failing(failure),
        };
        let now = self.describe(&tool);
        if now.external || now.gated && !record.is(|tool| tool.gated) {
            // This process knows the tool otherwise than the one that admitted the call.
            (record.edit().admitted, record.edit().phase) = (Some(now), Phase::Queued);
            return ticket.report(WorkDone::Call { call: record, output_refused: false });
        }
        let ctx = self.execution_context(&effect.state, &record).in_sandbox(sandbox);
        // The machine can change its state in place if nobody else holds it.
        drop(effect);

        let observed = !record.data.from_text;
        let span = trace::call_span(self, &ctx, &tool, &record);
        for callback in self.config.on_tool_start.iter().filter(|_| observed) {
            Box::pin(callback.notify(&ctx, record.clone()).instrument(span.clone())).await;
        }
        if self.cancel.is_cancelled() {
            return ticket.report(WorkDone::Nothing).failing(RunErrorKind::Cancelled);
        }
        let started = Instant::now();
        let running = self.run_tool(&ctx, &tool, call, record.is_output()).instrument(span.clone());
        let executed = until_cancelled(&self.cancel, Box::pin(running)).await;
        let data = record.edit();
        data.duration_us = data.duration_us.saturating_add(micros(started.elapsed()));

        let left_unfinished =
            lock(&ctx.scope.tally).inner_run.take().and_then(|it| it.downcast().ok());
        let (failure, refused) = match (left_unfinished.map(|it: Box<InnerRun>| *it), executed) {
            (Some(InnerRun { snapshot, failure }), _) => {
                data.inner_run = Some(snapshot);
                data.phase = if failure.is_some() { Phase::Queued } else { Phase::InnerPaused };
                (failure.map(|failure| failure.within(record.id())), false)
            }
            (None, None) => (Some(RunErrorKind::Cancelled), false),
            (None, Some(executed)) => self.end_call(&ctx, &mut record, executed).await,
        };
        let report = report(ticket, &ctx, record, refused).failing(failure);
        if let WorkDone::Call { call, .. } = &report.done {
            trace::call_ended(&span, self, call, report.failure());
            for callback in self.config.on_tool_end.iter().filter(|_| observed && call.is_done()) {
                Box::pin(callback.notify(&ctx, call.clone()).instrument(span.clone())).await;
            }
        }
        report
    }

    async fn run_tool(
        &self,
        ctx: &Context,
        tool: &RawTool,
        call: Call,
        is_output: bool,
    ) -> Executed {
        if !is_output {
            let result = execute(&tool.definition, &self.config.policy, ctx, call).await;
            return result.map_or_else(Executed::Failed, Executed::Result);
        }
        let declared = tool.definition.unprepared_name.as_deref().unwrap_or(tool.spec().name());
        let way = self.config.output.tools.iter().find(|(way, _)| way.spec().name() == declared);
        let Some((_, finishing)) = way else {
            return Executed::Failed(ToolError::feedback("This is not an output tool."));
        };
        match Box::pin(run_function(&tool.definition, ctx, call)).await {
            Ok(value) => Box::pin(finish_output(ctx, finishing, value)).await,
            Err(error) => Executed::Failed(error),
        }
    }

    async fn accept_text(&self, ticket: Ticket, effect: Effect) -> Report {
        let (Some(open), Some(mut record)) = (&effect.state.open, effect.record().cloned()) else {
            return ticket.report(WorkDone::Nothing).failing(no_such_call());
        };
        let ctx = self.context(&effect.state, None);
        let executed = match &self.config.output.text {
            Some(finishing) => {
                let finished = finish_output(&ctx, finishing, Box::new(open.step.text()));
                until_cancelled(&self.cancel, Box::pin(finished)).await
            }
            None => Some(Executed::Failed(ToolError::feedback("Do not answer in text."))),
        };
        let Some(executed) = executed else {
            return ticket.report(WorkDone::Nothing).failing(RunErrorKind::Cancelled);
        };
        let (failure, refused) = self.end_call(&ctx, &mut record, executed).await;
        report(ticket, &ctx, record, refused).failing(failure)
    }

    /// Gives the reason to end the run, if any, and whether an output was refused.
    async fn end_call(
        &self,
        ctx: &Context,
        record: &mut CallRecord,
        executed: Executed,
    ) -> (Option<RunErrorKind>, bool) {
        let refused = matches!(&executed, Executed::OutputRefused(_));
        match executed {
            Executed::Result(output) => self.succeed_call(record, output),
            Executed::Output(output) => {
                lock(&self.kept).output = Some(output);
                record.answer(ResultStatus::Success, "The output was accepted.");
            }
            Executed::Failed(error) | Executed::OutputRefused(error) => {
                return (Box::pin(self.fail_call(ctx, record, error)).await, refused);
            }
        }
        (None, false)
    }

    pub(super) fn describe(&self, tool: &RawTool) -> Admitted {
        Admitted {
            schema: tool.spec().schema().fingerprint().to_be_bytes(),
            external: tool.is_external(),
            sequential: tool.is_sequential(),
            gated: self.config.policy.concerns(&tool.definition),
        }
    }

    fn execution_context(&self, state: &State, record: &CallRecord) -> Context {
        let call = Some(CallScope { id: record.id().clone(), tool: record.data.call.name.clone() });
        let mut scope = Scope { call, ..self.scope(state) };
        if let Some(step) = &mut lock(&self.kept).step {
            let new = || Budget::new(self.config.limits.usage, state.usage, scope.budget.take());
            step.budget = step.budget.take().or_else(new);
            scope.budget.clone_from(&step.budget);
        }
        lock(&scope.tally).inner_run =
            record.data.inner_run.clone().map(|it| Box::new(it) as AnyValue);
        self.context_of(scope)
    }

    /// The effect's call with its tool, which is the one that the model was offered if this
    /// performer asked the model, and else one of the same name and schema.
    async fn find_call(&self, effect: &Effect) -> Result<Found, RunErrorKind> {
        let (state, record) = (&effect.state, effect.record().ok_or_else(no_such_call)?);
        let step = match self.kept_step(state) {
            Some(step) => step,
            None => Box::pin(self.list_again(state)).await?,
        };
        let (tool, call) = find_tool(&step.offer, record)?;
        if !step.validated {
            check_stored_arguments(tool, &call)?;
        }
        Ok(Found { record: record.clone(), tool: tool.clone(), call, sandbox: step.sandbox })
    }

    /// Asks the toolsets about the open step, as they were asked when it began.
    pub(super) async fn list_again(&self, state: &State) -> Result<KeptStep, RunErrorKind> {
        let usage = state.open.as_ref().map_or(state.usage, |open| open.usage_before);
        let ctx = self.context_of(Scope { usage, ..self.scope(state) });
        let sandbox = match self.kept_step(state) {
            _ if !state.in_own_sandbox() => None,
            Some(step) => step.sandbox,
            None => Some(Box::pin(self.sandbox_again(&ctx, state)).await?),
        };
        let offer = self.offer(&self.list(&ctx.in_sandbox(sandbox.clone())).await?, None)?;
        let number = state.step_number();
        let step = KeptStep { number, offer, validated: false, budget: None, sandbox };
        lock(&self.kept).step = Some(step.clone());
        Ok(step)
    }
}

pub(super) fn find_tool<'a>(
    offer: &'a Offer,
    record: &CallRecord,
) -> Result<(&'a RawTool, Call), RunErrorKind> {
    let (call_id, name) = (|| record.id().clone(), || record.name().to_owned());
    let found = match record.data.from_text {
        true => offer.written_output().map(|tool| (tool, true)),
        false => offer.find(record.name()),
    };
    let Some((tool, _)) = found.filter(|(_, is_output)| *is_output == record.is_output()) else {
        return Err(RunErrorKind::ToolGone { call_id: call_id(), name: name() });
    };
    let schema = tool.spec().schema().fingerprint().to_be_bytes();
    match as_call(record, tool) {
        Some(call) if record.is(|admitted| admitted.schema == schema) => Ok((tool, call)),
        _ => Err(RunErrorKind::SchemaChanged { call_id: call_id(), name: name() }),
    }
}

pub(super) fn check_stored_arguments(tool: &RawTool, call: &Call) -> Result<(), RunErrorKind> {
    let checked = tool.definition.check_arguments(call.arguments());
    checked.map_err(|error| RunErrorKind::InvalidArguments { call_id: call.id().clone(), error })
}

async fn finish_output(
    ctx: &Context,
    finishing: &[Hook<AnyValue, AnyValue>],
    mut value: AnyValue,
) -> Executed {
    for hook in finishing {
        value = match hook.ask(ctx, value).await {
            Ok(value) => value,
            Err(error) if error.kind() == ToolErrorKind::Fatal => return Executed::Failed(error),
            Err(error) => return Executed::OutputRefused(error),
        };
    }
    Executed::Output(value)
}

/// The report of `record`, with what its tool and hooks left in the context.
fn report(ticket: Ticket, ctx: &Context, mut record: CallRecord, output_refused: bool) -> Report {
    let tally = ctx.take_tally();
    let data = record.edit();
    data.attempts = data.attempts.saturating_add(tally.attempts);
    if let Some(metadata) = tally.metadata {
        data.metadata.get_or_insert_default().extend(metadata);
    }
    ticket.report(WorkDone::Call { call: record, output_refused }).costing(tally.usage)
}

fn no_such_call() -> RunErrorKind {
    RunErrorKind::Effect("it names a call that its run does not have".into())
}
