//! The business keys, as a stored run is given them.

use std::sync::{Arc, Mutex, PoisonError};

use agent_core::async_trait;
use agent_core::tool::{OnceCall, OnceHolder, OnceLedger, ToolError, ToolOutput};

use super::lease::{Assurance, Lost, insist, lock_owned};
use super::shared::Node;
use crate::db::Db;
use crate::error::{Error, Fault, Result};
use crate::tables::once::{self, Change};
use crate::tables::runs;

/// For a run's owner. It waits out the database's faults, as saves do.
pub(super) struct OwnersLedger {
    pub(super) node: Arc<Node>,
    pub(super) run: i64,
    pub(super) fence: i64,
}

impl OwnersLedger {
    async fn ask<T, F>(&self, mut attempt: impl FnMut() -> F) -> Result<T, ToolError>
    where
        F: Future<Output = Result<Option<T>>>,
    {
        // A key that cannot be read fails the run, which need not lose its owner for that.
        let until_damaged = || {
            let attempt = attempt();
            async {
                match attempt.await {
                    Err(error @ Error::Database { fault: Fault::Damaged, .. }) => Ok(Err(error)),
                    answer => answer.map(Ok),
                }
            }
        };
        match insist(&self.node, until_damaged).await {
            Ok(Ok(Some(answer))) => Ok(answer),
            Ok(Err(damaged)) => Err(ToolError::fatal(damaged.to_string())),
            Ok(Ok(None)) | Err(Lost) => Err(Lost.into()),
        }
    }

    /// A former owner must neither start a call, nor free a key that its successor relies on.
    async fn change_as_owner(&self, change: Change) -> Result<Option<OnceHolder>, ToolError> {
        let (run, fence, lease) = (self.run, self.fence, self.node.settings.lease);
        let attempt = || {
            let (change, assurance) = (change.clone(), Assurance::from_now(lease));
            self.node.db.write(async move |tx| {
                if lock_owned(&tx, run, fence).await?.is_none() {
                    return Ok(None);
                }
                runs::extend(&tx, run, lease).await?;
                Ok(Some((change.make(&tx, Some(run)).await?, assurance)))
            })
        };
        loop {
            let (holder, assurance) = self.ask(attempt).await?;
            if assurance.holds() {
                return Ok(holder);
            }
        }
    }
}

#[async_trait]
impl OnceLedger for OwnersLedger {
    async fn look_up(&self, call: &OnceCall) -> Result<Option<OnceHolder>, ToolError> {
        let attempt = || {
            let call = call.clone();
            self.node.db.read(async move |tx| once::look_up(&tx, &call).await.map(Some))
        };
        self.ask(attempt).await
    }

    async fn claim(&self, call: &OnceCall) -> Result<Option<OnceHolder>, ToolError> {
        let holder = self.change_as_owner(Change::Claim(call.clone())).await?;
        // The run has one owner, so such a claim is ours: a commit whose answer was lost is retried.
        Ok(holder
            .filter(|it| it.idempotency_key() != call.idempotency_key() || it.result().is_some()))
    }

    /// A result is worth having from a former owner too.
    async fn finish(&self, call: &OnceCall, result: &ToolOutput) -> Result<(), ToolError> {
        let attempt = || {
            let change = Change::Finish(call.clone(), result.clone());
            self.node.db.write(async move |tx| change.make(&tx, None).await.map(|_| Some(())))
        };
        self.ask(attempt).await
    }

    async fn release(&self, call: &OnceCall) -> Result<(), ToolError> {
        self.change_as_owner(Change::Release(call.clone())).await.map(drop)
    }
}

/// For checking decisions, which may yet lose a race. It notes changes, and makes none.
#[derive(Clone)]
pub(crate) struct Rehearsal {
    db: Db,
    changes: Arc<Mutex<Vec<Change>>>,
}

impl Rehearsal {
    pub(crate) fn new(db: &Db) -> Self {
        Self { db: db.clone(), changes: Arc::default() }
    }

    pub(crate) fn changes(&self) -> Vec<Change> {
        self.changes.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    fn note(&self, change: Change) {
        self.changes.lock().unwrap_or_else(PoisonError::into_inner).push(change);
    }
}

#[async_trait]
impl OnceLedger for Rehearsal {
    async fn look_up(&self, call: &OnceCall) -> Result<Option<OnceHolder>, ToolError> {
        let call = call.clone();
        Ok(self.db.read(async move |tx| once::look_up(&tx, &call).await).await?)
    }

    async fn claim(&self, call: &OnceCall) -> Result<Option<OnceHolder>, ToolError> {
        self.note(Change::Claim(call.clone()));
        self.look_up(call).await
    }

    async fn finish(&self, call: &OnceCall, result: &ToolOutput) -> Result<(), ToolError> {
        self.note(Change::Finish(call.clone(), result.clone()));
        Ok(())
    }

    async fn release(&self, call: &OnceCall) -> Result<(), ToolError> {
        self.note(Change::Release(call.clone()));
        Ok(())
    }
}
