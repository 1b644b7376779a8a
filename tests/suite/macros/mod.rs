//! The attributes and `tools!`, through the real loop.

mod diagnostics;
mod errors;
mod harness;
mod hooks;
mod methods;
mod options;
mod outputs;
mod parameters;
mod returns;
mod typed;
