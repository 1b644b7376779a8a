//! What a streamed run tells its reader.

mod event;
mod notices;
mod recorder;
mod recording;
mod sender;

pub use event::Event;
pub(super) use event::Notice;
pub(super) use notices::Notices;
pub use recorder::Recorder;
pub use recording::Recording;
pub(super) use sender::Sender;
