use std::fmt;
use std::marker::PhantomData;
use std::sync::{Mutex, MutexGuard, PoisonError};

use agent_core::message::{CallId, Message, Prompt};
use agent_core::run::{Decision, PendingCall, RunErrorKind, RunResult, Snapshot, TooLate};
use serde::de::DeserializeOwned;

use super::decide::Decide;
use super::events::Events;
use super::resume::Resume;
use super::status::Status;
use super::target::{Target, result_of};
use crate::db::{Tx, params};
use crate::error::{Error, Result};
use crate::node::{Watch, patiently, write_and_drive};
use crate::tables::questions::{self, Question};
use crate::tables::runs::{self, Ending, RunRow, Stage, Woken};
use crate::tables::text::encode;
use crate::tables::{inbox, load};

/// A stored run, in whichever process it is. Dropping the handle does nothing to the run.
///
/// Each method fails with [`Error::NoSuchRun`] if there is none, and with [`Error::Database`].
/// Those that wait for the run also wait out about a minute without a database.
///
/// ```
/// use agent_core::run::Decision;
///
/// # async fn example(runs: agent_store::Runs) -> Result<(), agent_store::Error> {
/// let run = runs.handle("ticket-7");
/// while let Some(calls) = run.next_pause().await? {
///     run.decide(calls[0].id(), Decision::Approve).by("staff:17").await?;
/// }
/// println!("{}", run.result().await?.output());
/// # Ok(()) }
/// ```
pub struct RunHandle<O = String> {
    target: Target,
    /// The questions of the last pause that this gave.
    shown: Mutex<Vec<u64>>,
    marker: PhantomData<fn() -> O>,
}

impl<O> RunHandle<O> {
    pub(super) fn new(target: Target) -> Self {
        Self { target, shown: Mutex::default(), marker: PhantomData }
    }

    /// The id that it was started with.
    pub fn id(&self) -> &str {
        &self.target.id
    }

    /// Waits for the run to end, through any pauses.
    ///
    /// # Errors
    /// [`Error::Run`], with a snapshot, if it failed, stopped or was cancelled, and
    /// [`Error::SetAside`]. After [`Error::Database`] the run may well be going on, so ask again.
    pub async fn result(&self) -> Result<RunResult<O>, Error>
    where
        O: DeserializeOwned,
    {
        let ended = self.wait_for(async |tx: Tx, row: RunRow| {
            if !row.stage.has_ended() {
                return Ok(None);
            }
            Ok(Some((runs::ending(&tx, row.key).await?, load::fetch(&tx, &row).await?)))
        });
        let (ending, fetched) = ended.await?;
        result_of(ending, || Ok(fetched.load()?.snapshot))
    }

    /// Where the run stands.
    pub async fn status(&self) -> Result<Status, Error> {
        let read = self.target.read(async |tx, row| match row.stage {
            Stage::Running => Ok((row.stage, Some(load::fetch(&tx, &row).await?), Vec::new())),
            stage => Ok((stage, None, questions::open(&tx, row.key).await?)),
        });
        Ok(match read.await? {
            (_, Some(fetched), _) => {
                let snapshot = fetched.load()?.snapshot;
                Status::Running { steps: snapshot.steps().len(), usage: snapshot.usage() }
            }
            (Stage::Paused, _, open) => {
                let deadline = open.iter().filter_map(Question::deadline).min();
                Status::Paused { calls: self.show(&open), deadline }
            }
            (Stage::Queued, ..) => Status::Queued,
            _ => Status::Ended,
        })
    }

    /// Waits until the run is paused, and gives its waiting calls, of which there is at least one;
    /// `None` if it has ended.
    pub async fn next_pause(&self) -> Result<Option<Vec<PendingCall>>, Error> {
        let halted = self.wait_for(async |tx: Tx, row: RunRow| match row.stage {
            Stage::Paused => Ok(Some(Some(questions::open(&tx, row.key).await?))),
            stage => Ok(stage.has_ended().then_some(None)),
        });
        Ok(halted.await?.map(|open| self.show(&open)))
    }

    /// Decides a waiting call, or supplies an external one's result. The first decision wins.
    ///
    /// For one that comes in a request, use [`Review`](crate::Review).
    pub fn decide(&self, call: impl Into<CallId>, decision: impl Into<Decision>) -> Decide {
        self.decide_all([(call, decision)])
    }

    /// [`decide`](Self::decide) for several calls, which then run side by side.
    pub fn decide_all(
        &self,
        decisions: impl IntoIterator<Item = (impl Into<CallId>, impl Into<Decision>)>,
    ) -> Decide {
        let decisions = decisions.into_iter().map(|(call, it)| (call.into(), it.into())).collect();
        Decide::new(self.target.clone(), decisions, self.shown().clone())
    }

    /// All that the run has put to reviewers, oldest first, with who decided what, when and why.
    pub async fn questions(&self) -> Result<Vec<Question>, Error> {
        self.target.read(async |tx, row| questions::all(&tx, row.key).await).await
    }

    /// Follows the run's events from the one after the number `after`. With 0, it gives them all.
    pub fn events(&self, after: u64) -> Events<O>
    where
        O: DeserializeOwned + Send + 'static,
    {
        Events::new(self.target.clone(), after)
    }

    /// Leaves a message for the run's next step, and returns when it is stored. It reaches the model
    /// once, through any crash, and is in the history. If there is no next step, the result
    /// [hands it back](RunResult::undelivered).
    ///
    /// # Errors
    /// [`Error::TooLate`] if the run has ended. After [`Error::Database`], or if this future is
    /// dropped, the message may still arrive.
    pub async fn send(&self, message: impl Into<Prompt>) -> Result<(), Error> {
        let content = Message::user(message).content().to_vec();
        let (locker, text) = (self.target.locker()?, encode("the message", &content)?);
        let write = async move |tx: Tx, _| {
            let RunRow { key: run, stage, .. } = locker.lock(&tx).await?;
            if stage.has_ended() {
                return Err(Error::TooLate(TooLate::new(content)));
            }
            inbox::add(&tx, run, &text).await?;
            Ok(Some(Woken { run, revision: runs::revise(&tx, run).await?, fence: None }))
        };
        write_and_drive(&self.target.client, write).await
    }

    /// Asks the run to end. No call starts from now on, its running tools are cancelled, and
    /// [`result`](Self::result) gives an error with the snapshot. That is also the way to take a run
    /// out of the store. To cancel one that has ended does nothing.
    pub async fn cancel(&self) -> Result<(), Error> {
        let locker = self.target.locker()?;
        let write = async move |tx: Tx, taker| {
            let RunRow { key: run, stage, owner, .. } = locker.lock(&tx).await?;
            if stage.has_ended() {
                return Ok(None);
            }
            tx.run("UPDATE agent_runs SET cancelled = 1 WHERE key = $1", params![run]).await?;
            let revision = if stage == Stage::Queued {
                let ending = encode("an ending", &Ending::Failed(RunErrorKind::Cancelled))?;
                runs::release(&tx, run, Stage::Failed, None, Some(&ending)).await?
            } else if owner.is_some() {
                runs::revise(&tx, run).await?
            } else {
                return runs::wake(&tx, run, taker).await.map(Some);
            };
            Ok(Some(Woken { run, revision, fence: None }))
        };
        write_and_drive(&self.target.client, write).await
    }

    /// Goes on with a run that failed, stopped, was cancelled or was set aside. No finished call
    /// runs again, and its events go on from their last number.
    pub fn resume(&self) -> Resume {
        Resume::new(self.target.clone())
    }

    /// The run as it was last saved. Calls that are running count as interrupted.
    ///
    /// To resume it elsewhere while the store still drives it would run its calls twice, so
    /// [`cancel`](Self::cancel) it first, and take the snapshot from its `result`.
    pub async fn snapshot(&self) -> Result<Snapshot, Error> {
        let fetched = self.target.read(async |tx, row| load::fetch(&tx, &row).await).await?;
        Ok(fetched.load()?.snapshot)
    }

    /// Deletes the run, with its events and decisions. What it added to a conversation stays.
    ///
    /// Do not use its id again, because idempotency keys are made from it.
    ///
    /// # Errors
    /// [`Error::Refused`] if it has not ended.
    pub async fn delete(&self) -> Result<(), Error> {
        let locker = self.target.locker()?;
        let delete = async move |tx: Tx| {
            let row = locker.lock(&tx).await?;
            if !row.stage.has_ended() {
                return Err(Error::refused(
                    "the run has not ended; cancel it, and wait for its result",
                ));
            }
            tx.run("DELETE FROM agent_runs WHERE key = $1", params![row.key]).await
        };
        self.target.client.db.write(delete).await
    }

    /// Looks at the run after each change, until `look` finds something.
    async fn wait_for<T, F>(
        &self,
        look: impl FnOnce(Tx, RunRow) -> F + Copy + Send + Sync + 'static,
    ) -> Result<T>
    where
        F: Future<Output = Result<Option<T>>> + Send + 'static,
        T: Send + 'static,
    {
        let mut watched: Option<(i64, Watch)> = None;
        loop {
            let read = || {
                self.target
                    .read(async move |tx, row| Ok((row.key, row.revision, look(tx, row).await?)))
            };
            let (run, revision, found) = patiently(read).await?;
            match (found, &mut watched) {
                (Some(found), _) => return Ok(found),
                (None, Some((key, watch))) if *key == run => watch.for_revision(revision).await,
                // It looks once more, since it would not hear of a change in between.
                (None, _) => watched = Some((run, self.target.client.watchers.watch(run))),
            }
        }
    }

    fn show(&self, open: &[Question]) -> Vec<PendingCall> {
        *self.shown() = open.iter().map(Question::number).collect();
        open.iter().map(|question| question.call().clone()).collect()
    }

    fn shown(&self) -> MutexGuard<'_, Vec<u64>> {
        self.shown.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// A clone has been shown what this has, and from then on goes its own way.
impl<O> Clone for RunHandle<O> {
    fn clone(&self) -> Self {
        let shown = Mutex::new(self.shown().clone());
        Self { target: self.target.clone(), shown, marker: PhantomData }
    }
}

impl<O> fmt::Debug for RunHandle<O> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RunHandle").field("id", &self.id()).finish_non_exhaustive()
    }
}
