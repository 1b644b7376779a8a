//! Executing a call that has passed its gate, and checking a text answer.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::task::Poll;

use tokio::time::Instant;
use tracing::Instrument as _;

use super::find::{Found, binding, no_such_call};
use super::results::report;
use super::{InnerSlot, RawPerformer, Standing, micros, trace};
use crate::message::ResultStatus;
use crate::run::machine::{Effect, Report, Ticket, WorkDone};
use crate::run::outcome::RunErrorKind;
use crate::run::state::{CallRecord, Phase, State};
use crate::tool::{
    AnyValue, Budget, Call, CallScope, Context, Hook, RawTool, Scope, ToolError, ToolErrorKind,
    ToolOutput, execute, lock, run_function, until_cancelled,
};

enum Executed {
    Result(ToolOutput),
    Output(AnyValue),
    Failed(ToolError),
    OutputRefused(ToolError),
}

/// What follows for the run from the end of an execution.
#[derive(Default)]
struct Consequence {
    failure: Option<RunErrorKind>,
    output_refused: bool,
}

impl Consequence {
    fn failing(failure: RunErrorKind) -> Self {
        Self { failure: Some(failure), output_refused: false }
    }
}

impl RawPerformer {
    pub(super) async fn execute(&self, ticket: Ticket, effect: Effect) -> Report {
        if !effect.starts_a_tool() {
            return self.accept_text(ticket, effect).await;
        }
        let found = self.unless_cancelled(pin!(self.find_call(&effect))).await;
        let Found { mut record, tool, call, sandbox } = match found {
            Ok(found) => found,
            Err(failure) => return ticket.report(WorkDone::Nothing).failing(failure),
        };
        let now = self.describe(&effect.state, &tool);
        let lacks_its_key = tool.definition.once.is_some() && record.claim().is_none();
        let is_as_known = record.tool_is(|then| {
            (then.gated || !now.gated)
                && (then.untrusted || !now.untrusted)
                && then.followed == now.followed
        });
        if now.external || lacks_its_key || !is_as_known {
            // This process knows the tool otherwise than the one that admitted the call.
            (record.edit().admitted, record.edit().phase) = (Some(now), Phase::Queued);
            return ticket.report(WorkDone::Call { call: record, output_refused: false });
        }
        if record.claim().is_some() {
            match self
                .unless_cancelled(Box::pin(self.find_holder(&effect.state, &record, true)))
                .await
            {
                Ok(None) => {}
                Ok(Some(holder)) => {
                    record.edit().phase = Phase::Queued;
                    self.answer_from(holder, &mut record);
                    return ticket.report(WorkDone::Call { call: record, output_refused: false });
                }
                Err(failure) => return ticket.report(self.not_begun(record)).failing(failure),
            }
        }
        let slot = tool.definition.is_agent().then(|| {
            record.edit().binding = Some(binding(&tool, &call));
            Arc::new(InnerSlot::new(self, ticket.clone(), &effect.state, &record))
        });
        let ctx = self.execution_context(&effect.state, &record, slot.clone()).in_sandbox(sandbox);
        if slot.is_some() {
            effect.state.tell_company(&ctx.scope.run.company);
        } else if tool.hints().read_only() != Some(true) {
            ctx.tell_runs_beside(call.arguments());
        }
        // The machine can change its state in place if nobody else holds it.
        drop(effect);

        self.hold_barrier(&ctx, &tool).await;
        let observed = !record.data.from_text;
        let span = trace::call_span(self, &ctx, &tool, &record);
        for callback in self.config.on_tool_start.iter().filter(|_| observed) {
            Box::pin(callback.notify(&ctx, record.clone()).instrument(span.clone())).await;
        }
        if self.cancel.is_cancelled() {
            return ticket.report(self.not_begun(record)).failing(RunErrorKind::Cancelled);
        }
        lock(&ctx.scope.tally).changes = Some(Vec::new());
        let started = Instant::now();
        let running = self.run_tool(&ctx, &tool, call, record.is_output()).instrument(span.clone());
        let executed = self.await_execution(Box::pin(running), slot.as_deref()).await;
        let data = record.edit();
        data.duration_us = data.duration_us.saturating_add(micros(started.elapsed()));

        let consequence = match (slot, executed) {
            (Some(slot), executed) => {
                Box::pin(self.end_delegation(&ctx, &mut record, &slot, executed)).await
            }
            (None, Some(executed)) => self.end_call(&ctx, &mut record, executed).await,
            (None, None) => Consequence::failing(RunErrorKind::Cancelled),
        };
        let mut report =
            report(ticket, &ctx, record, consequence.output_refused).failing(consequence.failure);
        if let WorkDone::Call { call, .. } = &report.done
            && call.claim().is_some()
            && let Some(failure) = Box::pin(self.tell_ledger(call)).await
        {
            report.failure.get_or_insert(Box::new(failure));
        }
        if let WorkDone::Call { call, .. } = &report.done {
            trace::call_ended(&span, self, call, report.failure());
            for callback in self.config.on_tool_end.iter().filter(|_| observed && call.is_done()) {
                Box::pin(callback.notify(&ctx, call.clone()).instrument(span.clone())).await;
            }
        }
        self.hold_barrier(&ctx, &tool).await;
        report
    }

    /// A sequential call runs alone, so it waits for threads that outlived their time-outs: before
    /// it for those of earlier calls, and after it for its own.
    async fn hold_barrier(&self, ctx: &Context, tool: &RawTool) {
        if tool.is_sequential() {
            until_cancelled(&self.cancel, Box::pin(ctx.scope.run.threads.all_ended())).await;
        }
    }

    /// `None` if the run was cancelled first. An inner run then gets to end in order.
    async fn await_execution(
        &self,
        mut running: impl Future<Output = Executed> + Unpin,
        slot: Option<&InnerSlot>,
    ) -> Option<Executed> {
        if let Some(executed) = until_cancelled(&self.cancel, &mut running).await {
            return Some(executed);
        }
        let slot = slot.filter(|slot| slot.is_active())?;
        poll_fn(|cx| match pin!(&mut running).poll(cx) {
            Poll::Pending if !slot.is_active() => Poll::Ready(None),
            polled => polled.map(Some),
        })
        .await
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
        let consequence = self.end_call(&ctx, &mut record, executed).await;
        report(ticket, &ctx, record, consequence.output_refused).failing(consequence.failure)
    }

    /// The call of an agent ends only if its run will not go on.
    async fn end_delegation(
        &self,
        ctx: &Context,
        record: &mut CallRecord,
        slot: &InnerSlot,
        executed: Option<Executed>,
    ) -> Consequence {
        let (run, standing) = slot.close();
        record.edit().inner_run = run;
        // Unless it had ended, the error may be only the cancellation, as middleware or a retry saw it.
        let is_cut_off = self.cancel.is_cancelled()
            && !matches!(standing, Standing::Ended)
            && matches!(executed, Some(Executed::Failed(_)));
        let (phase, consequence) = match (standing, executed.filter(|_| !is_cut_off)) {
            (Standing::Paused, _) => (Phase::InnerPaused, Consequence::default()),
            (Standing::Held, _) => (Phase::Queued, Consequence::default()),
            (Standing::Failed(failure), _) => {
                (Phase::Queued, Consequence::failing(failure.within(record.id())))
            }
            (_, None) => (Phase::Queued, Consequence::failing(RunErrorKind::Cancelled)),
            (Standing::Ended, Some(executed)) => {
                // Its run knows what became of each of its calls.
                (record.edit().interrupted, lock(&ctx.scope.tally).timed_out) = (false, false);
                return self.end_call(ctx, record, executed).await;
            }
            (Standing::Interrupted | Standing::Active, Some(executed)) => {
                record.edit().interrupted |= record.data.inner_run.is_some();
                return self.end_call(ctx, record, executed).await;
            }
        };
        record.edit().phase = phase;
        consequence
    }

    async fn end_call(
        &self,
        ctx: &Context,
        record: &mut CallRecord,
        executed: Executed,
    ) -> Consequence {
        let output_refused = matches!(&executed, Executed::OutputRefused(_));
        let (rewritten, was_cut_short, took_effect) = {
            let mut tally = lock(&ctx.scope.tally);
            (tally.rewritten.take(), tally.timed_out || tally.unfinished, tally.took_effect)
        };
        if let Some(arguments) = rewritten {
            record.edit().rewritten_arguments = Some((&*arguments).into());
        }
        let mut failure = None;
        match executed {
            Executed::Result(output) => self.succeed_call(record, output),
            Executed::Output(output) => {
                lock(&self.kept).output = Some(output);
                record.answer(ResultStatus::Success, "The output was accepted.");
            }
            Executed::Failed(error) | Executed::OutputRefused(error) => {
                // A business key is freed only by a function that says it failed.
                let is_agent_that_began = record.data.inner_run.is_some();
                let keeps_its_key = record.claim().is_some()
                    && (took_effect || is_agent_that_began || error.kind() == ToolErrorKind::Panic);
                let in_doubt =
                    !output_refused && (was_cut_short || record.data.interrupted || keeps_its_key);
                failure = Box::pin(self.end_in_error(ctx, record, error, in_doubt)).await;
            }
        }
        Consequence { failure, output_refused }
    }

    fn execution_context(
        &self,
        state: &State,
        record: &CallRecord,
        slot: Option<Arc<InnerSlot>>,
    ) -> Context {
        let mut call = CallScope::new(record.id().clone(), record.data.call.name.clone());
        call.inner_slot = slot.map(|slot| slot as _);
        let mut scope = Scope { call: Some(call), ..self.scope(state) };
        if let Some(step) = &mut lock(&self.kept).step {
            let new = || {
                let money = self.config.costs.iter().flat_map(|costs| costs.budgets(state.usage));
                Budget::new(
                    self.config.limits.usage,
                    state.usage,
                    money.collect(),
                    scope.budget.take(),
                )
            };
            step.budget = step.budget.take().or_else(new);
            scope.budget.clone_from(&step.budget);
        }
        self.context_of(scope)
    }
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
