//! Typed tools, a durable run loop and model providers for LLM agents.
//!
//! Start with [`#[tool]`](macro@tool) and [`Agent`]. The [`prelude`] has what most programs need.
//!
//! | Feature | Adds |
//! | --- | --- |
//! | `providers` (default) | The module `provider`: models behind HTTP APIs |
//! | `mcp` | The module `mcp`: clients and servers of the Model Context Protocol |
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
#[cfg(any(feature = "mcp", all(feature = "sandbox", unix)))]
mod process_group;

#[doc(hidden)]
#[path = "private/mod.rs"]
pub mod __private;

pub use agent::Agent;
pub use agent_macros::{output_tool, plain_tool, tool, tool_args, tools, toolset};
pub use async_trait::async_trait;
pub use tokio_util::sync::CancellationToken;
pub use {schemars, serde, serde_json};

/// The names that most programs need.
pub mod prelude {
    pub use agent_macros::{output_tool, plain_tool, tool, tool_args, tools, toolset};

    pub use crate::agent::Agent;
    pub use crate::message::{BinaryContent, History, Message, Prompt, UploadedFile};
    pub use crate::model::{ModelSettings, ToolChoice, ToolSpec};
    pub use crate::run::{
        Decision, Event, Outcome, Output, RunError, RunErrorKind, RunResult, Snapshot,
        StepSettings, Stop,
    };
    pub use crate::tool::{
        Approval, Args, OutputTool, Prepared, RunContext, Tool, ToolError, ToolOutput, TypedTool,
    };
    pub use crate::toolset::{FunctionToolset, Toolset, ToolsetExt};
}
