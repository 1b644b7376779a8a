//! A process is killed at every checkpoint and inside every transfer, and another goes on.

use std::io::{BufRead as _, BufReader};
use std::os::unix::process::ExitStatusExt as _;
use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};

use agent_core::message::ResultStatus;
use agent_core::model::ModelResponse;
use agent_core::prelude::*;
use agent_core::testing::{FnModel, call};
use rusqlite::{Connection, OptionalExtension as _};
use serde_json::json;

use crate::support::statuses;

const READY: &str = "ready to be killed";

struct Bank {
    db: Mutex<Connection>,
    points_passed: AtomicUsize,
    kill_at: Option<usize>,
}

impl Bank {
    /// A place where the process may be killed.
    fn point(&self) {
        if Some(self.points_passed.fetch_add(1, Ordering::SeqCst)) == self.kill_at {
            println!("\n{READY}");
            // The parent holds stdin open until it has killed this process.
            let _ = std::io::stdin().read_line(&mut String::new());
            std::process::exit(2);
        }
    }

    fn write(&self, sql: &str, value: impl rusqlite::ToSql) -> rusqlite::Result<()> {
        self.point();
        self.db.lock().unwrap().execute(sql, [value])?;
        self.point();
        Ok(())
    }
}

fn open(path: &Path) -> Connection {
    let db = Connection::open(path).unwrap();
    // No unique constraint: the run alone must keep a transfer from happening twice.
    db.execute_batch(
        "PRAGMA synchronous = OFF;
         CREATE TABLE IF NOT EXISTS ledger (transfer INTEGER);
         CREATE TABLE IF NOT EXISTS run (id INTEGER PRIMARY KEY, snapshot TEXT);
         CREATE TABLE IF NOT EXISTS finished (history TEXT);",
    )
    .unwrap();
    db
}

/// Make a transfer.
#[tool(sequential)]
async fn transfer(ctx: &RunContext<Bank>, number: u32) -> rusqlite::Result<()> {
    ctx.deps().write("INSERT INTO ledger VALUES (?1)", number)
}

#[tokio::test]
#[ignore = "the child process of the test below"]
async fn child() {
    let Some(path) = std::env::var_os("KILL_TEST_DB") else { return };
    let db = open(path.as_ref());
    let stored: Option<String> =
        db.query_row("SELECT snapshot FROM run", [], |row| row.get(0)).optional().unwrap();
    let model = FnModel::new(|request| {
        let transfer = |number| call("transfer", json!({ "number": number }));
        match request.messages().len() {
            1 => ModelResponse::new([transfer(0), transfer(1)]),
            3 => ModelResponse::new([transfer(2)]),
            _ => ModelResponse::from_text("Done"),
        }
    });
    let agent = Agent::builder(model)
        .tool(transfer::tool().approval(|_, args| args.number == 1))
        .approver(|_, _| Decision::Approve)
        .checkpoint(|ctx, it| {
            ctx.deps().write("INSERT OR REPLACE INTO run VALUES (1, ?1)", it.to_json())
        })
        .build()
        .unwrap();
    let kill_at = std::env::var("KILL_TEST_POINT").ok().map(|point| point.parse().unwrap());
    let bank = Bank { db: Mutex::new(db), points_passed: AtomicUsize::new(0), kill_at };

    let result = match stored {
        Some(json) => agent.resume_with(bank, Snapshot::from_json(&json).unwrap()).await,
        None => agent.run_with(bank, "Pay the bills").await,
    };

    let history = result.unwrap().messages().to_json();
    open(path.as_ref()).execute("INSERT INTO finished VALUES (?1)", [history]).unwrap();
}

/// Runs the child, and says whether it reached `kill_at` and was killed there.
fn run_child(path: &Path, kill_at: Option<usize>) -> bool {
    let mut child = Command::new(std::env::current_exe().unwrap())
        .args(["--ignored", "--exact", "--nocapture", "durable::kill::child"])
        .env("KILL_TEST_DB", path)
        .envs(kill_at.map(|point| ("KILL_TEST_POINT", point.to_string())))
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let killed =
        BufReader::new(child.stdout.take().unwrap()).lines().any(|line| line.unwrap() == READY);
    if killed {
        child.kill().unwrap();
    }
    let status = child.wait().unwrap();
    assert!(if killed { status.signal() == Some(9) } else { status.success() }, "{status}");
    killed
}

#[test]
fn no_transfer_happens_twice_wherever_the_process_is_killed() {
    let (mut points, mut unknown_and_made, mut unknown_and_not_made) = (0, 0, 0);
    loop {
        let dir = tempfile::tempdir().unwrap();
        let path = dir.path().join("bank.sqlite");
        if !run_child(&path, Some(points)) {
            break;
        }
        run_child(&path, None);

        let db = open(&path);
        let history: String =
            db.query_row("SELECT history FROM finished", [], |row| row.get(0)).unwrap();
        let statuses = statuses(&History::from_json(&history).unwrap());
        assert_eq!(statuses.len(), 3);
        for (number, status) in (0..).zip(statuses) {
            let count = "SELECT count(*) FROM ledger WHERE transfer = ?1";
            match (status, db.query_row(count, [number], |row| row.get(0)).unwrap()) {
                (ResultStatus::Success, 1) => {}
                (ResultStatus::Unknown, 1) => unknown_and_made += 1,
                (ResultStatus::Unknown, 0) => unknown_and_not_made += 1,
                other => panic!("killed at point {points}, transfer {number} ended as {other:?}"),
            }
        }
        points += 1;
    }

    assert!(points >= 24, "only {points} points were reached");
    // Two points on each side of a transfer lie between its two checkpoints.
    assert_eq!((unknown_and_made, unknown_and_not_made), (6, 6));
}
