//! An agent as the tool of another.

use std::sync::Arc;

use futures_util::FutureExt as _;
use futures_util::future::Either;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Agent, Run};
use crate::run::{
    Action, End, InnerResume, InnerSlot, InnerVerdict, Outcome, RunErrorKind, Standing,
};
use crate::tool::{
    AnyValue, Context, Hook, MAX_OUTER_RUNS, RunContext, Tool, ToolError, ToolErrorKind, unbox,
};

/// The arguments of an [agent as a tool](Agent::as_tool).
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[schemars(description = "")]
#[non_exhaustive]
pub struct Task {
    /// What to do, with all that is needed to do it: the conversation so far is not passed on.
    pub prompt: String,
}

impl<D: Send + Sync + 'static, O: Serialize + Send + 'static> Agent<D, O> {
    /// This agent as a tool for another with the same deps. Each call is a run of its own, whose
    /// output is the result.
    ///
    /// That run is part of the outer one. A checkpoint saves both, and its events reach the outer
    /// stream as [`Event::Inner`](crate::run::Event::Inner). Its usage is added to the outer run's,
    /// whose cancellation and usage limits reach it. If it pauses, the outer run pauses on its
    /// calls; if it fails, the outer run ends the same way. After those, a crash, or a time-out that
    /// is retried, it goes on from where it was, and never starts again.
    ///
    /// If it reaches a limit or a stop condition of its own, the outer model is told. Agents may
    /// call each other 16 deep.
    ///
    /// ```
    /// # use agent_core::{prelude::*, testing::ScriptedModel};
    /// # let model = ScriptedModel::new();
    /// let billing: Agent = Agent::builder(model.clone()).instructions("Settle invoices.").build()?;
    /// let billing = billing.as_tool("billing", "Have an invoice settled.");
    /// let front_desk = Agent::builder(model).tool(billing).build()?;
    /// # Ok::<_, agent_core::tool::BuildError>(())
    /// ```
    pub fn as_tool(&self, name: impl AsRef<str>, description: impl AsRef<str>) -> Tool<D, Task, O> {
        let agent = self.clone();
        let tool = Tool::new(name, description, move |ctx, task| agent.clone().delegate(ctx, task));
        let agent = self.clone();
        let verify = Hook::raw(move |ctx, resume| {
            let verdict = agent.clone().verify(ctx, unbox(resume));
            Either::Right(verdict.map(|verdict| Ok(Box::new(verdict) as AnyValue)).boxed())
        });
        tool.edit(|tool| {
            tool.verify_inner_run = Some(verify);
            tool.marks.inside = self.config.has_marks();
            tool.has_once_inside = self.config.has_once();
        })
    }

    async fn delegate(self, ctx: RunContext<D>, task: Task) -> Result<O, ToolError> {
        if ctx.scope.run.outer_runs >= MAX_OUTER_RUNS {
            return Err(ToolError::feedback(format!(
                "The agent did not start: agents may call each other only {MAX_OUTER_RUNS} deep."
            )));
        }
        let slot = InnerSlot::of(&ctx)
            .ok_or_else(|| ToolError::feedback("The agent has no run to join."))?;
        let (unfinished, _entered) = slot.enter();
        let ended = match unfinished {
            Some(snapshot) => {
                let run = Run::resumed(&self, ctx.deps.clone(), snapshot);
                run.within(&ctx).kept_in(slot.clone()).outcome().await
            }
            None => {
                // A derived id keeps the inner calls' idempotency keys apart from all others.
                let id = format!("{}#0", ctx.idempotency_key().unwrap_or_default());
                let mut run = Run::fresh(&self, ctx.deps.clone(), task.prompt.into()).run_id(id);
                for (key, value) in ctx.metadata() {
                    run = run.metadata(key, value.clone());
                }
                run.within(&ctx).kept_in(slot.clone()).outcome().await
            }
        };
        let unfinished = || Err(ToolError::feedback("The agent has not finished."));
        let has_timed_out = ctx.cancel.is_cancelled() && !slot.is_outer_run_cancelled();
        let (standing, result) = match ended.map_err(|error| error.kind().clone()) {
            Ok(Outcome::Done(result)) => {
                slot.pass_on_last_changes(&result.snapshot());
                (Standing::Ended, Ok(result.into_output()))
            }
            Ok(Outcome::Paused(_)) => (Standing::Paused, unfinished()),
            Ok(Outcome::Stopped(_)) if slot.is_held() => (Standing::Held, unfinished()),
            Ok(Outcome::Stopped(_)) => (Standing::Ended, Err(gave_up(&RunErrorKind::Stopped))),
            Err(RunErrorKind::Cancelled) if has_timed_out => {
                let timed_out = ToolError::of_kind(ToolErrorKind::Timeout, "The agent timed out.");
                (Standing::Interrupted, Err(timed_out))
            }
            // Resuming would only meet the same limit again.
            Err(own @ RunErrorKind::Timeout { .. }) => (Standing::Interrupted, Err(gave_up(&own))),
            Err(RunErrorKind::Limit(limit)) if !limit.outer => {
                (Standing::Ended, Err(gave_up(&RunErrorKind::Limit(limit))))
            }
            Err(failure) => (Standing::Failed(failure), unfinished()),
        };
        slot.leave(standing);
        result
    }

    /// Applies decisions to a stored inner run, and starts nothing.
    async fn verify(self, ctx: Context, resume: InnerResume) -> InnerVerdict {
        let InnerResume { snapshot, decisions, keys } = resume;
        if snapshot.open_step().is_none() {
            return Ok(snapshot);
        }
        let run = Run::resumed(&self, Arc::clone(&ctx.deps), snapshot).inherit(&ctx);
        let run = decisions.into_iter().fold(run, |run, (id, decision)| run.decide(id, decision));
        let (mut machine, performer) = run.manual();
        let performer = performer.inside(keys);
        match machine.next_action() {
            Action::Perform(verify) => {
                let report = performer.perform(verify).await;
                if let Some(failure) = report.failure() {
                    return Err(failure.clone());
                }
                machine.complete(report).expect("the report is for an effect of this machine");
            }
            Action::End(End::Failed(failure)) => return Err(failure),
            Action::End(_) | Action::Wait => {}
        }
        Ok(machine.snapshot())
    }
}

fn gave_up(why: &RunErrorKind) -> ToolError {
    ToolError::feedback(format!("The agent did not finish: {why}. Part of its work may be done."))
}
