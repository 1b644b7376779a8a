//! Tests against a real Temporal server, which `tests/interop/run temporal` finds or installs.
//! Those that need it are ignored by default.

#[path = "../../../examples/bank/ledger.rs"]
mod ledger;
#[path = "../../../examples/bank/teller.rs"]
mod teller;

mod connections;
mod crashes;
mod decisions;
mod histories;
mod inner;
mod lab;
mod long;
mod proxy;
mod runs;
mod server;
mod sizes;
