//! How a run ends.

mod end;
mod error;
mod result;

pub use end::End;
pub use error::{RunError, RunErrorKind};
pub use result::{Outcome, RunResult};
