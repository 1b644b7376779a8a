use std::collections::HashSet;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use agent_core::CancellationToken;
use tokio::runtime::Handle;
use tokio::sync::{Notify, watch};

use super::program::Program;
use super::watch::Watchers;
use crate::db::Db;
use crate::tables::runs::Taker;

#[derive(Debug, Clone, Copy)]
pub(crate) struct Settings {
    pub(crate) lease: Duration,
    pub(crate) poll_interval: Duration,
    pub(crate) max_take_overs: u32,
    pub(crate) max_running: usize,
    pub(crate) approval_timeout: Option<Duration>,
}

/// What the tasks and handles of one [`Runs`](crate::Runs) share.
pub(crate) struct Node {
    pub(crate) db: Db,
    pub(crate) agent: Arc<str>,
    pub(crate) program: Box<dyn Program>,
    pub(crate) settings: Settings,
    pub(crate) watchers: Watchers,
    pub(super) runtime: Handle,
    pub(super) taker: Taker,
    /// Told when a run may be there to take.
    pub(super) work: Notify,
    /// Cancelled to hand all runs back.
    pub(super) closing: CancellationToken,
    /// How many [`Slot`]s there are.
    slots: watch::Sender<usize>,
    /// The key and the fence of each run that is being driven.
    owned: Mutex<HashSet<(i64, i64)>>,
}

impl Node {
    pub(crate) fn new(
        db: Db,
        runtime: Handle,
        agent: Arc<str>,
        program: Box<dyn Program>,
        settings: Settings,
    ) -> Self {
        Self {
            db,
            agent,
            program,
            settings,
            watchers: Watchers::default(),
            runtime,
            // Leases are all that this tells apart: safety rests on the fence. A program may have
            // seeded the thread's generator, so the number does not come from that.
            taker: Taker { owner: random_id(), lease: settings.lease },
            work: Notify::new(),
            closing: CancellationToken::new(),
            slots: watch::Sender::new(0),
            owned: Mutex::default(),
        }
    }

    pub(crate) async fn shut_down(&self) {
        self.closing.cancel();
        self.idle().await;
    }

    pub(super) async fn idle(&self) {
        drop(self.slots.subscribe().wait_for(|slots| *slots == 0).await);
    }

    pub(super) fn owned_runs(&self) -> Vec<i64> {
        self.owned().iter().map(|(run, _)| *run).collect()
    }

    fn owned(&self) -> MutexGuard<'_, HashSet<(i64, i64)>> {
        self.owned.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Room for one more run, if this process may take one.
    pub(super) fn slot(self: &Arc<Self>) -> Option<Slot> {
        let has_room = self.slots.send_if_modified(|slots| {
            let has_room = *slots < self.settings.max_running && !self.closing.is_cancelled();
            *slots += usize::from(has_room);
            has_room
        });
        has_room.then(|| Slot { node: self.clone(), held: None })
    }
}

fn random_id() -> i64 {
    use std::hash::{BuildHasher as _, RandomState};
    RandomState::new().hash_one(std::process::id()).cast_signed()
}

/// Room for one run. While it holds one, that run's lease is renewed.
pub(super) struct Slot {
    pub(super) node: Arc<Node>,
    held: Option<(i64, i64)>,
}

impl Slot {
    pub(super) fn hold(&mut self, run: i64, fence: i64) {
        self.node.owned().insert((run, fence));
        self.held = Some((run, fence));
    }
}

impl Drop for Slot {
    fn drop(&mut self) {
        let node = &self.node;
        let mut was_full = false;
        node.slots.send_modify(|slots| {
            was_full = *slots == node.settings.max_running;
            *slots -= 1;
        });
        if let Some(held) = self.held {
            node.owned().remove(&held);
            if was_full {
                node.work.notify_one();
            }
        }
    }
}
