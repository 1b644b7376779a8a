//! The Model Context Protocol, in both directions.
//!
//! All in this module needs the feature `mcp`.
//!
//! - [`McpToolset`] gives an agent the tools of one server, and [`McpManager`] those of many.
//! - [`McpConfig`] reads the files in which desktop clients and editors list their servers.
//! - [`McpServer`] serves any toolset to other programs.
//!
//! Either way, a call passes the same validation and approval rules as any other.

mod client;
mod config;
mod error;
mod manager;
mod server;

pub use client::{McpCommand, McpEndpoint, McpToolset};
pub use config::{McpConfig, McpConfigError};
pub use error::{McpError, McpErrorKind, McpErrors};
pub use manager::McpManager;
pub use server::{McpBody, McpListener, McpServer, McpService};
