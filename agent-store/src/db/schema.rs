//! The tables, and their version.

use super::tx::Tx;
use super::value::params;
use crate::error::{Error, Fault, Result};

/// The one at index `n` takes the schema from version `n` to the next. A released one never changes.
const MIGRATIONS: &[&str] = &[include_str!("schema_1.sql")];

#[derive(Clone, Copy)]
pub(super) struct Dialect {
    /// Gives a row if the table of the version exists.
    find_version: &'static str,
    /// Holds up other processes that want to migrate.
    lock: Option<&'static str>,
}

#[cfg(feature = "sqlite")]
pub(super) const SQLITE: Dialect =
    Dialect { find_version: "SELECT 1 FROM sqlite_master WHERE name = 'agent_schema'", lock: None };

#[cfg(feature = "postgres")]
pub(super) const POSTGRES: Dialect = Dialect {
    find_version: "SELECT 1::bigint FROM pg_tables
        WHERE tablename = 'agent_schema' AND schemaname = ANY (current_schemas(false))",
    // The number is "agent-st" in ASCII.
    lock: Some("SELECT pg_advisory_xact_lock(7018690069350151028)"),
};

pub(super) async fn is_current(tx: Tx, dialect: Dialect) -> Result<bool> {
    Ok(version(&tx, dialect).await? == MIGRATIONS.len())
}

pub(super) async fn migrate(tx: Tx, dialect: Dialect) -> Result<()> {
    if let Some(lock) = dialect.lock {
        tx.run(lock, &[]).await?;
    }
    for migration in MIGRATIONS.iter().skip(version(&tx, dialect).await?) {
        tx.0.script(migration).await?;
    }
    tx.run("UPDATE agent_schema SET version = $1", params![MIGRATIONS.len() as i64]).await
}

async fn version(tx: &Tx, dialect: Dialect) -> Result<usize> {
    if tx.first::<i64>(dialect.find_version, &[]).await?.is_none() {
        return Ok(0);
    }
    let found: i64 = tx.one("SELECT version FROM agent_schema", &[]).await?;
    let newest = MIGRATIONS.len();
    match usize::try_from(found) {
        Ok(0) | Err(_) => Err(Error::damaged(format!("its schema has version {found}"))),
        Ok(version) if version <= newest => Ok(version),
        Ok(_) => Err(Error::database(
            Fault::NewerVersion,
            format!(
                "its schema has version {found}, and this release reads up to version {newest}; \
                 upgrade agent-store to open it"
            ),
        )),
    }
}
