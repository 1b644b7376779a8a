//! The store through its public API. It runs on SQLite, or on the Postgres that
//! `AGENT_STORE_TEST_URL` names, in which each test makes a schema of its own.

mod lab;
mod world;

mod approvals;
#[cfg(unix)]
mod chaos;
mod conversations;
mod events;
mod faults;
mod housekeeping;
mod journal;
mod long;
mod once;
mod owners;
#[cfg(feature = "postgres")]
mod postgres;
mod runs;
#[cfg(feature = "sqlite")]
mod sample;
mod steering;
