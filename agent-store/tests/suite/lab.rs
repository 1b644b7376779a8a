//! A database for one test, and the processes that use it.

use std::sync::mpsc;
use std::time::Duration;

use agent_core::Agent;
use agent_store::{Runs, RunsBuilder, Store};
use tempfile::TempDir;
use tokio::runtime::{Builder, Handle};
use tokio::sync::oneshot;

use crate::world::{World, agent};

/// Long enough that a loaded machine does not lose it by chance.
pub const LEASE: Duration = Duration::from_millis(1500);

pub struct Lab {
    pub url: String,
    pub world: World,
    pub folder: TempDir,
}

impl Lab {
    pub async fn new() -> Self {
        let folder = TempDir::new().unwrap();
        let url = format!("sqlite:{}", folder.path().join("runs.db").display());
        let mut lab = Self { url, world: World::default(), folder };
        if let Ok(server) = std::env::var("AGENT_STORE_TEST_URL") {
            let schema = format!("test_{:x}", fastrand::u64(..));
            let joint = if server.contains('?') { '&' } else { '?' };
            lab.url = format!("{server}{joint}options=-csearch_path%3D{schema}");
            lab.sql(&format!("CREATE SCHEMA {schema}")).await;
        }
        lab
    }

    pub fn is_sqlite(&self) -> bool {
        self.url.starts_with("sqlite:")
    }

    pub async fn store(&self) -> Store {
        Store::open(&self.url).await.unwrap()
    }

    pub async fn builder(&self) -> RunsBuilder {
        self.builder_for(agent().build().unwrap()).await
    }

    pub async fn builder_for(&self, agent: Agent<World>) -> RunsBuilder {
        builder(self.store().await, agent, self.world.clone())
    }

    /// With connections of its own, as another process would have.
    pub async fn runs(&self) -> Runs {
        self.builder().await.build()
    }

    /// One that drives nothing.
    pub async fn client(&self) -> Runs {
        self.builder().await.max_running(0).build()
    }

    /// Runs on a thread of their own, which can be frozen or ended as a process can.
    pub async fn process(&self) -> Process {
        self.process_for(agent().build().unwrap()).await
    }

    pub async fn process_for(&self, agent: Agent<World>) -> Process {
        let (url, world) = (self.url.clone(), self.world.clone());
        let (ready, started) = oneshot::channel();
        let (stop, stopped) = oneshot::channel::<()>();
        let thread = std::thread::spawn(move || {
            Builder::new_current_thread().enable_all().build().unwrap().block_on(async {
                let store = Store::open(&url).await.unwrap();
                let runs = builder(store, agent, world).build();
                drop(ready.send((runs, Handle::current())));
                let _ = stopped.await;
            });
        });
        let (runs, runtime) = started.await.unwrap();
        Process { runs, runtime, stop, thread }
    }

    /// Runs statements behind the store's back, and gives the first column of what the last gives.
    pub async fn sql(&self, sql: &str) -> Vec<String> {
        self.connect().await.sql(sql).await
    }

    /// Keeps all others from writing, until what this gives rolls back.
    pub async fn lock(&self) -> Direct {
        let mut locker = self.connect().await;
        let on_postgres = "BEGIN; LOCK agent_runs IN EXCLUSIVE MODE";
        locker.sql(if self.is_sqlite() { "BEGIN IMMEDIATE" } else { on_postgres }).await;
        locker
    }

    async fn connect(&self) -> Direct {
        #[cfg(feature = "postgres")]
        if !self.is_sqlite() {
            let (client, connection) =
                tokio_postgres::connect(&self.url, tokio_postgres::NoTls).await.unwrap();
            tokio::spawn(connection);
            return Direct::Postgres(client);
        }
        let file = self.url.strip_prefix("sqlite:").expect("this needs the feature `postgres`");
        Direct::Sqlite(rusqlite::Connection::open(file).unwrap())
    }
}

pub fn builder(store: Store, agent: Agent<World>, world: World) -> RunsBuilder {
    let make_deps = move |()| std::future::ready(world.deps());
    Runs::builder(store, "teller", agent, make_deps)
        .lease(LEASE)
        .poll_interval(Duration::from_millis(20))
}

pub enum Direct {
    Sqlite(rusqlite::Connection),
    #[cfg(feature = "postgres")]
    Postgres(tokio_postgres::Client),
}

impl Direct {
    pub async fn sql(&mut self, sql: &str) -> Vec<String> {
        match self {
            Self::Sqlite(db) if sql.starts_with("SELECT") => {
                let mut query = db.prepare(sql).unwrap();
                query.query_map([], |row| row.get(0)).unwrap().map(Result::unwrap).collect()
            }
            Self::Sqlite(db) => db.execute_batch(sql).map(|()| Vec::new()).unwrap(),
            #[cfg(feature = "postgres")]
            Self::Postgres(db) => {
                let first = |message| match message {
                    tokio_postgres::SimpleQueryMessage::Row(row) => row.get(0).map(String::from),
                    _ => None,
                };
                db.simple_query(sql).await.unwrap().into_iter().filter_map(first).collect()
            }
        }
    }
}

pub struct Process {
    pub runs: Runs,
    runtime: Handle,
    stop: oneshot::Sender<()>,
    thread: std::thread::JoinHandle<()>,
}

impl Process {
    /// Drops all its tasks where they stand.
    pub fn kill(self) {
        drop(self.stop);
        self.thread.join().unwrap();
    }

    /// Nothing of it runs until what this gives is dropped.
    pub async fn freeze(&self) -> mpsc::Sender<()> {
        let (thaw, thawed) = mpsc::channel();
        let (frozen, is_frozen) = oneshot::channel();
        self.runtime.spawn(async move {
            frozen.send(()).unwrap();
            let _ = thawed.recv();
        });
        is_frozen.await.unwrap();
        thaw
    }
}

/// Fails a test that would hang.
pub async fn soon<T>(work: impl IntoFuture<Output = T>) -> T {
    tokio::time::timeout(Duration::from_secs(60), work).await.expect("it never happened")
}

pub async fn until(mut holds: impl AsyncFnMut() -> bool) {
    soon(async {
        while !holds().await {
            tokio::time::sleep(Duration::from_millis(5)).await;
        }
    })
    .await;
}

/// The text of the error that `work` must give.
pub async fn refusal<T: std::fmt::Debug>(
    work: impl IntoFuture<Output = Result<T, agent_store::Error>>,
) -> String {
    soon(work).await.unwrap_err().to_string()
}
