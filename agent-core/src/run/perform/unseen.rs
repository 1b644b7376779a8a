//! Untrusted text that reaches the model without being a result or a prompt.

use std::sync::Arc;

use crate::message::{History, Part, marked_pieces};
use crate::model::ModelResponse;

/// Where providers say that a response drew on the web, when no part of it does.
const SOURCES: [&str; 4] =
    ["\"groundingMetadata\"", "\"urlContextMetadata\"", "\"annotations\"", "\"citations\""];

/// Among the messages that `prepare_step` gives.
pub(super) fn in_messages(messages: &History, step: usize) -> Option<Arc<str>> {
    let is_marked = messages.iter().any(|message| {
        marked_pieces(message.content()).any(|(_, is_marked)| is_marked)
            || message.results().iter().filter_map(|it| it.mark.as_ref()).any(|mark| mark.untrusted)
    });
    is_marked.then(|| format!("untrusted content from `prepare_step` (step {step})").into())
}

/// From a tool that the provider ran. All may fetch text, but for those that work on the request.
pub(super) fn in_response(response: &ModelResponse, step: usize) -> Option<Arc<str>> {
    let used = response.parts.iter().filter_map(|part| match part {
        Part::ProviderCall(item) | Part::ProviderResult(item) => Some(item.name()),
        _ => None,
    });
    let mut fetching =
        used.filter(|name| !["compaction", "tool_search"].iter().any(|it| name.starts_with(it)));
    let has_sources = || {
        let metadata = response.provider_metadata.as_ref();
        metadata.is_some_and(|metadata| SOURCES.iter().any(|key| metadata.as_str().contains(key)))
    };
    let tool = fetching.next().or_else(|| has_sources().then_some("web search"))?;
    Some(format!("the result of the provider's `{tool}` (step {step})").into())
}
