//! Postgres: each transaction takes a connection of a pool, and journal entries share statements.

mod settings;

mod session;

mod appends;

use std::sync::Arc;

use tokio::sync::{mpsc, oneshot};

use self::session::Sessions;
use self::settings::Settings;
use super::tx::{Append, Tx};
use crate::error::{Error, Fault, Result};

#[derive(Clone)]
pub(crate) struct Postgres {
    sessions: Sessions,
    /// For heartbeats, which a crowd of transactions must not hold up.
    reserved: Sessions,
    appends: mpsc::UnboundedSender<appends::Waiting>,
}

impl Postgres {
    pub(super) fn new(url: &str) -> Result<Self> {
        let settings = Arc::new(Settings::parse(url)?);
        let (appends, waiting) = mpsc::unbounded_channel();
        tokio::spawn(appends::write(Sessions::new(&settings, 1)?, waiting));
        let sessions = Sessions::new(&settings, settings.pool_size)?;
        Ok(Self { sessions, reserved: Sessions::new(&settings, 1)?, appends })
    }

    pub(super) async fn read<T, F>(&self, work: impl FnOnce(Tx) -> F + Send + 'static) -> Result<T>
    where
        F: Future<Output = Result<T>> + Send + 'static,
        T: Send + 'static,
    {
        self.transact("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY", work).await
    }

    pub(super) async fn write<T, F>(&self, work: impl FnOnce(Tx) -> F + Send + 'static) -> Result<T>
    where
        F: Future<Output = Result<T>> + Send + 'static,
        T: Send + 'static,
    {
        self.transact("BEGIN ISOLATION LEVEL READ COMMITTED", work).await
    }

    /// Without a transaction around it, a statement holds no lock while this process is frozen.
    pub(super) async fn write_at_once<F>(&self, work: impl FnOnce(Tx) -> F) -> Result<()>
    where
        F: Future<Output = Result<()>>,
    {
        work(Tx(self.reserved.get().await?)).await
    }

    pub(super) async fn append(&self, append: Append) -> bool {
        let (written, answer) = oneshot::channel();
        self.appends.send((append, written)).is_ok() && answer.await.unwrap_or(false)
    }

    async fn transact<T, F>(
        &self,
        begin: &'static str,
        work: impl FnOnce(Tx) -> F + Send + 'static,
    ) -> Result<T>
    where
        F: Future<Output = Result<T>> + Send + 'static,
        T: Send + 'static,
    {
        let sessions = self.sessions.clone();
        // In a task of its own, it is not dropped half way with its locks held.
        let task = tokio::spawn(async move {
            let session = sessions.get().await?;
            session.begin(begin).await?;
            match work(Tx(session.clone())).await {
                Ok(value) => session.end("COMMIT").await.map(|()| value),
                Err(error) => {
                    drop(session.end("ROLLBACK").await);
                    Err(error)
                }
            }
        });
        task.await.map_err(|error| Error::database(Fault::Unavailable, error))?
    }
}
