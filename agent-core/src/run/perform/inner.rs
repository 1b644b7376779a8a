//! The call tree: where a call of an agent keeps its run while it executes, and how each save
//! point of that run reaches the run around it.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, OnceLock};
use std::task::Waker;

use futures_util::future::BoxFuture;
use tokio::sync::oneshot;
use tokio_util::sync::CancellationToken;

use super::{OuterKeys, RawPerformer};
use crate::message::Usage;
use crate::run::events::Sender;
use crate::run::machine::{Report, Ticket, WorkDone};
use crate::run::outcome::RunErrorKind;
use crate::run::state::{CallRecord, Changes, Snapshot, State};
use crate::tool::{RunContext, lock};

pub(super) type TakeInterim = dyn Fn(Report) -> BoxFuture<'static, bool> + Send + Sync;

/// Who takes a performer's interim reports.
pub(in crate::run) enum Follower {
    /// Nobody does, so an inner run is known only when its call reports.
    Nobody,
    Driver {
        /// Made by the first call of an agent.
        mailbox: OnceLock<Arc<Mailbox>>,
        /// Whether it, or a run around it, has a checkpoint. If none has, no save point waits.
        saves: bool,
    },
    Hook(Arc<TakeInterim>),
}

/// An interim report, and who waits to hear whether it was saved.
pub(in crate::run) type Interim = (Report, Option<oneshot::Sender<bool>>);

#[derive(Default)]
pub(in crate::run) struct Mailbox(Mutex<(VecDeque<Interim>, Option<Waker>)>);

impl Mailbox {
    fn post(&self, interim: Interim) {
        let mut contents = lock(&self.0);
        contents.0.push_back(interim);
        let driver = contents.1.take();
        drop(contents);
        if let Some(driver) = driver {
            driver.wake();
        }
    }

    /// Takes all. `driver` is woken when there is more.
    pub(in crate::run) fn take(&self, driver: &Waker) -> VecDeque<Interim> {
        let mut contents = lock(&self.0);
        contents.1 = Some(driver.clone());
        std::mem::take(&mut contents.0)
    }
}

enum Route {
    Nowhere,
    Mailbox { mailbox: Arc<Mailbox>, saves: bool },
    Hook(Arc<TakeInterim>),
}

/// How an inner run was left.
#[derive(Default)]
pub(crate) enum Standing {
    /// It has not begun, or was cut off by a time-out or by being dropped. It can go on.
    #[default]
    Interrupted,
    /// It is being driven.
    Active,
    Paused,
    /// A save was refused. Whoever refused it knows why, and whether the outer run goes on.
    Held,
    /// The outer run ends for the same reason.
    Failed(RunErrorKind),
    /// It gave its output, or gave up.
    Ended,
}

/// One execution's hold on its inner run. It outlasts the attempts, and whatever drops them.
pub(crate) struct InnerSlot {
    ticket: Ticket,
    route: Route,
    pub(in crate::run) sender: Option<Arc<Sender>>,
    pub(in crate::run) keys: Arc<OuterKeys>,
    outer_run_cancel: CancellationToken,
    contents: Mutex<Contents>,
}

struct Contents {
    /// Never a finished run: until its call has reported, the output may have to be made again.
    run: Option<Snapshot>,
    standing: Standing,
    /// What a hook is known to have. It is sent only the changes.
    acknowledged: Option<Snapshot>,
    /// The call has reported, so what is left of the execution must change nothing.
    closed: bool,
}

impl InnerSlot {
    pub(super) fn new(
        outer: &RawPerformer,
        ticket: Ticket,
        state: &State,
        call: &CallRecord,
    ) -> Self {
        let route = match &outer.follower {
            Follower::Nobody => Route::Nowhere,
            Follower::Driver { mailbox, saves } => {
                Route::Mailbox { mailbox: mailbox.get_or_init(Arc::default).clone(), saves: *saves }
            }
            Follower::Hook(hook) => Route::Hook(hook.clone()),
        };
        let run = call.data.inner_run.clone();
        let acknowledged = run.clone().filter(|_| matches!(route, Route::Hook(_)));
        let contents = Contents { run, standing: Standing::default(), acknowledged, closed: false };
        Self {
            ticket,
            route,
            sender: outer.sender.clone(),
            keys: outer.keys_for_inner_run(state, call),
            outer_run_cancel: outer.cancel.clone(),
            contents: Mutex::new(contents),
        }
    }

    /// The slot of the call that `ctx` executes.
    pub(crate) fn of<D>(ctx: &RunContext<D>) -> Option<Arc<Self>> {
        ctx.scope.call.as_ref()?.inner_slot.clone()?.downcast().ok()
    }

    /// Marks the run as being driven, until the guard is dropped. Gives it, if it has begun.
    pub(crate) fn enter(&self) -> (Option<Snapshot>, Entered<'_>) {
        let mut contents = lock(&self.contents);
        contents.standing = Standing::Active;
        (contents.run.clone(), Entered(self))
    }

    pub(crate) fn leave(&self, standing: Standing) {
        lock(&self.contents).standing = standing;
    }

    pub(super) fn is_active(&self) -> bool {
        matches!(lock(&self.contents).standing, Standing::Active)
    }

    pub(crate) fn is_held(&self) -> bool {
        matches!(lock(&self.contents).standing, Standing::Held)
    }

    pub(crate) fn is_outer_run_cancelled(&self) -> bool {
        self.outer_run_cancel.is_cancelled()
    }

    /// Whether anyone stores what [`save`](Self::save) is given.
    pub(in crate::run) fn saves(&self) -> bool {
        matches!(self.route, Route::Mailbox { saves: true, .. } | Route::Hook(_))
    }

    pub(in crate::run) fn keep(&self, run: Snapshot) {
        lock(&self.contents).run = Some(run);
    }

    /// What is kept of a run lacks its output's call, which may have changed state too.
    pub(crate) fn pass_on_last_changes(&self, finished: &Snapshot) {
        if let Some(Snapshot(kept)) = &mut lock(&self.contents).run
            && kept.changes.len() < finished.0.changes.len()
        {
            Arc::make_mut(kept).changes = finished.0.changes.clone();
        }
    }

    /// Keeps the run as its driver leaves it. A driver around it is told at once, since it may be
    /// about to be dropped too. `usage` is all that the execution has used.
    pub(in crate::run) fn keep_last(&self, run: Snapshot, usage: Usage) {
        self.keep(run.clone());
        if let Route::Mailbox { mailbox, .. } = &self.route
            && !lock(&self.contents).closed
        {
            mailbox.post((self.interim(Changes::between(None, &run), usage), None));
        }
    }

    /// Has the outer run saved with `run` inside it. False if it was not.
    pub(in crate::run) async fn save(&self, run: Snapshot, usage: Usage) -> bool {
        let acknowledged = {
            let mut contents = lock(&self.contents);
            if contents.closed {
                return false;
            }
            contents.acknowledged.take()
        };
        let report = self.interim(Changes::between(acknowledged.as_ref(), &run), usage);
        match &self.route {
            Route::Nowhere => true,
            Route::Mailbox { mailbox, .. } => {
                let (answer, answered) = oneshot::channel();
                mailbox.post((report, Some(answer)));
                answered.await.unwrap_or(false)
            }
            Route::Hook(hook) => {
                let saved = hook(report).await;
                lock(&self.contents).acknowledged = saved.then_some(run);
                saved
            }
        }
    }

    pub(super) fn close(&self) -> (Option<Snapshot>, Standing) {
        let mut contents = lock(&self.contents);
        contents.closed = true;
        (contents.run.take(), std::mem::take(&mut contents.standing))
    }

    fn interim(&self, inner_run: Changes, usage: Usage) -> Report {
        self.ticket.clone().report(WorkDone::Interim { inner_run }).costing(usage)
    }
}

pub(crate) struct Entered<'a>(&'a InnerSlot);

impl Drop for Entered<'_> {
    fn drop(&mut self) {
        if self.0.is_active() {
            self.0.leave(Standing::Interrupted);
        }
    }
}
