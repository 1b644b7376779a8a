//! An agent as the tool of another.

use std::sync::Arc;

use futures_util::FutureExt as _;
use futures_util::future::Either;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Agent, Run};
use crate::run::{
    Action, End, InnerResume, InnerRun, InnerVerdict, Outcome, RunErrorKind, Snapshot,
};
use crate::tool::{
    AnyValue, Context, Hook, MAX_OUTER_RUNS, RunContext, Tool, ToolError, lock, unbox,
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
    /// Its usage is added to the outer run's, whose cancellation and usage limits reach it. If it
    /// pauses, the outer run pauses on its calls. If it is cancelled or fails, the outer run ends
    /// the same way, and both go on from where they were when that is resumed. If it reaches a
    /// limit or a stop condition of its own, the outer model is told. Agents may call each other
    /// 16 deep.
    pub fn as_tool(&self, name: impl AsRef<str>, description: impl AsRef<str>) -> Tool<D, Task, O> {
        let agent = self.clone();
        let tool = Tool::new(name, description, move |ctx, task| agent.clone().delegate(ctx, task));
        let agent = self.clone();
        let verify = Hook::raw(move |ctx, resume| {
            let verdict = agent.clone().verify(ctx, unbox(resume));
            Either::Right(verdict.map(|verdict| Ok(Box::new(verdict) as AnyValue)).boxed())
        });
        tool.edit(|tool| tool.verify_inner_run = Some(verify))
    }

    async fn delegate(self, ctx: RunContext<D>, task: Task) -> Result<O, ToolError> {
        if ctx.scope.run.outer_runs >= MAX_OUTER_RUNS {
            return Err(ToolError::feedback(format!(
                "The agent did not start: agents may call each other only {MAX_OUTER_RUNS} deep."
            )));
        }
        let unfinished = lock(&ctx.scope.tally).inner_run.take();
        let ended = match unfinished.and_then(|run| run.downcast::<Snapshot>().ok()) {
            Some(snapshot) => {
                Run::resumed(&self, ctx.deps.clone(), *snapshot).within(&ctx).outcome().await
            }
            None => {
                // Derived ids keep the inner calls' idempotency keys apart from all others.
                let id = format!("{}#{}", ctx.idempotency_key().unwrap_or_default(), ctx.retry());
                let run = Run::fresh(&self, ctx.deps.clone(), task.prompt.into()).run_id(id);
                let inherit = |run: Run<D, O>, (key, value): (&String, &serde_json::Value)| {
                    run.metadata(key, value.clone())
                };
                ctx.metadata().iter().fold(run, inherit).within(&ctx).outcome().await
            }
        };
        let (snapshot, failure) = match ended {
            Ok(Outcome::Done(result)) => return Ok(result.into_output()),
            Ok(Outcome::Paused(snapshot)) => (snapshot, None),
            Ok(Outcome::Stopped(_)) => return Err(gave_up(&RunErrorKind::Stopped)),
            Err(error) => match error.kind().clone() {
                // Resuming would only meet the same limit again.
                own @ RunErrorKind::Timeout { .. } => return Err(gave_up(&own)),
                RunErrorKind::Limit(limit) if !limit.outer => {
                    return Err(gave_up(&RunErrorKind::Limit(limit)));
                }
                failure => (error.into_snapshot(), Some(failure)),
            },
        };
        lock(&ctx.scope.tally).inner_run = Some(Box::new(InnerRun { snapshot, failure }));
        Err(ToolError::feedback("The agent has not finished."))
    }

    /// Applies decisions to a stored inner run, and starts nothing.
    async fn verify(self, ctx: Context, resume: InnerResume) -> InnerVerdict {
        let InnerResume { snapshot, decisions } = resume;
        if snapshot.open_step().is_none() {
            return Ok(snapshot);
        }
        let run = Run::resumed(&self, Arc::clone(&ctx.deps), snapshot).inherit_sandbox(&ctx);
        let run = decisions.into_iter().fold(run, |run, (id, decision)| run.decide(id, decision));
        let (mut machine, performer) = run.manual();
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
