//! What callers use: starting runs, talking to them, and keeping house.

// Each of these uses only those above it.
mod listing;
mod review;
mod status;
mod store;

mod target;

mod conversation;
mod decide;
mod events;
mod housekeeping;
mod resume;

mod handle;
mod once;

mod start;

mod runs;

#[cfg(feature = "ui")]
pub mod ui;

pub use conversation::{Conversation, ConversationInfo};
pub use decide::Decide;
pub use events::Events;
pub use handle::RunHandle;
pub use housekeeping::RunInfo;
pub use listing::{Cursor, Listing, Page};
pub use resume::Resume;
pub use review::Review;
pub use runs::{Runs, RunsBuilder};
pub use start::{Start, WhenBusy};
pub use status::Status;
pub use store::Store;
