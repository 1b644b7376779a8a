//! Driving a machine in this process.

mod driver;
mod inbox;
mod interruptions;
mod running;
mod saves;
mod stream;
mod turns;

pub(crate) use driver::Driver;
pub(crate) use inbox::OpenInbox;
pub use inbox::{Inbox, TooLate};
pub use stream::EventStream;
