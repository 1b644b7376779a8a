//! Serving an agent to the Vercel AI SDK's `useChat`.
//!
//! A [`Chat`] reads the body that the SDK's client posts, and answers with its UI message stream.
//! It takes bytes and gives text, so it fits any web framework. The feature `axum` adds the few
//! lines that axum needs.
//!
//! ```
//! use agent_core::prelude::*;
//! use agent_core::ui::Chat;
//! # use agent_core::testing::ScriptedModel;
//!
//! # #[tokio::main] async fn main() -> anyhow::Result<()> {
//! # let model = ScriptedModel::new().reply("Hello.");
//! let chat = Chat::new(Agent::builder(model).build()?);
//!
//! let body = br#"{"id":"a","messages":[{"role":"user","parts":[{"type":"text","text":"Hi"}]}]}"#;
//! let mut stream = chat.respond(chat.read(body)?, ()).await?;
//! while let Some(text) = stream.next().await {
//!     print!("{text}"); // The body of a response with `ChatStream::HEADERS`.
//! }
//! # Ok(()) }
//! ```

// Each of these uses only those above it.
mod data;
mod envelope;
mod error;
mod media;
mod stream;
mod used;

mod memory;
mod parts;

mod attachment;
mod body;
mod request;

mod results;
mod settings;

mod history;
mod pause;
mod wire;

mod recall;

mod plan;
mod turn;

mod chat;

#[cfg(feature = "axum")]
mod axum;
pub mod backend;

pub use chat::{Chat, Turn};
pub use data::DataPart;
pub use error::{ChatError, ChatErrorKind};
pub use request::ChatRequest;
pub use stream::ChatStream;
pub use used::UsedApprovals;
