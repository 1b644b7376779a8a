use std::fmt;

use tokio::runtime::Handle;

use crate::db::Db;
use crate::error::Error;

/// A database that holds runs. Clones share their connections.
///
/// ```
/// # #[tokio::main] async fn main() -> Result<(), agent_store::Error> {
/// let store = agent_store::Store::open("sqlite::memory:").await?;
/// # Ok(()) }
/// ```
#[derive(Clone)]
pub struct Store {
    pub(super) db: Db,
    pub(super) runtime: Handle,
}

impl Store {
    /// Opens a database, and makes or migrates its tables, whose names begin with `agent_`. Runs
    /// are driven on the runtime on which this is called.
    ///
    /// | URL | Opens |
    /// | --- | --- |
    /// | `sqlite:runs.db` | A file, which is made if it is missing, for its owner alone |
    /// | `sqlite::memory:` | A database that lasts as long as this store |
    /// | `postgres://USER:PASSWORD@HOST/DATABASE` | Postgres, with the feature `postgres` |
    ///
    /// A Postgres URL takes the parameters of `tokio-postgres`, and these:
    ///
    /// | Parameter | Default | |
    /// | --- | --- | --- |
    /// | `sslmode` | `require`, or `disable` on this machine | With TLS, the server's certificate and name are always verified |
    /// | `sslrootcert` | The system's authorities | A PEM file |
    /// | `pool_size` | 8 | Two more connections serve journals and heartbeats |
    ///
    /// # Errors
    /// If the URL is wrong, the database cannot be reached or read, or a later release wrote it.
    pub async fn open(url: &str) -> Result<Self, Error> {
        let runtime = Handle::try_current().map_err(Error::setup)?;
        Ok(Self { db: Db::open(url).await?, runtime })
    }
}

impl fmt::Debug for Store {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Store").field(&self.db.kind()).finish()
    }
}
