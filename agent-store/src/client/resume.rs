use std::fmt;
use std::pin::Pin;
use std::sync::Arc;

use agent_core::message::CallId;
use agent_core::run::{Decision, Recorder};

use super::target::Target;
use crate::db::{Tx, params};
use crate::error::{Error, Result};
use crate::node::{Rehearsal, write_and_drive};
use crate::tables::runs::{self, RunRow, Stage};
use crate::tables::text::encode_readably;
use crate::tables::{conversations, journal, load, questions};

/// A failed run that has not been resumed. Await this to resume it.
///
/// # Errors
/// [`Error::Refused`] if the run has not failed, a decision is wrong, or its conversation has gone
/// on since. [`Error::Busy`] if its conversation has another run.
#[must_use = "the run is not resumed unless this is awaited"]
pub struct Resume {
    target: Target,
    decisions: Vec<(CallId, Decision)>,
}

impl Resume {
    pub(super) fn new(target: Target) -> Self {
        Self { target, decisions: Vec::new() }
    }

    /// Decides a call before the run goes on. That is the only chance for one that was
    /// [interrupted](agent_core::run::Snapshot::interrupted), or whose tool is gone.
    pub fn decide(mut self, call: impl Into<CallId>, decision: Decision) -> Self {
        self.decisions.push((call.into(), decision));
        self
    }

    async fn make(self) -> Result<()> {
        let Self { target, mut decisions } = self;
        let read = target.read(async |tx, row| {
            check_failed(&row)?;
            let fetched = load::fetch(&tx, &row).await?;
            Ok((questions::open(&tx, row.key).await?, fetched, row))
        });
        let (kept, fetched, before) = read.await?;
        let run = fetched.load()?;
        let (mut entry, ledger) = (None, Rehearsal::new(&target.client.db));
        if !decisions.is_empty() {
            for question in &kept {
                if decisions.iter().any(|(call, _)| call == question.call().id()) {
                    question.check_undecided(0)?;
                }
            }
            // Without these, a call whose tool is gone would fail the check.
            let ended = kept.iter().filter(|question| question.is_final());
            decisions.extend(questions::decisions(ended, &run.snapshot));
            let mut recorder = Recorder::new(run.snapshot.clone());
            let verified = target
                .client
                .program
                .verify(&run.input, run.snapshot, decisions, Arc::new(ledger.clone()))
                .await;
            recorder.save(verified.map_err(Error::refused)?);
            entry = Some(encode_readably("the decision", &recorder.take())?);
        }
        let locker = target.locker()?;
        let write = async move |tx: Tx, taker| {
            let mut last_turn = None;
            if let Some(conversation) = before.conversation {
                last_turn = conversations::lock(&tx, conversation).await?;
            }
            let row = locker.lock(&tx).await?;
            check_failed(&row)?;
            if (row.key, row.fence) != (before.key, before.fence) {
                return Err(Error::refused("someone else has resumed the run meanwhile"));
            }
            let after_turn = rejoin_conversation(&tx, &row, last_turn).await?;
            if let Some(entry) = entry {
                journal::insert(&tx, row.key, run.next_entry, &entry).await?;
            }
            for change in ledger.changes() {
                change.make(&tx, Some(row.key)).await?;
            }
            let sql = "UPDATE agent_runs SET cancelled = 0, ending = NULL, after_turn = $2 WHERE key = $1";
            tx.run(sql, params![row.key, after_turn]).await?;
            runs::wake(&tx, row.key, taker).await.map(Some)
        };
        write_and_drive(&target.client, write).await
    }
}

fn check_failed(row: &RunRow) -> Result<()> {
    match row.stage {
        Stage::Failed => Ok(()),
        stage => Err(Error::refused(format!("the run is {}, and has not failed", stage.name()))),
    }
}

/// Takes back what the run's end added to its conversation, and gives the turn that it follows.
async fn rejoin_conversation(tx: &Tx, row: &RunRow, last: Option<i64>) -> Result<Option<i64>> {
    let Some(key) = row.conversation else { return Ok(None) };
    if let Some(run) = conversations::busy_with(tx, key).await? {
        return Err(Error::Busy { run });
    }
    let was_only_queued = row.fence == 0;
    if was_only_queued || last == row.after_turn {
        return Ok(last);
    }
    if conversations::take_back_turn(tx, key, last, row.after_turn, &row.id).await? {
        return Ok(row.after_turn);
    }
    Err(Error::refused("the conversation has gone on since; start a new run in it"))
}

impl IntoFuture for Resume {
    type Output = Result<(), Error>;
    type IntoFuture = Pin<Box<dyn Future<Output = Self::Output> + Send>>;

    fn into_future(self) -> Self::IntoFuture {
        Box::pin(self.make())
    }
}

impl fmt::Debug for Resume {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut resume = f.debug_struct("Resume");
        resume.field("run", &self.target.id).field("decisions", &self.decisions).finish()
    }
}
