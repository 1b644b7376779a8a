//! The bank's SQLite file: balances and transfers.

use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use anyhow::{Context as _, ensure};
use rusqlite::{Connection, OptionalExtension as _};

const SCHEMA: &str = "
    CREATE TABLE IF NOT EXISTS accounts (name TEXT PRIMARY KEY, cents INTEGER CHECK (cents >= 0));
    CREATE TABLE IF NOT EXISTS transfers (reference TEXT PRIMARY KEY, cents INTEGER, payee TEXT);
    INSERT OR IGNORE INTO accounts VALUES ('checking', 5000000), ('savings', 0);
";

#[derive(Clone)]
pub struct Ledger(Arc<Mutex<Connection>>);

impl Ledger {
    pub fn open(path: &Path) -> anyhow::Result<Self> {
        let db = Connection::open(path)?;
        db.execute_batch(SCHEMA)?;
        Ok(Self(Arc::new(Mutex::new(db))))
    }

    fn db(&self) -> MutexGuard<'_, Connection> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn balances(&self) -> anyhow::Result<Vec<(String, i64)>> {
        let db = self.db();
        let mut query = db.prepare("SELECT name, cents FROM accounts ORDER BY name")?;
        let rows = query.query_map([], |row| Ok((row.get(0)?, row.get(1)?)))?;
        Ok(rows.collect::<Result<_, _>>()?)
    }

    /// Takes money from `account` and holds it under `reference`.
    pub fn hold(&self, account: &str, cents: u32, reference: &str) -> anyhow::Result<()> {
        let mut db = self.db();
        let tx = db.transaction()?;
        let debit = "UPDATE accounts SET cents = cents - ?2 WHERE name = ?1";
        let found = tx.execute(debit, (account, cents)).context("the balance is too low")?;
        ensure!(found == 1, "there is no account named {account}");
        tx.execute("INSERT INTO transfers VALUES (?1, ?2, NULL)", (reference, cents))
            .context("that reference is taken")?;
        Ok(tx.commit()?)
    }

    /// Pays `account` what is held under `reference`, and returns the amount.
    pub fn pay_out(&self, account: &str, reference: &str) -> anyhow::Result<u32> {
        let mut db = self.db();
        let tx = db.transaction()?;
        let release = "UPDATE transfers SET payee = ?1 WHERE reference = ?2 AND payee IS NULL
                       RETURNING cents";
        let held = tx.query_row(release, (account, reference), |row| row.get(0)).optional()?;
        let cents: u32 = held.context("no money is held under that reference")?;
        let credit = "UPDATE accounts SET cents = cents + ?2 WHERE name = ?1";
        ensure!(tx.execute(credit, (account, cents))? == 1, "there is no account named {account}");
        tx.commit()?;
        Ok(cents)
    }
}
