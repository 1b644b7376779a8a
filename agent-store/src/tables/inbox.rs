//! Messages for a run. The run counts those that it has taken, so none is marked here.

use agent_core::message::{Content, Prompt};

use super::text::decode;
use crate::db::{Tx, params};
use crate::error::Result;

pub(crate) async fn add(tx: &Tx, run: i64, message: &str) -> Result<()> {
    let sql = "INSERT INTO agent_inbox
        VALUES ($1, (SELECT coalesce(max(number) + 1, 0) FROM agent_inbox WHERE run = $1), $2)";
    tx.run(sql, params![run, message]).await
}

/// The messages after the first `taken`.
pub(crate) async fn after(tx: &Tx, run: i64, taken: usize) -> Result<Vec<Prompt>> {
    let sql = "SELECT message FROM agent_inbox WHERE run = $1 AND number >= $2 ORDER BY number";
    let rows: Vec<String> = tx.all(sql, params![run, taken as i64]).await?;
    rows.iter().map(|text| decode::<Vec<Content>>("a message", text).map(Prompt::from)).collect()
}
