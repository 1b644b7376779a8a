//! Hearing that a run has changed: at once from this process, and by one shared query from others.

use std::collections::HashMap;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tokio::sync::watch::{Receiver, Sender};
use tokio::time::timeout;

use crate::db::{Db, params};
use crate::error::Result;

/// After this long, a waiter looks for itself, and so learns of a database that is gone.
const LOOK_AGAIN: Duration = Duration::from_secs(30);

#[derive(Default)]
pub(crate) struct Watchers(Mutex<HashMap<i64, Latest>>);

/// Apart, so that an entry wakes only the readers of events.
#[derive(Default)]
struct Latest {
    revision: Sender<i64>,
    entry: Sender<i64>,
}

pub(crate) struct Watch {
    revision: Receiver<i64>,
    entry: Receiver<i64>,
}

impl Watchers {
    fn runs(&self) -> MutexGuard<'_, HashMap<i64, Latest>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn watch(&self, run: i64) -> Watch {
        let mut runs = self.runs();
        let latest = runs.entry(run).or_default();
        Watch { revision: latest.revision.subscribe(), entry: latest.entry.subscribe() }
    }

    pub(crate) fn revised(&self, run: i64, revision: i64) {
        if let Some(latest) = self.runs().get(&run) {
            raise(&latest.revision, revision);
        }
    }

    pub(super) fn appended(&self, run: i64, entry: i64) {
        if let Some(latest) = self.runs().get(&run) {
            raise(&latest.entry, entry);
        }
    }

    pub(super) async fn poll(&self, db: &Db) -> Result<()> {
        self.runs().retain(|_, latest| !latest.revision.is_closed());
        let watched = Vec::from_iter(self.runs().keys().copied());
        if watched.is_empty() {
            return Ok(());
        }
        let sql = "SELECT key, revision, (SELECT max(number) FROM agent_journal WHERE run = key)
            FROM agent_runs WHERE key IN (SELECT * FROM unnest($1))";
        let keys = watched.clone();
        let rows = db.read(async move |tx| tx.all(sql, params![&*keys]).await).await?;
        let found: HashMap<i64, (i64, Option<i64>)> =
            rows.into_iter().map(|(run, revision, entry)| (run, (revision, entry))).collect();
        for run in watched {
            // A run that was deleted has changed for the last time.
            let (revision, entry) = found.get(&run).copied().unwrap_or((i64::MAX, None));
            self.revised(run, revision);
            self.appended(run, entry.unwrap_or(0));
        }
        Ok(())
    }
}

fn raise(latest: &Sender<i64>, to: i64) {
    latest.send_if_modified(|value| {
        let is_news = to > *value;
        *value = to.max(*value);
        is_news
    });
}

async fn passes(latest: &mut Receiver<i64>, known: i64) {
    if latest.wait_for(|value| *value > known).await.is_err() {
        std::future::pending::<()>().await;
    }
}

impl Watch {
    pub(super) async fn revised(&mut self, revision: i64) {
        passes(&mut self.revision, revision).await;
    }

    /// Waits until the run's row may have changed.
    pub(crate) async fn for_revision(&mut self, revision: i64) {
        let _ = timeout(LOOK_AGAIN, self.revised(revision)).await;
    }

    /// Waits until the run's row may have changed, or its journal may have the entry `next`.
    pub(crate) async fn for_entry(&mut self, revision: i64, next: i64) {
        tokio::select! {
            _ = timeout(LOOK_AGAIN, passes(&mut self.revision, revision)) => {}
            () = passes(&mut self.entry, next - 1) => {}
        }
    }
}
