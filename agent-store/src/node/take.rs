//! Becoming a run's owner.

use std::sync::Arc;

use agent_core::CancellationToken;
use agent_core::message::Prompt;
use agent_core::run::{Inbox, Recorder, RunErrorKind};

use super::lease::{Lease, Lost, insist};
use super::leave::{Leaving, leave};
use super::owner::Owner;
use super::shared::{Node, Slot};
use crate::db::Tx;
use crate::error::{Error, Fault, Result};
use crate::tables::inbox;
use crate::tables::load::{self, Fetched, Loaded};
use crate::tables::questions::{self, Question};
use crate::tables::runs::{self, Ending, RunRow, Taker, Woken};

/// Makes a write that may give a run work to do, and drives that run if this process has room.
pub(crate) async fn write_and_drive<F>(
    node: &Arc<Node>,
    work: impl FnOnce(Tx, Option<Taker>) -> F + Send + 'static,
) -> Result<()>
where
    F: Future<Output = Result<Option<Woken>>> + Send + 'static,
{
    let (runtime, node) = (node.runtime.clone(), node.clone());
    // A caller that stops waiting must not leave a run with an owner that does not drive it.
    let task = runtime.spawn(async move {
        let slot = node.slot();
        let taker = slot.as_ref().map(|_| node.taker);
        if let Some(woken) = node.db.write(move |tx| work(tx, taker)).await? {
            node.watchers.revised(woken.run, woken.revision);
            if let Some(slot) = slot {
                drive(slot, woken);
            }
        }
        Ok(())
    });
    task.await.map_err(|error| Error::database(Fault::Unavailable, error))?
}

/// Gives the run a task, if this process has been made its owner.
pub(super) fn drive(mut slot: Slot, woken: Woken) {
    let Woken { run, fence: Some(fence), .. } = woken else { return };
    slot.hold(run, fence);
    slot.node.runtime.clone().spawn(async move {
        if own(slot.node.clone(), run, fence).await.is_err() {
            tracing::warn!(agent = &*slot.node.agent, "this process has lost a run");
        }
        drop(slot);
    });
}

async fn own(node: Arc<Node>, run: i64, fence: i64) -> Result<(), Lost> {
    let watch = node.watchers.watch(run);
    let read = || {
        node.db.read(async move |tx| {
            let row = runs::get(&tx, run).await?;
            let Some(row) = row.filter(|row| row.fence == fence) else { return Ok(None) };
            match fetch(&tx, &row).await {
                Err(error) if error.fault() != Some(Fault::Damaged) => Err(error),
                fetched => Ok(Some((row, fetched))),
            }
        })
    };
    let (row, fetched) = insist(&node, read).await?.ok_or(Lost)?;
    let mut lease = Lease::new(node.clone(), &row);
    let loaded = fetched.and_then(|(run, open, messages)| Ok((run.load()?, open, messages)));
    let (Loaded { input, snapshot, inherited, next_entry }, open, messages) = match loaded {
        Ok(loaded) => loaded,
        Err(error) => return give_up(&lease, &row, error).await,
    };
    (lease.next_entry, lease.messages) = (next_entry, messages.len());
    lease.answered = open.iter().filter(|it| it.decision().is_some()).map(|it| it.key).collect();
    let inbox = Inbox::new();
    for message in messages.into_iter().skip(snapshot.messages_received()) {
        let _ = inbox.send(message);
    }
    let owner = Owner {
        lease,
        recorder: Recorder::new(snapshot.clone()),
        conversation: row.conversation.map(|key| (key, inherited)),
        asked: open.iter().map(|question| question.call().clone()).collect(),
        running: Vec::new(),
        inbox,
        cancel: CancellationToken::new(),
        cancelled: false,
        overruled: false,
    };
    let take_overs = node.settings.max_take_overs;
    if row.cancelled {
        owner.end(snapshot, Ending::Failed(RunErrorKind::Cancelled)).await
    } else if row.take_overs > take_overs.into() {
        tracing::error!(run = row.id, "a run has lost its process too often, and is set aside");
        owner.end(snapshot, Ending::SetAside { take_overs }).await
    } else {
        owner.drive(&input, questions::decisions(&open, &snapshot), watch).await
    }
}

async fn fetch(tx: &Tx, row: &RunRow) -> Result<(Fetched, Vec<Question>, Vec<Prompt>)> {
    let (run, open) = (load::fetch(tx, row).await?, questions::open(tx, row.key).await?);
    Ok((run, open, inbox::after(tx, row.key, 0).await?))
}

/// Ends a run that cannot be loaded.
async fn give_up(lease: &Lease, row: &RunRow, error: Error) -> Result<(), Lost> {
    tracing::error!(run = row.id, %error, "a run cannot be loaded");
    let why = match error {
        Error::Database { message, .. } => message,
        other => other.to_string(),
    };
    let leaving = Leaving::Ended(Arc::new(Ending::Damaged(why)), None);
    leave(lease, row.conversation, None, leaving).await.map(drop)
}
