//! Driving a machine in this process.

mod driver;
mod running;
mod stream;

pub(crate) use driver::Driver;
pub use stream::EventStream;
