//! What people decide about unfinished calls.

mod attribution;
mod decision;

pub use attribution::Attributed;
pub use decision::Decision;
pub(super) use decision::split_id;
