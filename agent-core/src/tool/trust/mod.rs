//! Keeping untrusted text from steering sensitive calls.
//!
//! Nothing here judges what a text says. A [`Reading`] knows where each text of a run came from, and
//! the rule asks where a value can be found.

mod beside;
mod occurs;
mod reading;
mod rule;
mod untrusted;
mod written;

pub(crate) use beside::Company;
pub(crate) use reading::{Origins, Reading};
pub use rule::SensitiveValue;
pub(crate) use rule::{Marks, Trust, judge};
pub use untrusted::Untrusted;
pub(super) use untrusted::to_json;
