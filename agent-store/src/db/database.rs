#[cfg(feature = "postgres")]
use super::postgres::Postgres;
use super::schema;
#[cfg(feature = "sqlite")]
use super::sqlite::Sqlite;
use super::tx::{Append, Tx};
use crate::error::{Error, Result};

/// A database. Work that it was given is finished even if the caller stops waiting.
#[derive(Clone)]
pub(crate) enum Db {
    #[cfg(feature = "sqlite")]
    Sqlite(Sqlite),
    #[cfg(feature = "postgres")]
    Postgres(Postgres),
}

impl Db {
    pub(crate) async fn open(url: &str) -> Result<Self> {
        // No error repeats the URL, since it may hold a password.
        let (db, dialect) = match url.split_once(':') {
            #[cfg(feature = "sqlite")]
            Some(("sqlite", path)) => (Self::Sqlite(Sqlite::open(path).await?), schema::SQLITE),
            #[cfg(feature = "postgres")]
            Some(("postgres" | "postgresql", _)) => {
                (Self::Postgres(Postgres::new(url)?), schema::POSTGRES)
            }
            #[cfg(not(feature = "sqlite"))]
            Some(("sqlite", _)) => {
                return Err(Error::setup("this URL needs the feature `sqlite` of agent-store"));
            }
            #[cfg(not(feature = "postgres"))]
            Some(("postgres" | "postgresql", _)) => {
                return Err(Error::setup("this URL needs the feature `postgres` of agent-store"));
            }
            _ => return Err(Error::setup("a store's URL begins with `sqlite:` or `postgres://`")),
        };
        // Looking first lets a store open while another process holds the lock for writing.
        if !db.read(move |tx| schema::is_current(tx, dialect)).await? {
            db.write(move |tx| schema::migrate(tx, dialect)).await?;
        }
        Ok(db)
    }

    pub(crate) fn kind(&self) -> &'static str {
        match self {
            #[cfg(feature = "sqlite")]
            Self::Sqlite(_) => "sqlite",
            #[cfg(feature = "postgres")]
            Self::Postgres(_) => "postgres",
        }
    }

    /// Lets `work` see the database as it is at one instant.
    pub(crate) async fn read<T, F>(&self, work: impl FnOnce(Tx) -> F + Send + 'static) -> Result<T>
    where
        F: Future<Output = Result<T>> + Send + 'static,
        T: Send + 'static,
    {
        match self {
            #[cfg(feature = "sqlite")]
            Self::Sqlite(db) => db.read(work).await,
            #[cfg(feature = "postgres")]
            Self::Postgres(db) => db.read(work).await,
        }
    }

    /// Makes all of `work` durable, or none of it. It must lock the rows that it relies on.
    pub(crate) async fn write<T, F>(&self, work: impl FnOnce(Tx) -> F + Send + 'static) -> Result<T>
    where
        F: Future<Output = Result<T>> + Send + 'static,
        T: Send + 'static,
    {
        match self {
            #[cfg(feature = "sqlite")]
            Self::Sqlite(db) => db.write(work).await,
            #[cfg(feature = "postgres")]
            Self::Postgres(db) => db.write(work).await,
        }
    }

    /// As [`write`](Self::write), for one statement that must not wait behind other work.
    pub(crate) async fn write_at_once<F>(
        &self,
        work: impl FnOnce(Tx) -> F + Send + 'static,
    ) -> Result<()>
    where
        F: Future<Output = Result<()>> + Send + 'static,
    {
        match self {
            #[cfg(feature = "sqlite")]
            Self::Sqlite(db) => db.write(work).await,
            #[cfg(feature = "postgres")]
            Self::Postgres(db) => db.write_at_once(work).await,
        }
    }

    /// Writes the entry in a commit that it shares with others. False if it was not written, for
    /// whatever reason: a transaction of its own will then tell which.
    pub(crate) async fn append(&self, append: Append) -> bool {
        match self {
            #[cfg(feature = "sqlite")]
            Self::Sqlite(db) => db.append(append).await,
            #[cfg(feature = "postgres")]
            Self::Postgres(db) => db.append(append).await,
        }
    }
}
