//! Typed tools, a durable run loop and model providers for LLM agents.
//!
//! ```
//! use agent_core::prelude::*;
//!
//! /// Count the copies of a book that are on the shelf.
//! #[plain_tool]
//! async fn copies(title: String) -> u32 {
//!     if title == "Emma" { 2 } else { 0 }
//! }
//!
//! #[tokio::main]
//! async fn main() -> Result<(), Box<dyn std::error::Error>> {
//!     // For a real one: `agent_core::provider::from_name("anthropic:claude-sonnet-4-6")?`.
//!     let model = agent_core::testing::ScriptedModel::new()
//!         .call("copies", r#"{ "title": "Emma" }"#)
//!         .reply("We have two.");
//!     let agent = Agent::builder(model).tools(tools![copies]).build()?;
//!
//!     let result = agent.run("Do you have Emma?").await?;
//!     assert_eq!(result.output(), "We have two.");
//!     Ok(())
//! }
//! ```
//!
//! Go on with [`#[tool]`](macro@tool) and [`Agent`], or read the [`manual`]. The [`prelude`] has
//! what most programs need.
//!
//! | Feature | Adds |
//! | --- | --- |
//! | `providers` (default) | The module `provider`: models behind HTTP APIs |
//! | `bedrock`, `vertex`, `azure` | That cloud's own sources of `provider::Credentials` |
//! | `files` | The module `files`: tools that read and edit the files beneath one folder |
//! | `mcp` | The module `mcp`: clients and servers of the Model Context Protocol |
//! | `prices` | A table of models' prices and context windows, for `cost` and `context` |
//! | `sandbox` | The module `sandbox`: where commands run, and a shell tool |
//! | `seal` | `run::Sealer`, for snapshots that pass through a client |
//! | `ui` | The module `ui`: serving an agent to the AI SDK's `useChat` |
//! | `axum` | What `ui` needs to be an axum 0.8 handler |

#![warn(missing_docs, missing_debug_implementations, unreachable_pub)]
// The caches of wire bytes are for the providers alone.
#![cfg_attr(not(feature = "providers"), allow(dead_code))]

// Lets the macros' paths resolve inside this crate too.
extern crate self as agent_core;

pub mod agent;
mod attributes;
pub mod context;
pub mod cost;
#[cfg(feature = "files")]
pub mod files;
#[cfg(feature = "mcp")]
pub mod mcp;
pub mod message;
pub mod model;
#[cfg(feature = "providers")]
pub mod provider;
pub mod run;
#[cfg(feature = "sandbox")]
pub mod sandbox;
pub mod schema;
pub mod testing;
pub mod tool;
pub mod toolset;
#[cfg(feature = "ui")]
pub mod ui;

#[cfg(any(feature = "providers", feature = "mcp"))]
mod net;
#[cfg(feature = "mcp")]
mod process_group;

#[doc(hidden)]
#[path = "private/mod.rs"]
pub mod __private;

pub use agent::Agent;
pub use async_trait::async_trait;
pub use attributes::*;
pub use tokio_util::sync::CancellationToken;
pub use {schemars, serde, serde_json};

/// The manual, a page for each topic. Begin with `tools` and `runs`.
#[cfg(all(doc, not(doctest)))]
#[allow(rustdoc::all)]
pub mod manual {
    agent_macros::manual_pages!();
}

/// The names that most programs need.
pub mod prelude {
    pub use agent_macros::{
        output_tool, plain_tool, tool, tool_args, tool_calls, tool_error, tool_result, tools,
        toolset,
    };

    pub use crate::agent::Agent;
    pub use crate::context::Compaction;
    pub use crate::message::{BinaryContent, History, Message, Prompt, UploadedFile, Usage};
    pub use crate::model::{ModelSettings, ToolChoice, ToolSpec};
    pub use crate::run::{
        Decision, Event, Outcome, Output, PendingKind, RunError, RunErrorKind, RunResult, Snapshot,
        Step, StepSettings, Stop,
    };
    pub use crate::tool::{
        Approval, Args, OutputTool, Prepared, RunContext, Tool, ToolError, ToolOutput, TypedTool,
        Untrusted,
    };
    pub use crate::toolset::{FunctionToolset, Toolset, ToolsetExt};
}
