//! The body that `useChat` posts. All of it is the client's word.

use std::collections::HashMap;
use std::fmt;

use serde::Deserialize;
use serde_json::value::RawValue;

use super::error::ChatError;
use super::parts::{ToolPart, UiPart, read};
use crate::message::Json;

/// A request from `useChat`, made by [`Chat::read`](super::Chat::read). Trust nothing in it.
#[derive(Clone)]
pub struct ChatRequest {
    id: String,
    fields: HashMap<String, Json>,
    pub(super) messages: Vec<UiMessage>,
    /// The message that the client means to add to, to replace or to have answered again.
    pub(super) target: Option<String>,
    pub(super) regenerates: bool,
}

#[derive(Clone)]
pub(super) struct UiMessage {
    pub(super) id: Option<String>,
    pub(super) is_users: bool,
    pub(super) parts: Vec<UiPart>,
}

/// How much of the conversation is read from a request.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Reach {
    Whole,
    LastMessage,
}

#[derive(Deserialize)]
struct RawMessage<'a> {
    id: Option<String>,
    role: Role,
    #[serde(borrow)]
    parts: Vec<&'a RawValue>,
}

#[derive(PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Role {
    System,
    User,
    Assistant,
}

impl ChatRequest {
    /// The client's id for the conversation; empty if it sent none.
    pub fn id(&self) -> &str {
        &self.id
    }

    /// Any field of the body, such as one that the front end added with its `body` option.
    pub fn field(&self, name: &str) -> Option<&Json> {
        self.fields.get(name)
    }

    pub(super) fn parse(body: &[u8], reach: Reach, max_parts: usize) -> Result<Self, ChatError> {
        let fields: HashMap<String, &RawValue> =
            serde_json::from_slice(body).map_err(ChatError::malformed)?;
        let text = |name| fields.get(name).map_or(Ok(None), |it| read::<Option<String>>(name, it));
        let (id, target) = (text("id")?.unwrap_or_default(), text("messageId")?);
        let trigger = text("trigger").ok().flatten();
        let regenerates = trigger.is_some_and(|it| it.starts_with("regenerate"));

        let mut raw = raw_messages(&fields, reach)?;
        raw.retain(|message| message.role != Role::System);
        // The client would add the response to that message, and not to the last.
        let is_target = |it: &RawMessage<'_>| it.role == Role::Assistant && it.id == target;
        if target.is_some() && raw.iter().rev().skip(1).any(is_target) {
            return Err(ChatError::invalid_approval("the conversation has moved on since"));
        }
        if reach == Reach::LastMessage {
            raw.drain(..raw.len().saturating_sub(1));
        }
        let (mut messages, mut count) = (Vec::new(), 0);
        for (at, message) in raw.iter().enumerate() {
            let message = message.read(at + 1 == raw.len())?;
            count += 1 + message.parts.len();
            if count > max_parts {
                return Err(ChatError::too_large("max_request_parts", max_parts));
            }
            messages.push(message);
        }
        let fields = fields.into_iter().map(|(name, value)| (name, value.into())).collect();
        Ok(Self { id, fields, messages, target, regenerates })
    }
}

fn raw_messages<'a>(
    fields: &HashMap<String, &'a RawValue>,
    reach: Reach,
) -> Result<Vec<RawMessage<'a>>, ChatError> {
    let unfit = |place, error| ChatError::malformed(format_args!("in `{place}`, {error}"));
    if let Some(all) = fields.get("messages") {
        return serde_json::from_str(all.get()).map_err(|error| unfit("messages", error));
    }
    if reach == Reach::Whole {
        let why = "it has no `messages`; without a store, the whole conversation must be sent";
        return Err(ChatError::malformed(why));
    }
    let last = fields.get("message").map_or("null", |it| it.get());
    let last: Option<_> = serde_json::from_str(last).map_err(|error| unfit("message", error))?;
    Ok(Vec::from_iter(last))
}

impl RawMessage<'_> {
    /// A bad part is refused only while it is new. It stays in the history, and must not end that.
    fn read(&self, is_last: bool) -> Result<UiMessage, ChatError> {
        let mut parts = Vec::new();
        for raw in &self.parts {
            match UiPart::read(raw) {
                Ok(part) => parts.extend(part),
                Err(error) if is_last => return Err(error),
                Err(_) => parts.push(UiPart::Missing),
            }
        }
        Ok(UiMessage { id: self.id.clone(), is_users: self.role == Role::User, parts })
    }
}

impl UiMessage {
    pub(super) fn tools(&self) -> impl Iterator<Item = &ToolPart> {
        self.parts.iter().filter_map(UiPart::as_tool)
    }

    /// The envelope of the run that is paused in it.
    pub(super) fn pause(&self) -> Option<&str> {
        self.parts.iter().rev().find_map(|part| match part {
            UiPart::Pause(envelope) => envelope.as_deref(),
            _ => None,
        })
    }
}

impl fmt::Debug for ChatRequest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ChatRequest").field("id", &self.id).finish_non_exhaustive()
    }
}
