//! Arguments and outputs while the model is still writing them.

mod growing;
mod parser;

pub use growing::Partial;
pub(super) use growing::Partials;
