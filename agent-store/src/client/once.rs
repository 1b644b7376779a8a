//! The business keys of `once` tools, which all agents of a store share.

use std::time::Duration;

use agent_core::async_trait;
use agent_core::tool::{OnceCall, OnceHolder, OnceLedger, Settlement, ToolError, ToolOutput};

use super::housekeeping::{BATCH, in_batches};
use super::listing::Listing;
use super::store::Store;
use crate::db::{Tx, params};
use crate::error::Error;
use crate::tables::once::{self, Change, Unsettled};
use crate::tables::text::millis;
use crate::tables::{load, runs};

impl Store {
    /// Lists the business keys whose calls have no known outcome, with those that are under way.
    pub fn unsettled(&self) -> Listing<Unsettled> {
        let fetch = async |tx: Tx, after, limit| once::list_unsettled(&tx, after, limit).await;
        Listing::new(&self.db, |unsettled| unsettled.row, fetch)
    }

    /// Says what became of the call that holds the business key `key` of `tool`, so that repeats
    /// are no longer refused.
    ///
    /// ```
    /// use agent_core::tool::Settlement;
    ///
    /// # async fn example(store: agent_store::Store) -> Result<(), agent_store::Error> {
    /// store.settle("refund", "order-7", Settlement::Done("Refunded.".into())).await?;
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    /// [`Error::Refused`] if the key is free or has its result, or a stored run is still at that call.
    pub async fn settle(&self, tool: &str, key: &str, settlement: Settlement) -> Result<(), Error> {
        let result = match settlement {
            Settlement::Done(result) => Some(result),
            Settlement::NotDone => None,
            _ => return Err(Error::refused("this release knows no such settlement")),
        };
        let nothing = || Error::refused("no call of unknown outcome holds that key");
        let (tool, key) = (tool.to_owned(), key.to_owned());
        let read = self.db.read(async move |tx| {
            let held = once::find_unsettled(&tx, &tool, &key).await?.ok_or_else(nothing)?;
            let Some(run) = held.run else { return Ok((held, None, None)) };
            let Some(row) = runs::get(&tx, run).await? else { return Ok((held, None, None)) };
            let live =
                if row.stage.has_ended() { None } else { Some(load::fetch(&tx, &row).await?) };
            Ok((held, Some(row), live))
        });
        let (held, before, live) = read.await?;
        if let Some(live) = live {
            let snapshot = live.load()?.snapshot;
            let mut unfinished = snapshot.interrupted().into_iter().chain(snapshot.pending());
            if unfinished.any(|call| call.idempotency_key() == held.idempotency_key()) {
                let run = snapshot.run_id();
                return Err(Error::refused(format!(
                    "the run `{run}` is still at the call that holds the key"
                )));
            }
        }
        let write = self.db.write(async move |tx| {
            if let Some(before) = before.filter(|row| row.stage.has_ended())
                && runs::lock(&tx, before.key).await?.is_some_and(|now| now.fence != before.fence)
            {
                return Err(Error::refused("the run that holds the key has just been resumed"));
            }
            once::settle(&tx, held.row, result.as_ref()).await
        });
        if write.await? { Ok(()) } else { Err(nothing()) }
    }

    /// Frees the business keys that got their results at least `age` ago, and says how many. Their
    /// calls can then run again. Nothing else removes such a key: it outlasts its run.
    pub async fn expire_once_keys(&self, age: Duration) -> Result<u64, Error> {
        let sql = "DELETE FROM agent_once WHERE key IN (
            SELECT key FROM agent_once WHERE settled_at <= {now} - $1 LIMIT $2) RETURNING key";
        in_batches(&self.db, async move |tx: Tx| tx.all(sql, params![millis(age), BATCH]).await)
            .await
    }

    async fn change(&self, change: Change) -> Result<Option<OnceHolder>, ToolError> {
        Ok(self.db.write(async move |tx| change.make(&tx, None).await).await?)
    }
}

/// Lets runs that are not stored share their business keys with those that are.
#[async_trait]
impl OnceLedger for Store {
    async fn look_up(&self, call: &OnceCall) -> Result<Option<OnceHolder>, ToolError> {
        let call = call.clone();
        Ok(self.db.read(async move |tx| once::look_up(&tx, &call).await).await?)
    }

    async fn claim(&self, call: &OnceCall) -> Result<Option<OnceHolder>, ToolError> {
        self.change(Change::Claim(call.clone())).await
    }

    async fn finish(&self, call: &OnceCall, result: &ToolOutput) -> Result<(), ToolError> {
        self.change(Change::Finish(call.clone(), result.clone())).await.map(drop)
    }

    async fn release(&self, call: &OnceCall) -> Result<(), ToolError> {
        self.change(Change::Release(call.clone())).await.map(drop)
    }
}
