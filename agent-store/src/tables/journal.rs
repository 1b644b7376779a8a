//! A run's journal: what it began with, and then its changes and events.

use agent_core::message::{Content, History};
use agent_core::run::{Event, Recording, Snapshot};
use agent_core::tool::Metadata;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::text::{checksum, decode_checked};
use crate::db::{FromRow, Row, Tx, params};
use crate::error::{Error, Result};

/// Entry 0.
#[derive(Serialize, Deserialize)]
pub(crate) struct Opening {
    pub(crate) input: Box<RawValue>,
    /// What comes after the messages of its conversation, and before its prompt.
    pub(crate) history: History,
    pub(crate) prompt: Vec<Content>,
    pub(crate) metadata: Metadata,
}

pub(crate) struct Entry {
    number: i64,
    checksum: i64,
    text: String,
}

impl FromRow for Entry {
    fn from_row(row: &mut Row) -> Result<Self> {
        Ok(Self { number: row.take()?, checksum: row.take()?, text: row.take()? })
    }
}

impl Entry {
    pub(crate) fn opening(&self) -> Result<Opening> {
        self.decode(0)
    }

    /// Brings `snapshot` up to this entry, which must be the one numbered `expected`.
    pub(crate) fn replay<O>(
        &self,
        expected: i64,
        snapshot: &mut Snapshot,
    ) -> Result<Vec<Event<O>>> {
        let replayed = self.decode::<Recording>(expected)?.replay(snapshot);
        replayed
            .map_err(|error| Error::damaged(format!("in entry {expected} of a journal, {error}")))
    }

    fn decode<T: serde::de::DeserializeOwned>(&self, expected: i64) -> Result<T> {
        if self.number != expected {
            return Err(Error::damaged(format!("entry {expected} of a journal is missing")));
        }
        decode_checked("an entry of a journal", self.checksum, &self.text)
    }
}

/// Only the owner of a fence writes under it, so an entry that is there already is this one, from
/// an attempt whose answer was lost.
pub(crate) async fn insert(tx: &Tx, run: i64, number: i64, text: &str) -> Result<()> {
    let sql = "INSERT INTO agent_journal VALUES ($1, $2, $3, $4) ON CONFLICT DO NOTHING";
    tx.run(sql, params![run, number, checksum(text), text]).await
}

pub(crate) async fn read(tx: &Tx, run: i64, from: i64, limit: i64) -> Result<Vec<Entry>> {
    let sql = "SELECT number, checksum, entry FROM agent_journal
        WHERE run = $1 AND number >= $2 ORDER BY number LIMIT $3";
    tx.all(sql, params![run, from, limit]).await
}
