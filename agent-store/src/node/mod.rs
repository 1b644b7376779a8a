//! This process's share of an agent's runs: taking them, driving them and keeping their leases.

// Each of these uses only those above it.
mod program;
mod retry;
mod watch;

mod shared;

mod lease;

mod leave;
mod ledger;

mod owner;

mod take;

mod upkeep;

pub(crate) use ledger::Rehearsal;
pub(crate) use program::{Hosted, Program};
pub(crate) use retry::patiently;
pub(crate) use shared::{Node, Settings};
pub(crate) use take::write_and_drive;
pub(crate) use upkeep::keep_up;
pub(crate) use watch::Watch;
