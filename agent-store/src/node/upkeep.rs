//! What a process does by itself: heartbeats, taking runs that are due, and looking for changes.

use std::convert::Infallible;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use agent_core::CancellationToken;
use tokio::time::{sleep, timeout};

use super::shared::Node;
use super::take::drive;
use crate::db::{Tx, params};
use crate::error::Result;
use crate::tables::questions;
use crate::tables::runs::{self, Taker, Woken};

/// How many runs one transaction takes.
const BATCH: usize = 64;

/// Keeps up until `unused` is cancelled and the node's runs have ended.
pub(crate) fn keep_up(node: Arc<Node>, unused: CancellationToken) {
    node.runtime.clone().spawn(async move {
        let contact = Arc::new(Contact::new(node.settings.lease));
        let work = async {
            take_runs(&node, &contact, &unused).await;
            node.idle().await;
        };
        tokio::select! {
            () = work => {}
            _ = beat(&node, &contact) => {}
            _ = poll(&node) => {}
        }
    });
}

/// Whether this process has been able to write. While it could not, other owners may not have been
/// able to renew their leases either, so they are given time before their runs are taken over.
struct Contact {
    /// The longest time between heartbeats that is no outage.
    gap: Duration,
    times: Mutex<Times>,
}

struct Times {
    last_beat: Instant,
    last_outage: Option<Instant>,
}

impl Contact {
    fn new(lease: Duration) -> Self {
        Self {
            gap: lease / 2,
            times: Mutex::new(Times { last_beat: Instant::now(), last_outage: None }),
        }
    }

    fn times(&self) -> MutexGuard<'_, Times> {
        self.times.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn beat(&self) {
        let (mut times, now) = (self.times(), Instant::now());
        if now - times.last_beat > self.gap {
            times.last_outage = Some(now);
        }
        times.last_beat = now;
    }

    fn is_steady(&self) -> bool {
        let times = self.times();
        times.last_beat.elapsed() <= self.gap
            && times.last_outage.is_none_or(|outage| outage.elapsed() > self.gap)
    }
}

async fn beat(node: &Node, contact: &Contact) -> Infallible {
    let period = node.settings.lease / 4;
    let mut was_failing = false;
    loop {
        sleep(if was_failing { period.min(Duration::from_millis(250)) } else { period }).await;
        let (owned, taker) = (node.owned_runs(), node.taker);
        let renewed =
            node.db.write_at_once(async move |tx| runs::renew(&tx, &owned, taker).await).await;
        match &renewed {
            Ok(()) => contact.beat(),
            Err(_) if was_failing => {}
            Err(error) => tracing::warn!(agent = &*node.agent, %error, "leases cannot be renewed"),
        }
        was_failing = renewed.is_err();
    }
}

async fn poll(node: &Node) -> Infallible {
    loop {
        sleep(node.settings.poll_interval).await;
        if let Err(error) = node.watchers.poll(&node.db).await {
            tracing::debug!(agent = &*node.agent, %error, "changes cannot be looked for");
        }
    }
}

async fn take_runs(node: &Arc<Node>, contact: &Arc<Contact>, unused: &CancellationToken) {
    while !unused.is_cancelled() {
        match take_due(node, contact).await {
            Ok(BATCH) => continue,
            Ok(_) => {}
            Err(error) => tracing::debug!(agent = &*node.agent, %error, "runs cannot be taken"),
        }
        unused
            .run_until_cancelled(timeout(node.settings.poll_interval, node.work.notified()))
            .await;
    }
}

/// Takes some of the runs that are due, and says how many.
async fn take_due(node: &Arc<Node>, contact: &Arc<Contact>) -> Result<usize> {
    if node.slot().is_none() {
        return Ok(0);
    }
    let agent = node.agent.clone();
    // Most looks find nothing, and need no lock for that.
    let any = "SELECT key FROM agent_runs WHERE agent = $1 AND due_at <= {now} LIMIT $2";
    let look = async move |tx: Tx| tx.all::<i64>(any, params![&*agent, BATCH as i64]).await;
    let due = node.db.read(look).await?.len();
    let slots = Vec::from_iter((0..due).map_while(|_| node.slot()));
    if slots.is_empty() {
        return Ok(0);
    }
    let search = Search {
        agent: node.agent.clone(),
        taker: node.taker,
        owned: node.owned_runs(),
        room: slots.len() as i64,
        max_take_overs: node.settings.max_take_overs.into(),
        contact: contact.clone(),
    };
    let taken = node.db.write(async move |tx| search.take(&tx).await).await?;
    let count = taken.len();
    for (slot, woken) in slots.into_iter().zip(taken) {
        node.watchers.revised(woken.run, woken.revision);
        drive(slot, woken);
    }
    Ok(count)
}

struct Search {
    agent: Arc<str>,
    taker: Taker,
    /// A lease of this process's own that has run out is only late.
    owned: Vec<i64>,
    room: i64,
    max_take_overs: i64,
    contact: Arc<Contact>,
}

impl Search {
    async fn take(&self, tx: &Tx) -> Result<Vec<Woken>> {
        // A run that kills its process takes all others there with it. So that they are not all set
        // aside together, they get their last chance one at a time.
        let last_chance = if self.max_take_overs > 1 { self.max_take_overs - 1 } else { -1 };
        let usual = "SELECT key FROM agent_runs WHERE agent = $1 AND due_at <= {now}
            AND (owner IS NULL OR $2 = 1 AND take_overs <> $3 AND key NOT IN (SELECT * FROM unnest($4)))
            ORDER BY due_at LIMIT $5 FOR UPDATE SKIP LOCKED";
        let suspect = "SELECT key FROM agent_runs WHERE agent = $1 AND due_at <= {now}
            AND owner IS NOT NULL AND take_overs = $2 AND key NOT IN (SELECT * FROM unnest($3))
            ORDER BY due_at LIMIT 1 FOR UPDATE SKIP LOCKED";
        let (agent, owned, is_steady) = (&*self.agent, &*self.owned, self.contact.is_steady());
        let mut due: Vec<i64> = tx
            .all(usual, params![agent, i64::from(is_steady), last_chance, owned, self.room])
            .await?;
        if is_steady && (due.len() as i64) < self.room {
            due.extend(tx.first::<i64>(suspect, params![agent, last_chance, owned]).await?);
        }
        let mut taken = Vec::new();
        for run in due {
            questions::deny_overdue(tx, run).await?;
            taken.push(runs::wake(tx, run, Some(self.taker)).await?);
        }
        Ok(taken)
    }
}
