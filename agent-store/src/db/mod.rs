//! Transactions on SQLite and on Postgres. What differs between them ends here.

mod tx;
mod value;

#[cfg(feature = "postgres")]
mod postgres;
#[cfg(feature = "sqlite")]
mod sqlite;

mod database;
mod schema;

pub(crate) use database::Db;
pub(crate) use tx::{Append, Tx};
pub(crate) use value::{Cell, FromCell, FromRow, Param, Row, params};
