//! Writing the entries of many runs in one statement.

use std::collections::HashSet;

use tokio::sync::{mpsc, oneshot};

use super::session::Sessions;
use crate::db::tx::Append;
use crate::error::Result;

const MAX_SHARED: usize = 512;

/// A row that someone has locked is left out, so that it holds up no other run.
const INSERT: &str = "
    INSERT INTO agent_journal
    SELECT new.run, new.number, new.checksum, new.entry
    FROM unnest($1::bigint[], $2::bigint[], $3::bigint[], $4::bigint[], $5::bigint[], $6::bigint[],
        $7::text[]) AS new (run, fence, revision, margin, number, checksum, entry)
    JOIN agent_runs ON key = new.run
    WHERE agent_runs.fence = new.fence AND agent_runs.revision = new.revision
        AND due_at > {now} + new.margin
    FOR SHARE OF agent_runs SKIP LOCKED
    ON CONFLICT DO NOTHING
    RETURNING run";

pub(super) type Waiting = (Append, oneshot::Sender<bool>);

pub(super) async fn write(sessions: Sessions, mut waiting: mpsc::UnboundedReceiver<Waiting>) {
    let mut batch = Vec::new();
    while waiting.recv_many(&mut batch, MAX_SHARED).await > 0 {
        let written = insert(&sessions, &batch).await.unwrap_or_default();
        // A process that has lost a run and taken it again may have an entry of each owner here.
        let mut seen = HashSet::new();
        let twice: HashSet<_> =
            batch.iter().map(|(append, _)| append.run).filter(|run| !seen.insert(*run)).collect();
        for (append, answer) in batch.drain(..) {
            let _ = answer.send(written.contains(&append.run) && !twice.contains(&append.run));
        }
    }
}

async fn insert(sessions: &Sessions, batch: &[Waiting]) -> Result<HashSet<i64>> {
    let column = |field: fn(&Append) -> i64| Vec::from_iter(batch.iter().map(|it| field(&it.0)));
    let (runs, fences) = (column(|it| it.run), column(|it| it.fence));
    let (revisions, margins) = (column(|it| it.revision), column(|it| it.margin));
    let (numbers, checksums) = (column(|it| it.number), column(|it| it.checksum));
    let entries = Vec::from_iter(batch.iter().map(|(append, _)| &*append.entry));
    let session = sessions.get().await?;
    let rows = session
        .rows(INSERT, &[], &[&runs, &fences, &revisions, &margins, &numbers, &checksums, &entries])
        .await?;
    Ok(rows.iter().filter_map(|row| row.try_get::<_, i64>(0).ok()).collect())
}
