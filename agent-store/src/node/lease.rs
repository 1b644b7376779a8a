//! Writing as a run's owner. Every write checks the fence.

use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use agent_core::message::Prompt;
use agent_core::run::PendingCall;
use agent_core::tool::ToolError;

use super::retry::Backoff;
use super::shared::Node;
use crate::db::{Append, Tx};
use crate::error::{Fault, Result};
use crate::tables::questions::{self, Difference};
use crate::tables::runs::{self, RunRow};
use crate::tables::text::{checksum, millis};
use crate::tables::{inbox, journal};

/// This process no longer owns the run, or has given up on the database.
pub(super) struct Lost;

impl From<Lost> for ToolError {
    fn from(_: Lost) -> Self {
        Self::fatal("this process no longer drives the run")
    }
}

pub(super) struct Lease {
    pub(super) node: Arc<Node>,
    pub(super) run: i64,
    pub(super) fence: i64,
    /// That of the run's row, when this last looked.
    pub(super) revision: i64,
    pub(super) next_entry: i64,
    /// How many messages have been fetched for the run.
    pub(super) messages: usize,
    /// The questions whose decisions the run was given.
    pub(super) answered: Arc<[i64]>,
}

/// A time within which nobody can have taken the run over.
#[derive(Clone, Copy)]
pub(super) struct Assurance {
    // The first does not count while the machine sleeps, and the second can be set back.
    since: (Instant, SystemTime),
    lasts: Duration,
}

impl Assurance {
    pub(super) fn from_now(lasts: Duration) -> Self {
        Self { since: (Instant::now(), SystemTime::now()), lasts }
    }

    pub(super) fn holds(self) -> bool {
        let (steady, wall) = self.since;
        steady.elapsed().max(wall.elapsed().unwrap_or_default()) < self.lasts
    }
}

/// The calls that wait, when they are not those of the last save.
#[derive(Clone)]
pub(super) struct Asking {
    pub(super) pending: Arc<[PendingCall]>,
    /// No call was running, so nothing is lost if this save is not made.
    pub(super) can_go_back: bool,
}

pub(super) enum Saved {
    Written {
        assurance: Assurance,
        news: News,
    },
    /// A reviewer decided a call before the agent's own approver did. Nothing was written.
    Overruled,
}

/// What others have asked of the run.
#[derive(Default)]
pub(super) struct News {
    pub(super) cancelled: bool,
    pub(super) messages: Vec<Prompt>,
}

impl Lease {
    pub(super) fn new(node: Arc<Node>, row: &RunRow) -> Self {
        let (run, fence, revision) = (row.key, row.fence, row.revision);
        Self { node, run, fence, revision, next_entry: 0, messages: 0, answered: [].into() }
    }

    /// Appends `entry`, if there is one, and learns what is new. It waits out the database's faults.
    pub(super) async fn save(
        &mut self,
        entry: Option<Arc<str>>,
        asking: Option<Asking>,
    ) -> Result<Saved, Lost> {
        let mut saved = None;
        if let (Some(entry), None) = (&entry, &asking) {
            saved = self.append(entry.clone()).await;
        }
        let saved = match saved {
            Some(saved) => saved,
            None => self.transact(entry.clone(), asking).await?,
        };
        if entry.is_some() && matches!(saved, Saved::Written { .. }) {
            self.node.watchers.appended(self.run, self.next_entry);
            self.next_entry += 1;
        }
        Ok(saved)
    }

    /// The usual save, which leaves the run's row alone.
    async fn append(&self, entry: Arc<str>) -> Option<Saved> {
        let margin = self.node.settings.lease / 3;
        let assurance = Assurance::from_now(margin);
        let append = Append {
            run: self.run,
            fence: self.fence,
            revision: self.revision,
            margin: millis(margin),
            number: self.next_entry,
            checksum: checksum(&entry),
            entry,
        };
        let written = self.node.db.append(append).await;
        written.then(|| Saved::Written { assurance, news: News::default() })
    }

    async fn transact(
        &mut self,
        entry: Option<Arc<str>>,
        asking: Option<Asking>,
    ) -> Result<Saved, Lost> {
        let (run, fence, number) = (self.run, self.fence, self.next_entry);
        let (lease, fetched) = (self.node.settings.lease, self.messages);
        let attempt = || {
            let (entry, asking, answered) = (entry.clone(), asking.clone(), self.answered.clone());
            let assurance = Assurance::from_now(lease);
            self.node.db.write(async move |tx| {
                let Some(row) = lock_owned(&tx, run, fence).await? else { return Ok(None) };
                let mut revision = row.revision;
                if let Some(Asking { pending, can_go_back }) = asking {
                    let open = questions::open(&tx, run).await?;
                    let difference = Difference::between(&open, &pending);
                    let mut decided = difference.past.iter().filter(|it| it.decision().is_some());
                    if can_go_back && decided.any(|it| !answered.contains(&it.key)) {
                        return Ok(Some((Saved::Overruled, revision)));
                    }
                    difference.store(&tx, run, row.approval_timeout).await?;
                    revision = runs::revise(&tx, run).await?;
                }
                if let Some(entry) = entry {
                    journal::insert(&tx, run, number, &entry).await?;
                }
                runs::extend(&tx, run, lease).await?;
                let messages = inbox::after(&tx, run, fetched).await?;
                let news = News { cancelled: row.cancelled, messages };
                Ok(Some((Saved::Written { assurance, news }, revision)))
            })
        };
        let (saved, revision) = insist(&self.node, attempt).await?.ok_or(Lost)?;
        self.revision = revision;
        if let Saved::Written { news, .. } = &saved {
            self.messages += news.messages.len();
        }
        self.node.watchers.revised(run, revision);
        Ok(saved)
    }
}

pub(super) async fn lock_owned(tx: &Tx, run: i64, fence: i64) -> Result<Option<RunRow>> {
    Ok(runs::lock(tx, run).await?.filter(|row| row.fence == fence && row.owner.is_some()))
}

/// Repeats `attempt` until the database is back.
pub(super) async fn insist<T, F>(node: &Node, mut attempt: impl FnMut() -> F) -> Result<T, Lost>
where
    F: Future<Output = Result<T>>,
{
    let mut backoff = Backoff::new();
    loop {
        match attempt().await {
            Ok(value) => return Ok(value),
            // That will not pass. Whoever takes the run next ends it, and tells its callers why.
            Err(error) if error.fault() == Some(Fault::Damaged) => {
                tracing::error!(agent = &*node.agent, %error, "a run is given up");
                return Err(Lost);
            }
            Err(_) if node.closing.is_cancelled() && backoff.elapsed() > node.settings.lease => {
                return Err(Lost);
            }
            Err(error) if backoff.is_first() => {
                tracing::warn!(agent = &*node.agent, %error, "a run waits for the database");
            }
            Err(_) => {}
        }
        backoff.wait().await;
    }
}
