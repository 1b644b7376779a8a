//! A pool, and one of its connections.

use std::error::Error as StdError;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use deadpool_postgres::{Manager, Object, Pool, PoolError, Runtime};
use futures_util::future::BoxFuture;
use tokio_postgres::Row;
use tokio_postgres::types::{ToSql, Type};

use super::settings::Settings;
use crate::db::tx::{Connection, Rows};
use crate::db::value::{Cell, Param};
use crate::error::{Error, Fault, Result};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
/// For a statement, and for a free connection.
const ANSWER_TIMEOUT: Duration = Duration::from_secs(30);

/// A process that is frozen inside a transaction must lose its locks, and a commit must be on
/// the disk before a call starts, whatever the server's defaults are.
const SESSION_SETTINGS: &str = "
    SET idle_in_transaction_session_timeout = '5s';
    SET lock_timeout = '10s';
    SET default_transaction_isolation = 'read committed';
    SELECT set_config('synchronous_commit', 'on', false)
    WHERE current_setting('synchronous_commit') = 'off'";

const NOW: &str = "(extract(epoch FROM statement_timestamp()) * 1000)::bigint";

#[derive(Clone)]
pub(super) struct Sessions {
    pool: Pool,
    settings: Arc<Settings>,
}

impl Sessions {
    pub(super) fn new(settings: &Arc<Settings>, size: usize) -> Result<Self> {
        let pool = Pool::builder(Manager::new(settings.config.clone(), settings.tls.clone()))
            .max_size(size)
            .runtime(Runtime::Tokio1)
            .create_timeout(Some(CONNECT_TIMEOUT))
            .wait_timeout(Some(ANSWER_TIMEOUT));
        Ok(Self { pool: pool.build().map_err(Error::setup)?, settings: settings.clone() })
    }

    pub(super) async fn get(&self) -> Result<Arc<Session>> {
        let client = self.pool.get().await.map_err(|error| match error {
            PoolError::Backend(error) => fault(&self.settings, &error),
            PoolError::Timeout(_) => {
                Error::database(Fault::Unavailable, "no connection could be had in time")
            }
            other => Error::database(Fault::Unavailable, other),
        })?;
        let is_new = Object::metrics(&client).recycle_count == 0;
        let session = Session {
            client: Some(client),
            settings: self.settings.clone(),
            in_transaction: AtomicBool::new(false),
            unanswered: AtomicBool::new(false),
        };
        if is_new {
            session.begin(SESSION_SETTINGS).await?;
            session.in_transaction.store(false, Ordering::Relaxed);
        }
        Ok(Arc::new(session))
    }
}

pub(super) struct Session {
    /// Taken only when this is dropped.
    client: Option<Object>,
    settings: Arc<Settings>,
    in_transaction: AtomicBool,
    unanswered: AtomicBool,
}

impl Session {
    pub(super) async fn begin(&self, sql: &'static str) -> Result<()> {
        self.in_transaction.store(true, Ordering::Relaxed);
        self.script(sql).await
    }

    pub(super) async fn end(&self, sql: &'static str) -> Result<()> {
        self.script(sql).await?;
        self.in_transaction.store(false, Ordering::Relaxed);
        Ok(())
    }

    pub(super) async fn rows(
        &self,
        sql: &'static str,
        types: &[Type],
        params: &[&(dyn ToSql + Sync)],
    ) -> Result<Vec<Row>> {
        let (client, sql) = (self.client()?, sql.replace("{now}", NOW));
        let statement = self.answer(client.prepare_typed_cached(&sql, types)).await?;
        self.answer(client.query(&statement, params)).await
    }

    fn client(&self) -> Result<&Object> {
        let usable = self.client.as_ref().filter(|_| !self.unanswered.load(Ordering::Relaxed));
        usable.ok_or_else(silent)
    }

    async fn answer<T>(
        &self,
        request: impl Future<Output = Result<T, tokio_postgres::Error>>,
    ) -> Result<T> {
        self.unanswered.store(true, Ordering::Relaxed);
        let answer = tokio::time::timeout(ANSWER_TIMEOUT, request).await.map_err(|_| silent())?;
        self.unanswered.store(false, Ordering::Relaxed);
        answer.map_err(|error| fault(&self.settings, &error))
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        let in_doubt = *self.in_transaction.get_mut() || *self.unanswered.get_mut();
        if let Some(client) = self.client.take().filter(|_| in_doubt) {
            drop(Object::take(client));
        }
    }
}

impl Connection for Session {
    fn query<'a>(
        &'a self,
        sql: &'static str,
        params: &'a [Param<'a>],
    ) -> BoxFuture<'a, Result<Rows>> {
        Box::pin(async move {
            let (types, values): (Vec<_>, Vec<_>) = params.iter().map(typed).unzip();
            let rows = self.rows(sql, &types, &values).await?;
            Ok(rows.iter().map(|row| (0..row.len()).map(|at| cell(row, at)).collect()).collect())
        })
    }

    fn script(&self, sql: &'static str) -> BoxFuture<'_, Result<()>> {
        Box::pin(async move { self.answer(self.client()?.batch_execute(sql)).await })
    }
}

fn typed<'a>(param: &'a Param<'a>) -> (Type, &'a (dyn ToSql + Sync)) {
    match param {
        Param::Int(value) => (Type::INT8, value),
        Param::Text(value) => (Type::TEXT, value),
        Param::Ints(values) => (Type::INT8_ARRAY, values),
    }
}

fn cell(row: &Row, at: usize) -> Cell {
    let value = match row.columns().get(at).map(|column| column.type_()) {
        Some(&Type::INT8) => row.try_get::<_, Option<_>>(at).map(|it| it.map(Cell::Int)),
        _ => row.try_get::<_, Option<_>>(at).map(|it| it.map(Cell::Text)),
    };
    value.map_or(Cell::Foreign, |cell| cell.unwrap_or(Cell::Null))
}

fn silent() -> Error {
    Error::database(Fault::Unavailable, format!("it gave no answer in {ANSWER_TIMEOUT:?}"))
}

fn fault(settings: &Settings, error: &tokio_postgres::Error) -> Error {
    // The details of a server's error can quote a row, so only its message is kept.
    let Some(refusal) = error.as_db_error() else {
        let causes = std::iter::successors(Some(error as &dyn StdError), |&it| it.source());
        let message = Vec::from_iter(causes.map(ToString::to_string)).join(": ");
        return Error::database(Fault::Unavailable, settings.without_password(&message));
    };
    let code = refusal.code().code();
    let fault = match (code, code.get(..2).unwrap_or_default()) {
        ("53100", _) => Fault::Full,
        ("55P03", _) | (_, "40") => Fault::Locked,
        ("XX001" | "XX002" | "42P01" | "42703", _) => Fault::Damaged,
        ("42501" | "25006", _) | (_, "28") => Fault::Denied,
        ("25P03", _) | (_, "08" | "53" | "57" | "58") => Fault::Unavailable,
        _ => Fault::Other,
    };
    Error::database(fault, settings.without_password(refusal.message()))
}
