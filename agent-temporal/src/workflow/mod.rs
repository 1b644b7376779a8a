//! The one workflow. It drives a run's machine, and runs none of the user's code.
//!
//! Runs in flight are replayed against this code. A change to which activities and timers it
//! starts, or to their order, must be guarded by `ctx.patched`; the committed histories check that.

mod clock;
mod decisions;
mod driver;
mod flight;
mod interims;

use agent_core::message::Content;
use temporalio_client::{Client, WorkflowHandle};
use temporalio_macros::{workflow, workflow_methods};
use temporalio_sdk::{
    SyncWorkflowContext, WaitConditionOptions, WorkflowCancellationToken, WorkflowContext,
    WorkflowContextView, WorkflowResult,
};
use tokio::sync::watch;

use self::decisions::{Inbox, Verdict};
use self::interims::Interims;
use crate::journal::{Entry, Journal, Page, Position, Replica};
use crate::stored::{
    Deadlines, Decisions, Ending, Interim, InterimAnswer, InterimId, Json, Launch,
};
use crate::{BoxError, Status};

pub(crate) type Handle = WorkflowHandle<Client, AgentRun>;
type Context = WorkflowContext<AgentRun>;

/// What the workflow's queries and updates can see.
#[workflow]
#[derive(Default)]
pub(crate) struct AgentRun {
    /// `None` until the run has begun.
    replica: Option<Replica>,
    journal: Journal,
    phase: Phase,
    deadlines: Deadlines,
    inbox: Inbox,
    interims: Interims,
    /// In a replay, this is told after each change how the run would stand if it ended there.
    witness: Option<watch::Sender<Option<Ending>>>,
}

impl AgentRun {
    pub(crate) fn witnessed(witness: watch::Sender<Option<Ending>>) -> Self {
        Self { witness: Some(witness), ..Self::default() }
    }

    fn record(&mut self, entry: Entry) {
        let is_end = matches!(entry, Entry::End(_));
        self.journal.write(&entry);
        let replica = self.replica.as_mut().expect("the run has begun");
        replica.apply(entry);
        if let Some(witness) = &self.witness {
            witness.send_replace(if is_end { replica.ending() } else { Some(replica.cut_short()) });
        }
    }
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Phase {
    #[default]
    Running,
    Paused,
    Ended,
}

#[workflow_methods]
impl AgentRun {
    #[run(name = "agent.run")]
    pub(crate) async fn run(
        ctx: &mut WorkflowContext<Self>,
        launch: Json<Launch>,
    ) -> WorkflowResult<Json<Option<Ending>>> {
        driver::run(ctx, launch.0).await
    }

    #[query]
    pub(crate) fn journal(&self, _ctx: &WorkflowContextView, from: Json<Position>) -> Json<Page> {
        Json(self.journal.page(from.0))
    }

    #[query]
    pub(crate) fn status(&self, _ctx: &WorkflowContextView) -> Json<Status> {
        let Some(snapshot) = self.replica.as_ref().map(|replica| replica.machine.snapshot()) else {
            return Json(Status::Running { steps: 0, usage: Default::default() });
        };
        Json(match self.phase {
            Phase::Running => {
                Status::Running { steps: snapshot.steps().len(), usage: snapshot.usage() }
            }
            Phase::Paused => {
                Status::Paused { calls: snapshot.pending(), deadline: self.deadlines.next(true) }
            }
            Phase::Ended => Status::Ended,
        })
    }

    #[signal]
    pub(crate) fn interim(&mut self, _ctx: &mut SyncWorkflowContext<Self>, interim: Json<Interim>) {
        self.take_interim(interim.0);
    }

    #[query]
    pub(crate) fn interim_answer(
        &self,
        _ctx: &WorkflowContextView,
        id: Json<InterimId>,
    ) -> Json<InterimAnswer> {
        Json(self.answer_interim(id.0))
    }

    /// Says whether the run took the message.
    #[update]
    pub(crate) async fn send(ctx: &mut WorkflowContext<Self>, message: Json<Vec<Content>>) -> bool {
        until(ctx, |run| run.replica.is_some()).await;
        ctx.state_mut(|run| {
            let is_in_time =
                run.phase != Phase::Ended && !run.replica.as_ref().is_some_and(Replica::has_output);
            if is_in_time {
                run.record(Entry::Send(message.0));
            }
            is_in_time
        })
    }

    /// What is refused here leaves no trace in the history.
    #[update_validator(decide)]
    fn check_decisions(
        &self,
        _ctx: &WorkflowContextView,
        decisions: &Json<Decisions>,
    ) -> Result<(), BoxError> {
        Ok(self.check(&decisions.0)?)
    }

    #[update]
    pub(crate) async fn decide(
        ctx: &mut WorkflowContext<Self>,
        decisions: Json<Decisions>,
    ) -> Json<Verdict> {
        let now = clock::now(ctx);
        let ticket = ctx.state_mut(|run| run.receive(decisions.0, now));
        until(ctx, |run| run.inbox.is_answered(ticket)).await;
        Json(ctx.state_mut(|run| run.inbox.take_answer(ticket)))
    }
}

/// Waits for `condition`, even in a run that is cancelled.
async fn until(ctx: &Context, condition: impl FnMut(&AgentRun) -> bool) {
    let never = WorkflowCancellationToken::new();
    let options = WaitConditionOptions::builder().cancellation_token(never).build();
    let _ = ctx.wait_condition_with_options(condition, options).await;
}
