//! What a streamed run tells its reader.

mod event;
mod notices;
mod sender;

pub use event::Event;
pub(super) use event::Notice;
pub(super) use notices::Notices;
pub(super) use sender::Sender;
