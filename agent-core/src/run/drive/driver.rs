//! A run from its first effect to its outcome. Nothing is spawned, so dropping it drops its tools.

use std::collections::VecDeque;
use std::sync::{Arc, OnceLock};

use futures_util::future::BoxFuture;
use tokio_util::sync::CancellationToken;
use tracing::Instrument as _;

use super::OpenInbox;
use super::turns::{Ending, Loop};
use crate::run::events::{Notices, Sender};
use crate::run::machine::Machine;
use crate::run::outcome::{End, Outcome, RunError, RunErrorKind};
use crate::run::perform::{Follower, InnerSlot, RawPerformer, trace};
use crate::tool::{AnyValue, Context, lock, within_grace};

pub(crate) struct Driver {
    pub(crate) machine: Machine,
    pub(crate) performer: RawPerformer,
    /// Any of these cancels the run.
    pub(crate) tokens: Vec<CancellationToken>,
    /// The call within which the run happens. It is charged for the run's usage.
    pub(crate) outer: Option<Context>,
    /// Where that call keeps the run, if it is the call of an agent.
    pub(crate) slot: Option<Arc<InnerSlot>>,
    pub(crate) inbox: Option<OpenInbox>,
}

impl Driver {
    pub(super) fn stream_to(&mut self, notices: Arc<Notices>) {
        self.send_through(Sender::new(notices));
    }

    fn send_through(&mut self, sender: Sender) {
        self.machine.notices = Some(VecDeque::new());
        self.performer.sender = Some(Arc::new(sender));
    }

    /// Has an inner run's events and save points reach the run around it.
    fn connect(&mut self) {
        let outer_saves = self.slot.as_ref().is_some_and(|slot| slot.saves());
        let saves = outer_saves || self.performer.config.checkpoint.is_some();
        self.performer.follower = Follower::Driver { mailbox: OnceLock::new(), saves };
        self.performer.outer_keys = self.slot.as_ref().map(|slot| slot.keys.clone());
        if let (Some(outer), Some(slot)) = (&self.outer, &self.slot)
            && let (Some(sender), Some(call)) = (&slot.sender, outer.call_id())
        {
            self.send_through(sender.inside(call, outer.stopwatch.clone()));
        }
    }

    pub(crate) fn run(mut self) -> BoxFuture<'static, Result<Outcome<AnyValue>, RunError>> {
        self.connect();
        let Self { mut machine, performer, tokens, outer, slot, inbox } = self;
        let span = trace::run_span(&performer, machine.state());
        let traced = (!span.is_disabled())
            .then(|| Box::new((span.clone(), machine.state().usage_without_inner_runs())));
        let run = async move {
            let cancel_if_dropped = performer.cancel.clone().drop_guard();
            let is_inner = slot.is_some();
            // A run that its call keeps is asked for its models there.
            let within = outer
                .clone()
                .filter(|_| !is_inner)
                .map(|it| Box::new((it, machine.state().by_model())));
            let Ending { end, checkpoint_error } =
                Loop::new(&mut machine, &performer, tokens, outer, slot, inbox).run().await;
            if let Some((outer, before)) = within.as_deref() {
                lock(&outer.scope.tally)
                    .by_model
                    .add_all(&machine.state().by_model().since(before));
            }
            if let Some((span, usage_before)) = traced.as_deref() {
                trace::run_ended(span, &performer, machine.state(), *usage_before, &end);
            }
            if !performer.config.on_run_end.is_empty() {
                let told = Box::pin(performer.run_ended(machine.state(), &end));
                if is_inner {
                    // The outer run's time-out or cancellation waits for this.
                    let grace = performer.config.checkpoint_grace;
                    Box::pin(within_grace(&performer.cancel, grace, told)).await;
                } else {
                    told.await;
                }
            }
            cancel_if_dropped.disarm();
            let failure = match (end, performer.take_output()) {
                (End::Done, Some(output)) => return Ok(Outcome::Done(machine.into_result(output))),
                (End::Paused, _) => return Ok(Outcome::Paused(machine.snapshot())),
                (End::Stopped, _) => return Ok(Outcome::Stopped(machine.snapshot())),
                (End::Done, None) => RunErrorKind::AlreadyFinished,
                (End::Failed(failure), _) => failure,
            };
            Err(RunError::new(failure, machine.snapshot()).with_checkpoint_error(checkpoint_error))
        };
        Box::pin(run.instrument(span))
    }
}
