use std::sync::Arc;

use futures_util::future::BoxFuture;

use super::value::{Cell, FromRow, Param, Row};
use crate::error::{Error, Result};

pub(super) type Rows = Vec<Vec<Cell>>;

/// A connection to either database.
///
/// Statements are written for Postgres, with `{now}` for the database's clock in Unix
/// milliseconds. They are static, so no text of a user's can become part of one.
pub(super) trait Connection: Send + Sync {
    fn query<'a>(
        &'a self,
        sql: &'static str,
        params: &'a [Param<'a>],
    ) -> BoxFuture<'a, Result<Rows>>;

    /// Runs statements that change the schema.
    fn script(&self, sql: &'static str) -> BoxFuture<'_, Result<()>>;
}

/// An open transaction. The work that is given one must await nothing else, since SQLite's thread
/// has no runtime.
pub(crate) struct Tx(pub(super) Arc<dyn Connection>);

impl Tx {
    pub(crate) async fn run(&self, sql: &'static str, params: &[Param<'_>]) -> Result<()> {
        self.0.query(sql, params).await.map(drop)
    }

    pub(crate) async fn all<T: FromRow>(
        &self,
        sql: &'static str,
        params: &[Param<'_>],
    ) -> Result<Vec<T>> {
        let rows = self.0.query(sql, params).await?;
        rows.into_iter().map(|cells| T::from_row(&mut Row(cells.into_iter()))).collect()
    }

    pub(crate) async fn first<T: FromRow>(
        &self,
        sql: &'static str,
        params: &[Param<'_>],
    ) -> Result<Option<T>> {
        Ok(self.all(sql, params).await?.into_iter().next())
    }

    pub(crate) async fn one<T: FromRow>(
        &self,
        sql: &'static str,
        params: &[Param<'_>],
    ) -> Result<T> {
        self.first(sql, params).await?.ok_or_else(|| Error::damaged("a row is missing"))
    }

    /// The database's clock, in Unix milliseconds.
    pub(crate) async fn now(&self) -> Result<i64> {
        self.one("SELECT {now}", &[]).await
    }
}

/// An entry for a run's journal, which is written only while the run's row is as its owner knows it.
pub(crate) struct Append {
    pub(crate) run: i64,
    pub(crate) fence: i64,
    pub(crate) revision: i64,
    /// The milliseconds for which the lease must still hold.
    pub(crate) margin: i64,
    pub(crate) number: i64,
    pub(crate) checksum: i64,
    pub(crate) entry: Arc<str>,
}
