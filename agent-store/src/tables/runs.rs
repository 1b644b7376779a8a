//! A run's row: where it stands, and who owns it.

use std::time::Duration;

use agent_core::run::RunErrorKind;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::text::{decode, is_name, millis};
use crate::db::{Cell, FromCell, FromRow, Row, Tx, params};
use crate::error::{Error, Result};

/// Where a run stands, in a word.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Stage {
    /// It waits for an earlier run of its conversation.
    Queued,
    /// A process drives it, or will as soon as one can.
    Running,
    /// It can do nothing more until a call is decided.
    Paused,
    /// It gave its output.
    Done,
    /// It ended without an output: it failed, stopped, was cancelled or was set aside.
    Failed,
}

impl Stage {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Queued => "queued",
            Self::Running => "running",
            Self::Paused => "paused",
            Self::Done => "done",
            Self::Failed => "failed",
        }
    }

    pub(crate) fn has_ended(self) -> bool {
        matches!(self, Self::Done | Self::Failed)
    }
}

impl FromCell for Stage {
    fn from_cell(cell: Cell) -> Option<Self> {
        let name = String::from_cell(cell)?;
        let stages = [Self::Queued, Self::Running, Self::Paused, Self::Done, Self::Failed];
        stages.into_iter().find(|stage| stage.name() == name)
    }
}

/// How a run ended.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Ending {
    Done(Box<RawValue>),
    Failed(RunErrorKind),
    SetAside { take_overs: u32 },
    Damaged(String),
}

pub(crate) struct RunRow {
    pub(crate) key: i64,
    pub(crate) id: String,
    pub(crate) conversation: Option<i64>,
    /// The last turn of the conversation that it knows.
    pub(crate) after_turn: Option<i64>,
    pub(crate) stage: Stage,
    pub(crate) owner: Option<i64>,
    pub(crate) fence: i64,
    pub(crate) take_overs: i64,
    pub(crate) revision: i64,
    pub(crate) cancelled: bool,
    pub(crate) approval_timeout: Option<i64>,
}

macro_rules! select_run {
    ($rest:literal) => {
        concat!(
            "SELECT key, id, conversation, after_turn, stage, owner, fence, take_overs, revision,
                cancelled, approval_timeout FROM agent_runs ",
            $rest
        )
    };
}

impl FromRow for RunRow {
    fn from_row(row: &mut Row) -> Result<Self> {
        Ok(Self {
            key: row.take()?,
            id: row.take()?,
            conversation: row.take()?,
            after_turn: row.take()?,
            stage: row.take()?,
            owner: row.take()?,
            fence: row.take()?,
            take_overs: row.take()?,
            revision: row.take()?,
            cancelled: row.take::<i64>()? != 0,
            approval_timeout: row.take()?,
        })
    }
}

pub(crate) async fn find(tx: &Tx, agent: &str, id: &str) -> Result<RunRow> {
    let mut found = None;
    if is_name(id) {
        found = tx.first(select_run!("WHERE id = $1 AND agent = $2"), params![id, agent]).await?;
    }
    found.ok_or_else(|| Error::NoSuchRun { id: id.into() })
}

pub(crate) async fn get(tx: &Tx, key: i64) -> Result<Option<RunRow>> {
    tx.first(select_run!("WHERE key = $1"), params![key]).await
}

pub(crate) async fn lock(tx: &Tx, key: i64) -> Result<Option<RunRow>> {
    tx.first(select_run!("WHERE key = $1 FOR UPDATE"), params![key]).await
}

pub(crate) async fn find_and_lock(tx: &Tx, agent: &str, id: &str) -> Result<RunRow> {
    let key = find(tx, agent, id).await?.key;
    lock(tx, key).await?.ok_or_else(|| Error::NoSuchRun { id: id.into() })
}

pub(crate) async fn ending(tx: &Tx, key: i64) -> Result<Ending> {
    let text: String = tx.one("SELECT ending FROM agent_runs WHERE key = $1", params![key]).await?;
    decode("a run's ending", &text)
}

/// A process that wants to drive runs.
#[derive(Clone, Copy)]
pub(crate) struct Taker {
    pub(crate) owner: i64,
    pub(crate) lease: Duration,
}

/// A run that has been given work to do.
#[derive(Clone, Copy)]
pub(crate) struct Woken {
    pub(crate) run: i64,
    pub(crate) revision: i64,
    /// Set if the taker now owns it.
    pub(crate) fence: Option<i64>,
}

/// Gives a locked run to `taker`, or offers it to all processes.
pub(crate) async fn wake(tx: &Tx, run: i64, taker: Option<Taker>) -> Result<Woken> {
    let sql = "UPDATE agent_runs
        SET stage = 'running', owner = $2, due_at = {now} + $3, fence = fence + 1,
            take_overs = take_overs + CASE WHEN owner IS NULL THEN 0 ELSE 1 END,
            revision = revision + 1, changed_at = {now}
        WHERE key = $1 RETURNING fence, revision";
    let (owner, lease) = (taker.map(|it| it.owner), taker.map_or(0, |it| millis(it.lease)));
    let (fence, revision): (i64, i64) = tx.one(sql, params![run, owner, lease]).await?;
    Ok(Woken { run, revision, fence: taker.map(|_| fence) })
}

/// Tells the owner and those who wait that something has changed, and gives the new revision.
pub(crate) async fn revise(tx: &Tx, run: i64) -> Result<i64> {
    let sql = "UPDATE agent_runs SET revision = revision + 1, changed_at = {now}
        WHERE key = $1 RETURNING revision";
    tx.one(sql, params![run]).await
}

/// Leaves a locked run without an owner, and gives the new revision.
pub(crate) async fn release(
    tx: &Tx,
    run: i64,
    stage: Stage,
    due_at: Option<i64>,
    ending: Option<&str>,
) -> Result<i64> {
    let sql = "UPDATE agent_runs
        SET stage = $2, due_at = $3, ending = $4, owner = NULL, take_overs = 0,
            revision = revision + 1, changed_at = {now}
        WHERE key = $1 RETURNING revision";
    tx.one(sql, params![run, stage.name(), due_at, ending]).await
}

/// Extends the leases of those of `runs` that `taker` still owns.
pub(crate) async fn renew(tx: &Tx, runs: &[i64], taker: Taker) -> Result<()> {
    let sql = "UPDATE agent_runs SET due_at = {now} + $3 WHERE key IN (
        SELECT key FROM agent_runs WHERE key IN (SELECT * FROM unnest($1)) AND owner = $2
        FOR UPDATE SKIP LOCKED)";
    tx.run(sql, params![runs, taker.owner, millis(taker.lease)]).await
}

/// Extends the lease of a locked run.
pub(crate) async fn extend(tx: &Tx, run: i64, lease: Duration) -> Result<()> {
    let sql = "UPDATE agent_runs SET due_at = {now} + $2 WHERE key = $1";
    tx.run(sql, params![run, millis(lease)]).await
}
