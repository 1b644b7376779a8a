//! Anthropic's Messages.

mod binding;
mod blocks;
mod messages;
mod request;
mod response;
mod tokens;

pub(super) use request::{write, write_limits};
pub(super) use response::Reader;
