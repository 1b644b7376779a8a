//! Runs agents on [Temporal](https://temporal.io): spread over many workers, through crashes, and
//! waiting for days where a call needs approval. Agents and tools need no change.
//!
//! ```no_run
//! use agent_core::prelude::*;
//! use agent_temporal::{AgentId, Temporal};
//!
//! /// Its input is a customer's number, and its output is text.
//! const SUPPORT: AgentId<u64, String> = AgentId::new("support");
//!
//! # struct Customer(u64);
//! # async fn demo(agent: Agent<Customer>) -> anyhow::Result<()> {
//! let temporal = Temporal::builder("support-queue").connect().await?;
//!
//! // In any number of processes:
//! let make_deps = |number| async move { anyhow::Ok(Customer(number)) };
//! tokio::spawn(temporal.worker().register(SUPPORT, agent, make_deps).run());
//!
//! // Anywhere:
//! let run = temporal.start(SUPPORT, "ticket-7", &42, "Refund order 7").await?;
//! while let Some(calls) = run.next_pause().await? {
//!     run.decide(calls[0].id(), Decision::Approve).await?;
//! }
//! println!("{}", run.result().await?.output());
//! # Ok(()) }
//! ```

#![warn(missing_docs, missing_debug_implementations)]

mod agent_id;
mod client;
mod connection;
mod error;
mod journal;
mod payload;
mod replay;
mod settings;
mod stored;
mod worker;
mod workflow;

pub use agent_id::AgentId;
pub use client::{RunHandle, Start, Status};
pub use connection::{Temporal, TemporalBuilder};
pub use error::{BoxError, Error};
pub use payload::{PayloadCodec, PayloadStore};
pub use worker::Worker;

#[cfg(doctest)]
#[doc = include_str!("../../docs/durable.md")]
struct Manual;
