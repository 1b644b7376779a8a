//! Driving a machine in this process.

mod driver;
mod interruptions;
mod running;
mod saves;
mod stream;
mod turns;

pub(crate) use driver::Driver;
pub use stream::EventStream;
