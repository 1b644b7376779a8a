//! Conversations. A turn holds the messages that one run added, and is written when that run ends.

use std::collections::HashMap;

use agent_core::message::History;
use agent_core::run::Snapshot;

use super::text::{checksum, decode_checked};
use crate::db::{FromRow, Row, Tx, params};
use crate::error::{Error, Result};

pub(crate) struct Turn {
    key: i64,
    after: Option<i64>,
    checksum: i64,
    messages: String,
}

impl FromRow for Turn {
    fn from_row(row: &mut Row) -> Result<Self> {
        Ok(Self {
            key: row.take()?,
            after: row.take()?,
            checksum: row.take()?,
            messages: row.take()?,
        })
    }
}

/// Locks the conversation, which is made if need be, and gives its key and its last turn.
pub(crate) async fn open(tx: &Tx, agent: &str, id: &str) -> Result<(i64, Option<i64>)> {
    let sql = "INSERT INTO agent_conversations (agent, id, created_at, changed_at)
        VALUES ($1, $2, {now}, {now})
        ON CONFLICT (agent, id) DO UPDATE SET changed_at = excluded.changed_at
        RETURNING key, last_turn";
    tx.one(sql, params![agent, id]).await
}

/// Locks the conversation, and gives its last turn.
pub(crate) async fn lock(tx: &Tx, key: i64) -> Result<Option<i64>> {
    let sql = "SELECT last_turn FROM agent_conversations WHERE key = $1 FOR UPDATE";
    Ok(tx.first::<Option<i64>>(sql, params![key]).await?.flatten())
}

/// The id of the first of its runs that has not ended.
pub(crate) async fn busy_with(tx: &Tx, key: i64) -> Result<Option<String>> {
    let sql =
        "SELECT id FROM agent_runs WHERE conversation = $1 AND stage NOT IN ('done', 'failed')
        ORDER BY key LIMIT 1";
    tx.first(sql, params![key]).await
}

pub(crate) async fn add_turn(
    tx: &Tx,
    key: i64,
    after: Option<i64>,
    run_id: &str,
    messages: &str,
) -> Result<i64> {
    let sql = "INSERT INTO agent_turns (conversation, after_turn, run_id, checksum, messages)
        VALUES ($1, $2, $3, $4, $5) RETURNING key";
    let turn = tx.one(sql, params![key, after, run_id, checksum(messages), messages]).await?;
    set_last_turn(tx, key, Some(turn)).await?;
    Ok(turn)
}

/// Takes back the `last` turn. False if it is not what the run `run_id` added after `after`.
pub(crate) async fn take_back_turn(
    tx: &Tx,
    key: i64,
    last: Option<i64>,
    after: Option<i64>,
    run_id: &str,
) -> Result<bool> {
    let sql = "DELETE FROM agent_turns
        WHERE key = $1 AND run_id = $2 AND after_turn IS NOT DISTINCT FROM $3 RETURNING key";
    if tx.first::<i64>(sql, params![last, run_id, after]).await?.is_none() {
        return Ok(false);
    }
    set_last_turn(tx, key, after).await?;
    Ok(true)
}

async fn set_last_turn(tx: &Tx, key: i64, turn: Option<i64>) -> Result<()> {
    let sql = "UPDATE agent_conversations SET last_turn = $2, changed_at = {now} WHERE key = $1";
    tx.run(sql, params![key, turn]).await
}

/// Gives the run whose turn has come, locked and set to go on from the turn `last`.
pub(crate) async fn next_in_queue(tx: &Tx, key: i64, last: Option<i64>) -> Result<Option<i64>> {
    let sql = "UPDATE agent_runs SET after_turn = $2 WHERE key = (
        SELECT key FROM agent_runs WHERE conversation = $1 AND stage = 'queued'
        ORDER BY key LIMIT 1 FOR UPDATE) RETURNING key";
    tx.first(sql, params![key, last]).await
}

/// The turns up to `last`, of which [`messages`] makes a history.
pub(crate) async fn turns(tx: &Tx, key: Option<i64>, last: Option<i64>) -> Result<Vec<Turn>> {
    if last.is_none() {
        return Ok(Vec::new());
    }
    let sql = "SELECT key, after_turn, checksum, messages FROM agent_turns
        WHERE conversation = $1 AND key <= $2";
    tx.all(sql, params![key, last]).await
}

pub(crate) fn messages(turns: Vec<Turn>, last: Option<i64>) -> Result<History> {
    let mut turns: HashMap<_, _> = turns.into_iter().map(|turn| (turn.key, turn)).collect();
    let (mut backwards, mut next) = (Vec::new(), last);
    while let Some(key) = next {
        let missing = || Error::damaged("a turn of a conversation is missing");
        let turn = turns.remove(&key).ok_or_else(missing)?;
        let what = "a turn of a conversation";
        backwards.push(decode_checked::<History>(what, turn.checksum, &turn.messages)?);
        next = turn.after;
    }
    let mut messages = History::new();
    backwards.iter().rev().for_each(|turn| messages.append(turn));
    Ok(messages)
}

/// `added` as a run would know it after `earlier`: each call has a result and an id of its own. A
/// turn must be so, since a run tells its own messages from those before by their number.
pub(crate) fn fitted(mut earlier: History, added: &History) -> History {
    let inherited = earlier.len();
    earlier.extend(added.iter().cloned());
    let run = Snapshot::new("", earlier, Vec::new(), Default::default());
    run.messages().iter().skip(inherited).cloned().collect()
}
