//! Anthropic's Messages.

mod binding;
mod messages;
mod request;
mod response;

pub(super) use binding::drop_stale_thinking;
pub(super) use request::{write, write_limits};
pub(super) use response::Reader;
