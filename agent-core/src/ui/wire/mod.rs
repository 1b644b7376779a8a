//! The UI message stream, for every back end.

// Each of these uses only those above it.
mod chunks;
mod fold;

mod calls;
mod progress;
mod provided;

mod writer;

pub use calls::Question;
pub use writer::Writer;
