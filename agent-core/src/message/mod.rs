//! Conversation data: messages, their parts, binary content and usage.
//!
//! Everything here is immutable and cheap to clone. Instructions are no message: they belong to
//! the agent and go with each request, so a stored or client-supplied [`History`] cannot hold any.

mod cache;
mod call;
mod content;
mod history;
mod json;
mod list;
mod marks;
pub(crate) mod money;
mod part;
mod prune;
mod shortening;
mod stored;
mod turn;
mod usage;

pub(crate) use cache::Cache;
pub(crate) use call::EDIT_NOTE;
pub use call::{CallId, ResultStatus, ToolCall, ToolResult};
pub use content::{BinaryContent, Content, MediaUrl, Prompt, UploadedFile};
pub use history::History;
pub use json::Json;
pub use list::{Iter, List};
pub(crate) use marks::{NOTICE, Provenance, ResultMark, digest, marked_pieces};
use money::Money;
pub use part::{Part, ProviderData, ProviderItem, Reasoning, Text};
pub use prune::Prune;
pub(crate) use shortening::Shortening;
pub use stored::{LoadError, LoadErrorKind};
pub(crate) use stored::{Version, load};
pub use turn::{Message, Role};
pub(crate) use usage::ByModel;
pub use usage::Usage;

/// The longest start of `text` that fits in `max_bytes` and splits no character.
pub(crate) fn prefix(text: &str, max_bytes: usize) -> &str {
    let end = (0..=max_bytes.min(text.len())).rev().find(|&at| text.is_char_boundary(at));
    &text[..end.unwrap_or(0)]
}

/// The same for its end.
pub(crate) fn suffix(text: &str, max_bytes: usize) -> &str {
    let earliest = text.len().saturating_sub(max_bytes);
    &text[(earliest..text.len()).find(|&at| text.is_char_boundary(at)).unwrap_or(text.len())..]
}
