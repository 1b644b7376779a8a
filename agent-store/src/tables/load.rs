//! Putting a run together again. Its rows are fetched in a transaction and read outside it, where
//! that holds up nobody.

use agent_core::message::Prompt;
use agent_core::run::Snapshot;
use serde_json::value::RawValue;

use super::conversations::{self, Turn};
use super::inbox;
use super::journal::{self, Entry};
use super::runs::{RunRow, Stage};
use crate::db::Tx;
use crate::error::{Error, Result};

pub(crate) struct Fetched {
    id: String,
    after_turn: Option<i64>,
    turns: Vec<Turn>,
    entries: Vec<Entry>,
    /// The messages for a run that was cancelled in its queue, and so never took them.
    untaken: Vec<Prompt>,
}

pub(crate) struct Loaded {
    pub(crate) input: Box<RawValue>,
    pub(crate) snapshot: Snapshot,
    /// How many of its messages are those of earlier turns.
    pub(crate) inherited: usize,
    pub(crate) next_entry: i64,
}

pub(crate) async fn fetch(tx: &Tx, run: &RunRow) -> Result<Fetched> {
    fetch_entries(tx, run, i64::MAX).await
}

/// The run as it began.
pub(crate) async fn fetch_opening(tx: &Tx, run: &RunRow) -> Result<Fetched> {
    fetch_entries(tx, run, 1).await
}

async fn fetch_entries(tx: &Tx, run: &RunRow, limit: i64) -> Result<Fetched> {
    let never_began = run.stage == Stage::Failed && run.fence == 0;
    Ok(Fetched {
        untaken: if never_began { inbox::after(tx, run.key, 0).await? } else { Vec::new() },
        id: run.id.clone(),
        after_turn: run.after_turn,
        turns: conversations::turns(tx, run.conversation, run.after_turn).await?,
        entries: journal::read(tx, run.key, 0, limit).await?,
    })
}

impl Fetched {
    pub(crate) fn load(self) -> Result<Loaded> {
        let mut entries = self.entries.into_iter();
        let opening =
            entries.next().ok_or_else(|| Error::damaged("a run has no journal"))?.opening()?;
        let mut history = conversations::messages(self.turns, self.after_turn)?;
        let inherited = history.len();
        history.extend(opening.history.iter().cloned());
        let mut snapshot = Snapshot::new(self.id, history, opening.prompt, opening.metadata);
        let mut next_entry = 1;
        for entry in entries {
            entry.replay::<()>(next_entry, &mut snapshot)?;
            next_entry += 1;
        }
        for message in self.untaken {
            snapshot.send(message);
        }
        Ok(Loaded { input: opening.input, snapshot, inherited, next_entry })
    }
}
