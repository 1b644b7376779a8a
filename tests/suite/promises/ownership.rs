//! The manual's recipe for one owner, on a real database.

use rusqlite::{Connection, OptionalExtension as _};
use tokio::time::sleep;

use super::*;
use crate::support::*;

#[derive(Clone)]
struct Database(Arc<Mutex<Connection>>);

impl Database {
    fn holding(snapshot: &Snapshot) -> Self {
        let db = Connection::open_in_memory().unwrap();
        db.execute("CREATE TABLE runs (id TEXT PRIMARY KEY, owner TEXT, snapshot TEXT)", [])
            .unwrap();
        db.execute("INSERT INTO runs VALUES ('r', NULL, ?1)", [snapshot.to_json()]).unwrap();
        Self(Arc::new(Mutex::new(db)))
    }

    /// The statement is the manual's own.
    fn claim(&self, me: &str, by_force: bool) -> Option<Snapshot> {
        let manual = include_str!("../../../docs/snapshots.md");
        let claim = manual.split('`').find(|it| it.starts_with("UPDATE runs SET owner")).unwrap();
        let claim = if by_force { claim.replace("AND owner IS NULL", "") } else { claim.into() };
        let text =
            self.0.lock().unwrap().query_row(&claim, [me, "r"], |row| row.get::<_, String>(0));
        text.optional().unwrap().map(|text| Snapshot::from_json(&text).unwrap())
    }

    fn save(&self, me: &str, snapshot: &Snapshot) -> anyhow::Result<()> {
        let write = "UPDATE runs SET snapshot = ?1 WHERE id = 'r' AND owner = ?2";
        let changed = self.0.lock().unwrap().execute(write, (snapshot.to_json(), me))?;
        anyhow::ensure!(changed == 1, "the run has another owner");
        Ok(())
    }
}

/// Approves what waits, if it gets the run. Says whether it saw the run to its end.
async fn review(
    agent: &Agent<Log>,
    db: &Database,
    log: &Log,
    me: &'static str,
    by_force: bool,
) -> bool {
    let Some(snapshot) = db.claim(me, by_force) else { return false };
    let mut run = agent.resume_with(log.clone(), snapshot.clone());
    for call in snapshot.pending() {
        run = run.decide(call.id(), Decision::Approve);
    }
    let db = db.clone();
    let run = run.checkpoint(move |_, snapshot| {
        let db = db.clone();
        async move {
            sleep(ms(10)).await;
            db.save(me, &snapshot)
        }
    });
    run.await.is_ok()
}

#[tokio::test(start_paused = true)]
async fn a_second_reviewer_at_any_instant_repeats_nothing_even_if_it_takes_the_run_over() {
    let agent = planning([("work", job("refund", 50))])
        .tool(work::tool().approval_required())
        .build()
        .unwrap();
    let waiting = paused(agent.run_with(Log::default(), "Go").outcome().await);
    for (delay, by_force) in (1..80).step_by(2).flat_map(|it| [(it, false), (it, true)]) {
        let (db, log) = (Database::holding(&waiting), Log::default());

        let ended = tokio::join!(review(&agent, &db, &log, "one", false), async {
            sleep(ms(delay)).await;
            review(&agent, &db, &log, "two", by_force).await
        });

        assert_eq!(log.entries(), ["start refund", "end refund"], "after {delay} ms");
        assert_eq!(ended, (!by_force, by_force));
    }
}
