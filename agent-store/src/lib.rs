//! Keeps an agent's runs in SQLite or Postgres. A run has one owner at a time, goes on after a
//! crash, waits for approvals, and can be followed, steered and stopped from any process. Agents and
//! tools need no change.
//!
//! ```no_run
//! use agent_core::prelude::*;
//! use agent_store::{Runs, Store};
//!
//! # struct Customer(u64);
//! # async fn demo(agent: Agent<Customer>) -> anyhow::Result<()> {
//! let store = Store::open("sqlite:runs.db").await?;
//! let make_deps = |number| async move { anyhow::Ok(Customer(number)) };
//! let runs = Runs::new(store, "support", agent, make_deps);
//!
//! runs.start("ticket-7", &42, "Refund order 7").await?; // the same id twice is one run
//!
//! // Later, in any process:
//! let run = runs.handle("ticket-7");
//! while let Some(calls) = run.next_pause().await? {
//!     run.decide(calls[0].id(), Decision::Approve).by("staff:17").await?;
//! }
//! println!("{}", run.result().await?.output());
//! # Ok(()) }
//! ```
//!
//! | Feature | Adds |
//! | --- | --- |
//! | `sqlite` (default) | An embedded SQLite, for the processes of one machine |
//! | `postgres` | Postgres, with a pool and TLS |
//! | `ui` | Stored conversations for the Vercel AI SDK's `useChat` |
//! | `axum` | The same from axum |

#![warn(missing_docs, missing_debug_implementations, unreachable_pub)]

#[cfg(not(any(feature = "sqlite", feature = "postgres")))]
compile_error!("agent-store needs a database: turn on its feature `sqlite` or `postgres`");

// Each of these uses only those above it.
mod error;

mod db;

mod tables;

mod node;

mod client;

#[cfg(feature = "ui")]
pub use client::ui;
pub use client::{
    Conversation, ConversationInfo, Cursor, Decide, Events, Listing, Page, Resume, Review,
    RunHandle, RunInfo, Runs, RunsBuilder, Start, Status, Store, WhenBusy,
};
pub use error::{Error, Fault};
pub use tables::once::Unsettled;
pub use tables::questions::Question;
pub use tables::runs::Stage;

#[cfg(doctest)]
#[doc = include_str!("../../docs/store.md")]
struct Manual;

#[cfg(all(doctest, feature = "ui"))]
#[doc = include_str!("../../docs/web-store.md")]
struct WebManual;
