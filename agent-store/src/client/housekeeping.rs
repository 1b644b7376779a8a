//! Listing runs, and deleting what is old.

use std::time::{Duration, SystemTime};

use super::listing::Listing;
use super::target::Client;
use crate::db::{Db, FromRow, Row, Tx, params};
use crate::error::Result;
use crate::tables::runs::Stage;
use crate::tables::text::{millis, time};

/// How many rows one transaction expires, so that runs are not held up.
pub(super) const BATCH: i64 = 100;

/// A run in a list.
#[derive(Debug, Clone)]
pub struct RunInfo {
    key: i64,
    id: String,
    conversation: Option<String>,
    stage: Stage,
    created_at: i64,
    changed_at: i64,
}

impl RunInfo {
    /// The id that it was started with.
    pub fn id(&self) -> &str {
        &self.id
    }

    /// The id of its conversation.
    pub fn conversation(&self) -> Option<&str> {
        self.conversation.as_deref()
    }

    /// Where it stands.
    pub fn stage(&self) -> Stage {
        self.stage
    }

    /// When it was started.
    pub fn created_at(&self) -> SystemTime {
        time(self.created_at)
    }

    /// When it last began, paused, ended or was told something.
    pub fn changed_at(&self) -> SystemTime {
        time(self.changed_at)
    }
}

impl FromRow for RunInfo {
    fn from_row(row: &mut Row) -> Result<Self> {
        Ok(Self {
            key: row.take()?,
            id: row.take()?,
            conversation: row.take()?,
            stage: row.take()?,
            created_at: row.take()?,
            changed_at: row.take()?,
        })
    }
}

/// Which of an agent's runs to list.
pub(super) enum Among {
    All,
    Stage(Stage),
    Conversation(String),
}

macro_rules! select_runs {
    ($condition:literal) => {
        concat!(
            "SELECT r.key, r.id, c.id, stage, r.created_at, r.changed_at
            FROM agent_runs r LEFT JOIN agent_conversations c ON c.key = r.conversation WHERE ",
            $condition,
            " AND r.key > $2 ORDER BY r.key LIMIT $3"
        )
    };
}

pub(super) fn list_runs(client: &Client, among: Result<Among>) -> Listing<RunInfo> {
    let agent = client.agent();
    let fetch = async move |tx: Tx, after: i64, limit: i64| {
        let agent = &*agent?;
        match among? {
            Among::All => tx.all(select_runs!("r.agent = $1"), params![agent, after, limit]).await,
            Among::Stage(stage) => {
                let sql = select_runs!("r.agent = $1 AND stage = $4");
                tx.all(sql, params![agent, after, limit, stage.name()]).await
            }
            Among::Conversation(id) => {
                let sql = select_runs!("c.agent = $1 AND c.id = $4");
                tx.all(sql, params![agent, after, limit, &*id]).await
            }
        }
    };
    Listing::new(&client.db, |run| run.key, fetch)
}

pub(super) async fn expire_runs(client: &Client, age: Duration) -> Result<u64> {
    let agent = client.agent()?;
    in_batches(&client.db, async move |tx: Tx| {
        let sql = "DELETE FROM agent_runs WHERE key IN (
            SELECT key FROM agent_runs
            WHERE agent = $1 AND stage IN ('done', 'failed') AND changed_at <= {now} - $2
            LIMIT $3 FOR UPDATE SKIP LOCKED) RETURNING key";
        tx.all(sql, params![&*agent, millis(age), BATCH]).await
    })
    .await
}

pub(super) async fn expire_conversations(client: &Client, age: Duration) -> Result<u64> {
    let agent = client.agent()?;
    in_batches(&client.db, async move |tx: Tx| {
        let old =
            "SELECT key FROM agent_conversations c WHERE agent = $1 AND changed_at <= {now} - $2
            AND NOT EXISTS (SELECT 1 FROM agent_runs
                WHERE conversation = c.key AND stage NOT IN ('done', 'failed'))
            LIMIT $3 FOR UPDATE SKIP LOCKED";
        let locked: Vec<i64> = tx.all(old, params![&*agent, millis(age), BATCH]).await?;
        // Only a statement after the lock sees a run that was started just before it.
        let sql = "DELETE FROM agent_conversations WHERE key IN (SELECT * FROM unnest($1))
            AND NOT EXISTS (SELECT 1 FROM agent_runs
                WHERE conversation = agent_conversations.key AND stage NOT IN ('done', 'failed'))
            RETURNING key";
        tx.all(sql, params![&*locked]).await
    })
    .await
}

/// Repeats `delete`, which gives the keys of what it deleted, until nothing is left.
pub(super) async fn in_batches<F>(
    db: &Db,
    delete: impl FnOnce(Tx) -> F + Clone + Send + 'static,
) -> Result<u64>
where
    F: Future<Output = Result<Vec<i64>>> + Send + 'static,
{
    let mut total = 0;
    loop {
        match db.write(delete.clone()).await?.len() {
            0 => return Ok(total),
            deleted => total += deleted as u64,
        }
    }
}
