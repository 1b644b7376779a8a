//! An owner's last write: the run pauses, ends, or is handed back.

use std::sync::Arc;

use agent_core::message::Prompt;
use agent_core::run::{PendingCall, RunErrorKind};

use super::lease::{Lease, Lost, insist, lock_owned};
use crate::db::Tx;
use crate::error::Result;
use crate::tables::questions::{self, Difference};
use crate::tables::runs::{self, Ending, RunRow, Stage};
use crate::tables::text::encode;
use crate::tables::{conversations, inbox, journal};

pub(super) enum Leaving {
    /// For any process to go on with. The calls that wait are given if they are known.
    HandedBack(Option<Vec<PendingCall>>),
    Paused(Vec<PendingCall>),
    Ended(Arc<Ending>, Option<Turn>),
}

/// What a run that ends leaves behind.
pub(super) struct Turn {
    /// How many of the messages that were sent to it are in its state.
    pub(super) taken: usize,
    /// What it adds to its conversation, if it has one.
    pub(super) messages: Option<String>,
}

struct LastWrite {
    run: i64,
    fence: i64,
    conversation: Option<i64>,
    entry: Option<(i64, Arc<str>)>,
    answered: Arc<[i64]>,
    leaving: Leaving,
}

struct Left {
    revision: i64,
    /// This run or another is there to be taken.
    made_work: bool,
}

enum Written {
    Left(Left),
    Nothing { late: Vec<Prompt> },
}

/// If the run ends and messages have come that it lacks, this writes nothing and gives them.
pub(super) async fn leave(
    lease: &Lease,
    conversation: Option<i64>,
    entry: Option<Arc<str>>,
    leaving: Leaving,
) -> Result<Vec<Prompt>, Lost> {
    let (node, run, fence, answered) =
        (&lease.node, lease.run, lease.fence, lease.answered.clone());
    let entry = entry.map(|entry| (lease.next_entry, entry));
    let last = Arc::new(LastWrite { run, fence, conversation, entry, answered, leaving });
    let attempt = || {
        let last = last.clone();
        node.db.write(async move |tx| last.write(&tx).await)
    };
    let left = match insist(node, attempt).await?.ok_or(Lost)? {
        Written::Left(left) => left,
        Written::Nothing { late } => return Ok(late),
    };
    node.watchers.revised(run, left.revision);
    if left.made_work {
        node.work.notify_one();
    }
    Ok(Vec::new())
}

impl LastWrite {
    async fn write(&self, tx: &Tx) -> Result<Option<Written>> {
        if let Some(conversation) = self.conversation {
            conversations::lock(tx, conversation).await?;
        }
        let Some(row) = lock_owned(tx, self.run, self.fence).await? else { return Ok(None) };
        if let Leaving::Ended(_, Some(turn)) = &self.leaving {
            let late = inbox::after(tx, row.key, turn.taken).await?;
            if !late.is_empty() {
                return Ok(Some(Written::Nothing { late }));
            }
        }
        if let Some((number, entry)) = &self.entry {
            journal::insert(tx, row.key, *number, entry).await?;
        }
        let left = match &self.leaving {
            Leaving::HandedBack(pending) => {
                if let Some(pending) = pending {
                    ask(tx, &row, pending).await?;
                }
                offer(tx, &row).await?
            }
            Leaving::Paused(pending) => self.pause(tx, &row, pending).await?,
            Leaving::Ended(ending, turn) => {
                let messages = turn.as_ref().and_then(|turn| turn.messages.as_deref());
                end(tx, &row, ending, messages).await?
            }
        };
        Ok(Some(Written::Left(left)))
    }

    async fn pause(&self, tx: &Tx, row: &RunRow, pending: &[PendingCall]) -> Result<Left> {
        // It has taken these, even if one of their calls now waits in the very same way.
        questions::close(tx, &self.answered).await?;
        ask(tx, row, pending).await?;
        let open = questions::open(tx, row.key).await?;
        if row.cancelled || open.iter().any(|question| question.decision().is_some()) {
            return offer(tx, row).await;
        }
        let deadline = open.iter().filter_map(|question| question.deadline).min();
        let revision = runs::release(tx, row.key, Stage::Paused, deadline, None).await?;
        Ok(Left { revision, made_work: false })
    }
}

async fn ask(tx: &Tx, row: &RunRow, pending: &[PendingCall]) -> Result<()> {
    let open = questions::open(tx, row.key).await?;
    Difference::between(&open, pending).store(tx, row.key, row.approval_timeout).await
}

async fn offer(tx: &Tx, row: &RunRow) -> Result<Left> {
    let now = tx.now().await?;
    let revision = runs::release(tx, row.key, Stage::Running, Some(now), None).await?;
    Ok(Left { revision, made_work: true })
}

async fn end(tx: &Tx, row: &RunRow, ending: &Ending, messages: Option<&str>) -> Result<Left> {
    let stage = if matches!(ending, Ending::Done(_)) { Stage::Done } else { Stage::Failed };
    let text = encode("a run's ending", ending)?;
    let revision = runs::release(tx, row.key, stage, None, Some(&text)).await?;
    match ending {
        Ending::Failed(kind) => questions::close_lapsed(tx, row.key, approvals_hold(kind)).await?,
        Ending::SetAside { .. } => questions::close_lapsed(tx, row.key, true).await?,
        Ending::Done(_) | Ending::Damaged(_) => questions::close_all(tx, row.key).await?,
    }
    let Some(conversation) = row.conversation else {
        return Ok(Left { revision, made_work: false });
    };
    let mut last = row.after_turn;
    if let Some(messages) = messages {
        last = Some(conversations::add_turn(tx, conversation, last, &row.id, messages).await?);
    }
    let next = conversations::next_in_queue(tx, conversation, last).await?;
    if let Some(next) = next {
        runs::wake(tx, next, None).await?;
    }
    Ok(Left { revision, made_work: next.is_some() })
}

/// Whether approvals that the run has not taken still hold when it is resumed.
fn approvals_hold(failure: &RunErrorKind) -> bool {
    use RunErrorKind::*;
    matches!(
        failure,
        Toolset(_) | InvalidSetup(_) | Timeout { .. } | Hook { .. } | Limit(_) | Effect(_)
    )
}
