//! The task that owns a run: it drives it, and stores its changes and events.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use agent_core::CancellationToken;
use agent_core::message::{CallId, Prompt};
use agent_core::run::{Decision, Inbox, PendingCall, Recorder, RunErrorKind, Snapshot};
use serde_json::value::RawValue;
use tokio::sync::{mpsc, oneshot};
use tokio::time::{Instant, sleep};

use super::lease::{Asking, Assurance, Lease, Lost, Saved};
use super::leave::{Leaving, Turn, leave};
use super::ledger::OwnersLedger;
use super::program::{Checkpoint, Halt, Launch, Live};
use super::watch::Watch;
use crate::tables::questions::is_same;
use crate::tables::runs::Ending;
use crate::tables::text::encode;

/// How long events wait for a save that they can share.
const LINGER: Duration = Duration::from_millis(50);
/// How many events are taken before a save, so that a tool that never stops cannot hold it up.
const MAX_CATCH_UP: usize = 1 << 16;

/// The run asks to be saved. It starts nothing more if the sender is dropped.
struct SaveRequest {
    snapshot: Snapshot,
    /// Without an assurance, the save was put off, since nothing hangs on it.
    done: oneshot::Sender<Option<Assurance>>,
}

pub(super) struct Owner {
    pub(super) lease: Lease,
    pub(super) recorder: Recorder,
    /// With the number of messages that earlier turns hold.
    pub(super) conversation: Option<(i64, usize)>,
    /// The calls of the open questions.
    pub(super) asked: Arc<[PendingCall]>,
    /// The calls that were running at the last save.
    pub(super) running: Vec<CallId>,
    pub(super) inbox: Inbox,
    pub(super) cancel: CancellationToken,
    /// A caller has asked for the run to end.
    pub(super) cancelled: bool,
    /// What is in memory must not be stored: see [`Saved::Overruled`].
    pub(super) overruled: bool,
}

impl Owner {
    pub(super) async fn drive(
        mut self,
        input: &RawValue,
        decisions: Vec<(CallId, Decision)>,
        watch: Watch,
    ) -> Result<(), Lost> {
        let node = self.lease.node.clone();
        // If the run is lost, its tools must not go on to another attempt.
        let _cancel_on_exit = self.cancel.clone().drop_guard();
        let (sender, requests) = mpsc::unbounded_channel();
        let snapshot = self.recorder.snapshot().clone();
        let launch = Launch {
            snapshot: snapshot.clone(),
            decisions,
            ledger: Arc::new(OwnersLedger {
                node: node.clone(),
                run: self.lease.run,
                fence: self.lease.fence,
            }),
            inbox: self.inbox.clone(),
            cancel: self.cancel.clone(),
            checkpoint: checkpoint(sender),
        };
        let launched = node.closing.run_until_cancelled(node.program.launch(input, launch)).await;
        let halt = match launched {
            Some(Ok(live)) => self.follow(live, requests, watch).await?,
            Some(Err(failure)) => Halt::Failed(snapshot, failure),
            None => Halt::Failed(snapshot, RunErrorKind::Cancelled),
        };
        if self.overruled {
            return leave(&self.lease, None, None, Leaving::HandedBack(None)).await.map(drop);
        }
        match halt {
            Halt::Done(snapshot, output) => self.end(snapshot, Ending::Done(output)).await,
            Halt::Paused(snapshot) => {
                self.leave(Leaving::Paused(snapshot.pending()), snapshot).await.map(drop)
            }
            Halt::Failed(snapshot, RunErrorKind::Cancelled | RunErrorKind::Checkpoint(_))
                if node.closing.is_cancelled() && !self.cancelled =>
            {
                self.leave(Leaving::HandedBack(Some(snapshot.pending())), snapshot).await.map(drop)
            }
            Halt::Failed(snapshot, RunErrorKind::Checkpoint(_)) if self.cancelled => {
                self.end(snapshot, Ending::Failed(RunErrorKind::Cancelled)).await
            }
            Halt::Failed(snapshot, failure) => self.end(snapshot, Ending::Failed(failure)).await,
        }
    }

    pub(super) async fn end(self, mut snapshot: Snapshot, ending: Ending) -> Result<(), Lost> {
        let ending = Arc::new(ending);
        loop {
            let mut taken = snapshot.messages_received();
            if matches!(*ending, Ending::Done(_)) {
                taken += snapshot.clone().into_result(()).undelivered().len();
            }
            let messages = self
                .conversation
                .map(|(_, inherited)| snapshot.messages().after(inherited).to_json());
            let leaving = Leaving::Ended(ending.clone(), Some(Turn { taken, messages }));
            let late = self.leave(leaving, snapshot.clone()).await?;
            if late.is_empty() {
                return Ok(());
            }
            for message in late {
                snapshot.send(message);
            }
        }
    }

    async fn leave(&self, leaving: Leaving, snapshot: Snapshot) -> Result<Vec<Prompt>, Lost> {
        let mut recorder = self.recorder.clone();
        recorder.save(snapshot);
        let conversation = self.conversation.map(|(key, _)| key);
        leave(&self.lease, conversation, take_entry(&mut recorder)?, leaving).await
    }

    async fn follow(
        &mut self,
        mut live: Box<dyn Live>,
        mut requests: mpsc::UnboundedReceiver<SaveRequest>,
        mut watch: Watch,
    ) -> Result<Halt, Lost> {
        let closing = self.lease.node.closing.clone();
        let mut closed = pin!(closing.cancelled());
        let mut linger = pin!(sleep(LINGER));
        let (mut is_lingering, mut is_closing) = (false, false);
        loop {
            tokio::select! {
                halt = poll_fn(|cx| live.poll(cx, &mut self.recorder)) => {
                    if let Some(halt) = halt {
                        return Ok(halt);
                    }
                }
                Some(request) = requests.recv() => {
                    if let Some(halt) = self.catch_up(&mut *live).await {
                        return Ok(halt);
                    }
                    self.save(request).await?;
                }
                () = &mut linger, if is_lingering => {
                    is_lingering = false;
                    if !self.recorder.is_empty() {
                        self.write(None).await?;
                    }
                }
                () = watch.revised(self.lease.revision), if !self.overruled => {
                    self.write(None).await?;
                }
                () = &mut closed, if !is_closing => is_closing = true,
            }
            // No call can start but through a save, so none is cut short by this.
            if is_closing && self.running.is_empty() {
                self.cancel.cancel();
            }
            if !is_lingering && !self.recorder.is_empty() {
                linger.as_mut().reset(Instant::now() + LINGER);
                is_lingering = true;
            }
        }
    }

    /// Records the events that came before a save.
    async fn catch_up(&mut self, live: &mut dyn Live) -> Option<Halt> {
        let take_all = async {
            let mut cx = Context::from_waker(Waker::noop());
            for _ in 0..MAX_CATCH_UP {
                match live.poll(&mut cx, &mut self.recorder) {
                    Poll::Ready(None) => {}
                    Poll::Ready(halt) => return halt,
                    Poll::Pending => break,
                }
            }
            None
        };
        // Tokio's budget would make a queue that holds events look empty.
        tokio::task::coop::unconstrained(take_all).await
    }

    async fn save(&mut self, SaveRequest { snapshot, done }: SaveRequest) -> Result<(), Lost> {
        let running = Vec::from_iter(snapshot.interrupted().iter().map(|call| call.id().clone()));
        let must_not_start = self.cancelled || self.lease.node.closing.is_cancelled();
        if must_not_start && running.iter().any(|call| !self.running.contains(call)) {
            return Ok(());
        }
        let pending = snapshot.pending();
        let is_as_asked = pending.len() == self.asked.len()
            && pending.iter().zip(&*self.asked).all(|(now, asked)| is_same(now, asked));
        let asking = (!is_as_asked)
            .then(|| Asking { pending: pending.into(), can_go_back: self.running.is_empty() });
        let is_response = self.recorder.snapshot().open_step().is_none()
            && snapshot
                .open_step()
                .is_some_and(|step| step.calls().iter().all(|it| it.attempts() == 0));
        self.recorder.save(snapshot);
        self.running = running;
        if is_response && self.running.is_empty() && asking.is_none() {
            let _ = done.send(None);
        } else if let Some(assurance) = self.write(asking).await? {
            let _ = done.send(Some(assurance));
        }
        Ok(())
    }

    /// Stores what has been recorded, and acts on what others have asked for.
    async fn write(&mut self, asking: Option<Asking>) -> Result<Option<Assurance>, Lost> {
        let entry = take_entry(&mut self.recorder)?;
        if self.overruled {
            return Ok(None);
        }
        if let Some(asking) = &asking {
            self.asked = asking.pending.clone();
        }
        match self.lease.save(entry, asking).await? {
            Saved::Written { assurance, news } => {
                for message in news.messages {
                    // If the run has just ended, its last write or its next owner fetches it again.
                    let _ = self.inbox.send(message);
                }
                if news.cancelled {
                    self.cancelled = true;
                    self.cancel.cancel();
                }
                Ok(Some(assurance))
            }
            Saved::Overruled => {
                self.overruled = true;
                self.cancel.cancel();
                Ok(None)
            }
        }
    }
}

fn take_entry(recorder: &mut Recorder) -> Result<Option<Arc<str>>, Lost> {
    if recorder.is_empty() {
        return Ok(None);
    }
    match encode("a run's state", &recorder.take()) {
        Ok(entry) => Ok(Some(entry.into())),
        Err(error) => {
            tracing::error!(%error, "a run cannot be stored, and is given up");
            Err(Lost)
        }
    }
}

fn checkpoint(requests: mpsc::UnboundedSender<SaveRequest>) -> Checkpoint {
    Box::new(move |snapshot| {
        let requests = requests.clone();
        Box::pin(async move {
            loop {
                let (done, saved) = oneshot::channel();
                let request = SaveRequest { snapshot: snapshot.clone(), done };
                requests.send(request).map_err(|_| Lost)?;
                // A process that was frozen since its write must ask again before a call starts.
                if saved.await.map_err(|_| Lost)?.is_none_or(Assurance::holds) {
                    return Ok(());
                }
            }
        })
    })
}
