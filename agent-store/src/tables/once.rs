//! The business keys of `once` tools.

use std::time::SystemTime;

use agent_core::tool::{OnceCall, OnceHolder, ToolOutput};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use sha2::{Digest as _, Sha256};

use super::text::{decode, encode, time};
use crate::db::{FromRow, Row, Tx, params};
use crate::error::Result;

#[derive(Debug, Clone, Serialize, Deserialize)]
struct Call {
    tool: String,
    key: String,
    arguments: Value,
}

/// A business key whose call has no known outcome. Repeats are refused until it is
/// [settled](crate::Store::settle).
#[derive(Debug, Clone)]
pub struct Unsettled {
    pub(crate) row: i64,
    holder: String,
    pub(crate) run: Option<i64>,
    claimed_at: i64,
    call: Call,
}

impl Unsettled {
    /// The name that the tool was made with.
    pub fn tool(&self) -> &str {
        &self.call.tool
    }

    /// The business key.
    pub fn key(&self) -> &str {
        &self.call.key
    }

    /// The arguments of the call that holds the key.
    pub fn arguments(&self) -> &Value {
        &self.call.arguments
    }

    /// That call's idempotency key, by which the service that it called may know it.
    pub fn idempotency_key(&self) -> &str {
        &self.holder
    }

    /// When that call was about to start.
    pub fn claimed_at(&self) -> SystemTime {
        time(self.claimed_at)
    }
}

impl FromRow for Unsettled {
    fn from_row(row: &mut Row) -> Result<Self> {
        Ok(Self {
            row: row.take()?,
            holder: decode("a business key", &row.take::<String>()?)?,
            run: row.take()?,
            claimed_at: row.take()?,
            call: decode("a business key", &row.take::<String>()?)?,
        })
    }
}

/// A change to the keys.
#[derive(Clone)]
pub(crate) enum Change {
    Claim(OnceCall),
    Finish(OnceCall, ToolOutput),
    Release(OnceCall),
}

impl Change {
    /// For a claim, it gives the call that holds the key already.
    pub(crate) async fn make(&self, tx: &Tx, run: Option<i64>) -> Result<Option<OnceHolder>> {
        let (Self::Claim(call) | Self::Finish(call, _) | Self::Release(call)) = self;
        let digest = &*digest(call.tool(), call.key());
        let holder = &*encode("an idempotency key", &call.idempotency_key())?;
        match self {
            Self::Claim(_) => {
                let (tool, key) = (call.tool().into(), call.key().into());
                let stored =
                    encode("a call", &Call { tool, key, arguments: call.arguments().clone() })?;
                let sql = "INSERT INTO agent_once (digest, holder, run, claimed_at, call)
                    VALUES ($1, $2, $3, {now}, $4) ON CONFLICT (digest) DO NOTHING RETURNING key";
                // Its holder can release it between the two statements.
                while tx.first::<i64>(sql, params![digest, holder, run, &*stored]).await?.is_none()
                {
                    if let Some(holder) = look_up(tx, call).await? {
                        return Ok(Some(holder));
                    }
                }
            }
            Self::Finish(_, result) => {
                let sql = "UPDATE agent_once SET result = $3, settled_at = {now}
                    WHERE digest = $1 AND holder = $2 AND settled_at IS NULL";
                tx.run(sql, params![digest, holder, &*encode("a result", result)?]).await?;
            }
            Self::Release(_) => {
                let sql = "DELETE FROM agent_once WHERE digest = $1 AND holder = $2 AND settled_at IS NULL";
                tx.run(sql, params![digest, holder]).await?;
            }
        }
        Ok(None)
    }
}

fn digest(tool: &str, key: &str) -> String {
    let name_length = (tool.len() as u64).to_be_bytes();
    let hash =
        Sha256::new().chain_update(name_length).chain_update(tool).chain_update(key).finalize();
    hash.iter().map(|byte| format!("{byte:02x}")).collect()
}

pub(crate) async fn look_up(tx: &Tx, call: &OnceCall) -> Result<Option<OnceHolder>> {
    let sql = "SELECT holder, call, result FROM agent_once WHERE digest = $1";
    let found: Option<(String, String, Option<String>)> =
        tx.first(sql, params![&*digest(call.tool(), call.key())]).await?;
    let Some((holder, call, result)) = found else { return Ok(None) };
    let what = "a business key";
    let (holder, call) = (decode::<String>(what, &holder)?, decode::<Call>(what, &call)?);
    let result = result.map(|result| decode(what, &result)).transpose()?;
    Ok(Some(OnceHolder::new(holder, call.arguments, result)))
}

pub(crate) async fn find_unsettled(tx: &Tx, tool: &str, key: &str) -> Result<Option<Unsettled>> {
    let sql = "SELECT key, holder, run, claimed_at, call FROM agent_once
        WHERE digest = $1 AND settled_at IS NULL";
    tx.first(sql, params![&*digest(tool, key)]).await
}

pub(crate) async fn list_unsettled(tx: &Tx, after: i64, limit: i64) -> Result<Vec<Unsettled>> {
    let sql = "SELECT key, holder, run, claimed_at, call FROM agent_once
        WHERE settled_at IS NULL AND key > $1 ORDER BY key LIMIT $2";
    tx.all(sql, params![after, limit]).await
}

/// Gives the key in `row` its result, or frees it. False if it is no longer unsettled.
pub(crate) async fn settle(tx: &Tx, row: i64, result: Option<&ToolOutput>) -> Result<bool> {
    let done = "UPDATE agent_once SET result = $2, settled_at = {now}
        WHERE key = $1 AND settled_at IS NULL RETURNING key";
    let not_done = "DELETE FROM agent_once WHERE key = $1 AND settled_at IS NULL RETURNING key";
    let settled: Option<i64> = match result {
        Some(result) => tx.first(done, params![row, &*encode("a result", result)?]).await?,
        None => tx.first(not_done, params![row]).await?,
    };
    Ok(settled.is_some())
}
