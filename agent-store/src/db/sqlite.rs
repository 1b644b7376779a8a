//! SQLite: one thread writes, in commits that all waiting work shares, and another reads.

use std::collections::HashMap;
use std::path::Path;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};
use std::{future, thread};

use futures_util::FutureExt as _;
use futures_util::future::BoxFuture;
use rusqlite::types::{Assign, ValueRef};
use rusqlite::{ErrorCode, OpenFlags, ToSql, params_from_iter};
use tokio::sync::oneshot;

use super::tx::{Append, Connection, Rows, Tx};
use super::value::{Cell, Param, params};
use crate::error::{Error, Fault, Result};

/// How long a transaction waits for another process's.
const LOCK_TIMEOUT: Duration = Duration::from_secs(5);
const LOCK_RETRY: Duration = Duration::from_millis(1);
/// How much work may share a commit, so that other processes get their turn.
const MAX_SHARED: usize = 512;

/// How statements for Postgres become SQLite's.
const DIALECT: &[(&str, &str)] = &[
    ("$", "?"),
    ("{now}", "CAST(unixepoch('subsec') * 1000 AS INTEGER)"),
    ("* FROM unnest(", "value FROM json_each("),
    // A writer has the whole database to itself.
    (" FOR UPDATE", ""),
    (" SKIP LOCKED", ""),
    ("BIGINT GENERATED ALWAYS AS IDENTITY PRIMARY KEY", "INTEGER PRIMARY KEY AUTOINCREMENT"),
];

#[derive(Clone)]
pub(crate) struct Sqlite {
    writer: Sender<Job>,
    reader: Sender<Job>,
}

/// Does its work in the transaction. If that succeeds, its answer must wait for the commit.
type Job = Box<dyn FnOnce(Result<Tx>) -> Option<Answer> + Send>;
type Answer = Box<dyn FnOnce(Result<()>) + Send>;

impl Sqlite {
    pub(super) async fn open(path: &str) -> Result<Self> {
        let path = path.strip_prefix("//").unwrap_or(path).to_owned();
        if path.is_empty() {
            return Err(Error::setup("the URL names no file; try `sqlite:runs.db`"));
        }
        if path.contains('?') {
            return Err(Error::setup(
                "an SQLite URL takes no parameters, and no `?` in its file's name",
            ));
        }
        let opening = tokio::task::spawn_blocking(move || {
            if path == ":memory:" {
                let only = spawn(connect(&path)?, "BEGIN")?;
                return Ok(Self { writer: only.clone(), reader: only });
            }
            create_private(Path::new(&path));
            let writer = spawn(connect(&path)?, "BEGIN IMMEDIATE")?;
            Ok(Self { writer, reader: spawn(connect(&path)?, "BEGIN")? })
        });
        opening.await.map_err(|_| stopped())?
    }

    pub(super) async fn read<T, F>(&self, work: impl FnOnce(Tx) -> F + Send + 'static) -> Result<T>
    where
        F: Future<Output = Result<T>>,
        T: Send + 'static,
    {
        submit(&self.reader, work).await
    }

    pub(super) async fn write<T, F>(&self, work: impl FnOnce(Tx) -> F + Send + 'static) -> Result<T>
    where
        F: Future<Output = Result<T>>,
        T: Send + 'static,
    {
        submit(&self.writer, work).await
    }

    pub(super) async fn append(&self, append: Append) -> bool {
        let written = self.write(async move |tx| {
            let Append { run, fence, revision, margin, number, checksum, entry } = append;
            let guard = "SELECT 1 FROM agent_runs
                WHERE key = $1 AND fence = $2 AND revision = $3 AND due_at > {now} + $4";
            if tx.first::<i64>(guard, params![run, fence, revision, margin]).await?.is_none() {
                return Ok(false);
            }
            let insert = "INSERT INTO agent_journal VALUES ($1, $2, $3, $4)";
            tx.run(insert, params![run, number, checksum, &*entry]).await?;
            Ok(true)
        });
        written.await.unwrap_or(false)
    }
}

async fn submit<T, F>(queue: &Sender<Job>, work: impl FnOnce(Tx) -> F + Send + 'static) -> Result<T>
where
    F: Future<Output = Result<T>>,
    T: Send + 'static,
{
    let (sender, receiver) = oneshot::channel();
    let job: Job = Box::new(move |tx| {
        let waited = || Err(Error::database(Fault::Other, "a transaction awaited other work"));
        match tx.and_then(|tx| work(tx).now_or_never().unwrap_or_else(waited)) {
            Ok(value) => Some(Box::new(move |commit| drop(sender.send(commit.map(|()| value))))),
            Err(error) => {
                drop(sender.send(Err(error)));
                None
            }
        }
    });
    queue.send(job).map_err(|_| stopped())?;
    receiver.await.map_err(|_| stopped())?
}

fn stopped() -> Error {
    Error::database(Fault::Unavailable, "its thread has stopped")
}

/// Makes a missing file so that only its owner can read it. SQLite reports whatever is wrong.
fn create_private(path: &Path) {
    // Closing a file drops all the process's locks on it, so no other store may open it meanwhile.
    static CREATING: Mutex<()> = Mutex::new(());
    let _creating = CREATING.lock().unwrap_or_else(PoisonError::into_inner);
    let mut options = std::fs::File::options();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    drop(options.write(true).create_new(true).open(path));
}

fn connect(path: &str) -> Result<rusqlite::Connection> {
    let flags = OpenFlags::default().difference(OpenFlags::SQLITE_OPEN_URI);
    let mut connection = rusqlite::Connection::open_with_flags(path, flags).map_err(fault)?;
    connection.set_prepared_statement_cache_capacity(128);
    // SQLite's own waits grow to 100 ms, in which a busy process takes the lock again and again.
    let wait = |tries| {
        thread::sleep(LOCK_RETRY);
        LOCK_RETRY * u32::try_from(tries).unwrap_or(0) < LOCK_TIMEOUT
    };
    connection.busy_handler(Some(wait)).map_err(fault)?;
    let settings = "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA fullfsync = ON;
        PRAGMA foreign_keys = ON; PRAGMA temp_store = MEMORY;";
    let began = Instant::now();
    loop {
        // Turning to WAL fails without waiting if another process does the same.
        match connection.execute_batch(settings).map_err(fault) {
            Err(Error::Database { fault: Fault::Locked, .. }) if began.elapsed() < LOCK_TIMEOUT => {
                thread::sleep(LOCK_RETRY);
            }
            set => return set.map(|()| connection),
        }
    }
}

fn spawn(connection: rusqlite::Connection, begin: &'static str) -> Result<Sender<Job>> {
    let (sender, jobs) = channel();
    let session = Arc::new(Session(Mutex::new(Open { connection, translated: HashMap::new() })));
    let serve = move || {
        while let Ok(first) = jobs.recv() {
            session.transact(begin, first, &jobs);
        }
    };
    let spawned = thread::Builder::new().name("agent-store".into()).spawn(serve);
    spawned.map_err(|error| Error::database(Fault::Other, error))?;
    Ok(sender)
}

struct Session(Mutex<Open>);

struct Open {
    connection: rusqlite::Connection,
    translated: HashMap<&'static str, String>,
}

impl Session {
    fn open(&self) -> MutexGuard<'_, Open> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn run(&self, sql: &'static str) -> Result<()> {
        self.open().query(sql, &[]).map(drop).map_err(fault)
    }

    fn transact(self: &Arc<Self>, begin: &'static str, first: Job, waiting: &Receiver<Job>) {
        // Taken before the transaction begins, so that each sees all that came before it.
        let others = Vec::from_iter(waiting.try_iter().take(MAX_SHARED));
        let mut state = self.run(begin);
        let mut answers = Vec::new();
        if others.is_empty() {
            answers.extend(first(state.clone().map(|()| Tx(self.clone()))));
        } else {
            for job in [first].into_iter().chain(others) {
                state = state.and_then(|()| self.run("SAVEPOINT job"));
                match job(state.clone().map(|()| Tx(self.clone()))) {
                    Some(answer) => answers.push(answer),
                    None => state = state.and_then(|()| self.undo_job()),
                }
                state = state.and_then(|()| self.run("RELEASE job"));
            }
        }
        if !answers.is_empty() {
            state = state.and_then(|()| self.run("COMMIT"));
        }
        if !self.open().connection.is_autocommit() {
            drop(self.run("ROLLBACK"));
        }
        for answer in answers {
            answer(state.clone());
        }
    }

    fn undo_job(&self) -> Result<()> {
        if self.open().connection.is_autocommit() {
            let why = "a full or failing disk undid the transaction";
            return Err(Error::database(Fault::Unavailable, why));
        }
        self.run("ROLLBACK TO job")
    }
}

impl Open {
    fn query(&mut self, sql: &'static str, params: &[Param<'_>]) -> rusqlite::Result<Rows> {
        let sql = self.translated.entry(sql).or_insert_with(|| translate(sql));
        let mut statement = self.connection.prepare_cached(sql)?;
        let columns = statement.column_count();
        let rows = statement.query_map(params_from_iter(params), |row| {
            (0..columns).map(|at| row.get_ref(at).map(cell)).collect()
        })?;
        rows.collect()
    }
}

impl Connection for Session {
    fn query<'a>(
        &'a self,
        sql: &'static str,
        params: &'a [Param<'a>],
    ) -> BoxFuture<'a, Result<Rows>> {
        Box::pin(future::ready(self.open().query(sql, params).map_err(fault)))
    }

    fn script(&self, sql: &'static str) -> BoxFuture<'_, Result<()>> {
        let done = self.open().connection.execute_batch(&translate(sql));
        Box::pin(future::ready(done.map_err(fault)))
    }
}

fn translate(sql: &str) -> String {
    DIALECT.iter().fold(sql.to_owned(), |sql, (from, to)| sql.replace(from, to))
}

impl ToSql for Param<'_> {
    fn to_sql(&self, slot: Assign<'_>) -> rusqlite::Result<()> {
        match self {
            Self::Int(value) => value.to_sql(slot),
            Self::Text(value) => value.to_sql(slot),
            Self::Ints(values) => serde_json::Value::from(*values).to_string().to_sql(slot),
        }
    }
}

fn cell(value: ValueRef<'_>) -> Cell {
    match value {
        ValueRef::Null => Cell::Null,
        ValueRef::Integer(value) => Cell::Int(value),
        ValueRef::Text(bytes) => String::from_utf8(bytes.into()).map_or(Cell::Foreign, Cell::Text),
        ValueRef::Real(_) | ValueRef::Blob(_) => Cell::Foreign,
    }
}

fn fault(error: rusqlite::Error) -> Error {
    let fault = match error.sqlite_error_code() {
        Some(ErrorCode::DatabaseBusy | ErrorCode::DatabaseLocked) => Fault::Locked,
        Some(ErrorCode::FileLockingProtocolFailed) => Fault::Locked,
        Some(ErrorCode::DiskFull) => Fault::Full,
        Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase) => Fault::Damaged,
        Some(ErrorCode::CannotOpen | ErrorCode::SystemIoFailure) => Fault::Unavailable,
        Some(ErrorCode::ReadOnly | ErrorCode::PermissionDenied) => Fault::Denied,
        _ => Fault::Other,
    };
    Error::database(fault, error)
}
