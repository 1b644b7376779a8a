//! The built-in providers, against scripted servers on loopback.

mod agents;
mod clouds;
mod conversations;
mod crowds;
mod dialects;
mod echoes;
mod fallback;
mod faults;
mod limits;
mod long_runs;
mod media;
#[cfg(target_os = "linux")]
mod memory;
mod recorded;
mod requests;
mod retries;
mod rough;
mod samples;
mod server;
mod settings;
mod setup;
#[cfg(target_os = "linux")]
mod soak;
mod streams;
