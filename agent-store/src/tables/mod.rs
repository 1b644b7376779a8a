//! The statements on each table, and the stored form of what they hold.
//!
//! Whoever changes a run, or anything that hangs on it, locks its row first. Whoever needs the row of
//! its conversation too locks that before it.

pub(crate) mod text;

pub(crate) mod conversations;
pub(crate) mod inbox;
pub(crate) mod journal;
pub(crate) mod once;
pub(crate) mod questions;
pub(crate) mod runs;

pub(crate) mod load;
