//! What people decide about unfinished calls.

mod decision;

pub use decision::Decision;
pub(super) use decision::inner_id;
