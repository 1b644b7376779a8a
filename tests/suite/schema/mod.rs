//! Schemas, validation and repair, through the real loop.

mod bounds;
mod decoding;
mod generated;
mod harness;
mod imported;
mod limits;
mod memory;
mod messages;
mod properties;
mod repairs;
