use std::fmt;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Cache, Content, Part, Prompt, ToolCall, ToolResult};

/// Who a [`Message`] is from.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Role {
    /// The user. See [`Message::content`].
    User,
    /// The model. See [`Message::parts`].
    Assistant,
    /// The tools, answering all calls of the message before. See [`Message::results`].
    Tool,
}

/// One turn of a conversation.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Message(Arc<Inner>);

#[derive(PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
struct Inner {
    body: Body,
    #[serde(skip)]
    cache: Cache,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Body {
    User(Box<[Content]>),
    Assistant(Box<[Part]>),
    Tool(Box<[ToolResult]>),
}

impl Message {
    fn new(body: Body) -> Self {
        Self(Arc::new(Inner { body, cache: Cache::default() }))
    }

    /// A message from the user.
    pub fn user(prompt: impl Into<Prompt>) -> Self {
        Self::new(Body::User(prompt.into().0.into()))
    }

    /// A message from the model.
    pub fn assistant(parts: impl IntoIterator<Item = Part>) -> Self {
        Self::new(Body::Assistant(parts.into_iter().collect()))
    }

    /// The results of all calls of one assistant message, in call order.
    pub fn tool(results: impl IntoIterator<Item = ToolResult>) -> Self {
        Self::new(Body::Tool(results.into_iter().collect()))
    }

    /// Who the message is from.
    pub fn role(&self) -> Role {
        match self.0.body {
            Body::User(_) => Role::User,
            Body::Assistant(_) => Role::Assistant,
            Body::Tool(_) => Role::Tool,
        }
    }

    /// What the user said; empty for other roles.
    pub fn content(&self) -> &[Content] {
        match &self.0.body {
            Body::User(content) => content,
            _ => &[],
        }
    }

    /// What the model answered; empty for other roles.
    pub fn parts(&self) -> &[Part] {
        match &self.0.body {
            Body::Assistant(parts) => parts,
            _ => &[],
        }
    }

    /// What the tools answered; empty for other roles.
    pub fn results(&self) -> &[ToolResult] {
        match &self.0.body {
            Body::Tool(results) => results,
            _ => &[],
        }
    }

    /// The calls among the [`parts`](Self::parts).
    pub fn tool_calls(&self) -> impl Iterator<Item = &ToolCall> + Clone {
        self.parts().iter().filter_map(|part| match part {
            Part::ToolCall(call) => Some(call),
            _ => None,
        })
    }

    /// The text of a user's or a model's message, without reasoning.
    pub fn text(&self) -> String {
        match &self.0.body {
            Body::User(content) => Content::join_text(content),
            Body::Assistant(parts) => Part::join_text(parts),
            Body::Tool(_) => String::new(),
        }
    }

    /// Where providers keep this message's wire bytes.
    pub(crate) fn cache(&self) -> &Cache {
        &self.0.cache
    }
}

impl fmt::Debug for Message {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.body.fmt(f)
    }
}
