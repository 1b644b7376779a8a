//! The one binary for tests that need no outside data.

mod api;
mod durable;
#[cfg(unix)]
mod files;
mod layers;
mod long;
mod macros;
mod mcp;
mod promises;
mod providers;
mod run;
#[cfg(unix)]
mod sandbox;
mod schema;
mod support;
mod telemetry;
mod toolsets;
mod trust;
mod ui;
