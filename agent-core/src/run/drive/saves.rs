//! Save points: the run's own checkpoint hook, and for an inner run the save of the run around it.

use std::collections::VecDeque;
use std::pin::pin;

use tokio::sync::oneshot;
use tokio_util::sync::CancellationToken;

use super::turns::{Ending, Loop};
use crate::run::outcome::{End, RunErrorKind};
use crate::run::perform::Interim;
use crate::run::state::{Snapshot, State};
use crate::tool::{Hook, ToolError, until_cancelled, within_grace};

pub(super) struct Saves {
    /// Something has happened that has not been saved.
    pub(super) is_due: bool,
    /// From inner runs, and not yet given to the machine.
    pub(super) interims: VecDeque<Interim>,
    /// The inner runs that wait for the next save.
    pub(super) waiting: Vec<oneshot::Sender<bool>>,
    /// The run around this one did not save it, so this one starts nothing more.
    pub(super) was_refused: bool,
    /// The revision that the hook is known to have stored, or that the run was resumed from.
    stored: Option<u64>,
    failure: Option<Failure>,
}

enum Failure {
    Refused(ToolError),
    /// The hook was dropped part way. It is not tried again.
    Overdue(ToolError),
}

impl Failure {
    fn error(&self) -> &ToolError {
        let (Self::Refused(error) | Self::Overdue(error)) = self;
        error
    }
}

impl Saves {
    pub(super) fn new(state: &State) -> Self {
        Self {
            is_due: false,
            interims: VecDeque::new(),
            waiting: Vec::new(),
            was_refused: false,
            stored: (state.revision > 0).then_some(state.revision),
            failure: None,
        }
    }
}

impl Loop<'_> {
    /// False if the run must start nothing more.
    pub(super) async fn save(&mut self) -> bool {
        self.saves.is_due = false;
        let is_needed = self.performer.config.checkpoint.is_some()
            || self.slot.as_ref().is_some_and(|slot| slot.saves());
        if !is_needed {
            return true;
        }
        let waiting = std::mem::take(&mut self.saves.waiting);
        let saved = Box::pin(self.save_everywhere()).await;
        for inner_run in waiting {
            let _ = inner_run.send(saved);
        }
        saved
    }

    async fn save_everywhere(&mut self) -> bool {
        let performer = self.performer;
        if performer.cancel.is_cancelled() {
            // The end is near, and is saved.
            self.machine.fail(RunErrorKind::Cancelled);
            return false;
        }
        let saves = &self.saves;
        if saves.failure.is_some() || saves.was_refused || self.machine.state().is_finished() {
            return false;
        }
        if let Some(hook) = &performer.config.checkpoint
            && let Err(failure) = self.checkpoint(hook).await
        {
            self.machine.fail(RunErrorKind::Checkpoint(failure.error().clone()));
            self.saves.failure = Some(failure);
            return false;
        }
        let Some(slot) = self.slot.clone().filter(|slot| slot.saves()) else { return true };
        let (snapshot, usage) = (self.machine.snapshot(), self.charge_outer());
        // The outer run sees its own save through, so this one need not wait for it to end.
        let saved =
            self.during(until_cancelled(&performer.cancel, pin!(slot.save(snapshot, usage)))).await;
        if performer.cancel.is_cancelled() {
            self.machine.fail(RunErrorKind::Cancelled);
        }
        self.saves.was_refused = saved == Some(false);
        saved == Some(true)
    }

    async fn checkpoint(&mut self, hook: &Hook<Snapshot, ()>) -> Result<(), Failure> {
        let (performer, snapshot) = (self.performer, self.machine.snapshot());
        let (revision, grace) = (snapshot.0.revision, performer.config.checkpoint_grace);
        let mut ctx = performer.context(self.machine.state(), None);
        // The hook hears of a cancellation only when it is given up.
        ctx.cancel = CancellationToken::new();
        let cancel_if_unfinished = ctx.cancel.clone().drop_guard();
        self.saves.stored = None;
        let saving = pin!(hook.ask(&ctx, snapshot));
        let Some(result) = self.during(within_grace(&performer.cancel, grace, saving)).await else {
            let why =
                format!("it was still at work when its `checkpoint_grace` of {grace:?} ended");
            return Err(Failure::Overdue(ToolError::new(why)));
        };
        cancel_if_unfinished.disarm();
        result.map_err(Failure::Refused)?;
        self.saves.stored = Some(revision);
        Ok(())
    }

    /// Sees to it that the last save of a run that ends early is the snapshot that it hands back.
    pub(super) async fn save_last(&mut self, end: End) -> Ending {
        let (performer, state) = (self.performer, self.machine.state());
        let hook = performer.config.checkpoint.as_ref().filter(|_| !state.is_finished());
        let Some(hook) = hook else { return Ending { end, checkpoint_error: None } };
        let earlier = self.saves.failure.take();
        let checkpoint_error = match &earlier {
            Some(Failure::Overdue(error)) => Some(error.clone()),
            _ if self.saves.stored == Some(state.revision) => None,
            _ => Box::pin(self.checkpoint(hook)).await.err().map(|it| it.error().clone()),
        };
        let failed = checkpoint_error.as_ref().or(earlier.as_ref().map(Failure::error));
        let end = match (end, failed) {
            (End::Paused | End::Stopped, Some(error)) => {
                End::Failed(RunErrorKind::Checkpoint(error.clone()))
            }
            (end, _) => end,
        };
        Ending { end, checkpoint_error }
    }
}
