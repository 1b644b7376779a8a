//! Starting runs, and talking to them.

mod handle;
mod start;
mod status;

pub use handle::RunHandle;
pub use start::Start;
pub use status::Status;
