//! Fits a conversation to a server, whatever its protocol. The caller's history stays as it is.

mod answers;
mod media;
mod turns;

use std::borrow::Cow;

pub(super) use self::answers::has_reasoning;
pub(super) use self::media::has_images;
pub(crate) use self::turns::AFTER_RESULTS;
use super::Target;
use super::recovery::Lessons;
use crate::message::{History, Message};
use crate::model::{ModelRequest, ToolChoice};
use crate::provider::{Protocol, Quirk};

/// The conversation to send, if it is not that of `request`.
pub(super) fn fit(
    target: &Target,
    request: &ModelRequest,
    lessons: Option<&Lessons>,
    warnings: &mut Vec<String>,
) -> Option<History> {
    let mut messages = Cow::Borrowed(request.messages());
    // First, while the messages are those that the lessons know.
    if let Some(lessons) = lessons {
        change(&mut messages, |message| {
            if has_images(message) && lessons.refuses_images_of(message) {
                warnings.push(
                    "an image that the server refuses was left out; the model was told".into(),
                );
                return Some(media::without_images(message));
            }
            (has_reasoning(target, message) && lessons.refuses_reasoning_of(message)).then(|| {
                warnings
                    .push("earlier reasoning was dropped, because the server refuses it".into());
                answers::without_reasoning(target, message)
            })
        });
    }
    media::limit(&mut messages, request.max_media_bytes, warnings);
    change(&mut messages, answers::with_interruption_noted);
    // Converse can forbid calls only by offering no tool.
    let hides_tools = target.vendor.protocol == Protocol::BedrockConverse
        && *request.tool_choice() == ToolChoice::None;
    if target.has(Quirk::CallsNeedTools) && request.tools().is_empty() || hides_tools {
        change(&mut messages, answers::with_calls_as_text);
    }
    if target.has(Quirk::AlternatingRoles) {
        turns::alternate(target, &mut messages);
    }
    if target.has(Quirk::NoPrefill) {
        turns::end_with_user(target, &mut messages);
    }
    match messages {
        Cow::Borrowed(_) => None,
        Cow::Owned(messages) => Some(messages),
    }
}

/// Replaces the messages for which `replace` gives another. The rest keep their encoded bytes.
fn change(messages: &mut Cow<'_, History>, mut replace: impl FnMut(&Message) -> Option<Message>) {
    let mut changed: Option<History> = None;
    for (at, message) in messages.iter().enumerate() {
        match (replace(message), &mut changed) {
            (Some(new), changed) => {
                changed.get_or_insert_with(|| messages.take(at).into()).push(new)
            }
            (None, Some(changed)) => changed.push(message.clone()),
            (None, None) => {}
        }
    }
    if let Some(changed) = changed {
        *messages = Cow::Owned(changed);
    }
}

/// The request with only the tool that its choice names, if the server would ignore the name.
pub(super) fn narrow_choice(target: &Target, request: &ModelRequest) -> Option<ModelRequest> {
    match request.tool_choice() {
        ToolChoice::Named(name) if target.has(Quirk::NoNamedChoice) => {
            let tool = request.tools().iter().find(|tool| tool.name() == name)?.clone();
            Some(request.clone().with_tools([tool]).with_tool_choice(ToolChoice::Required))
        }
        _ => None,
    }
}
