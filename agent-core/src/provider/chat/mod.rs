//! OpenAI's Chat Completions, and the servers that imitate it.

mod calls;
mod chunk;
mod messages;
mod request;
mod response;
mod thinking;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::wire::Unknown;

pub(super) use request::write;
pub(super) use response::Reader;

/// What a server wants back of a message's reasoning. It is stored with the reasoning part.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct Echo {
    /// Where the text came.
    #[serde(skip_serializing_if = "Option::is_none")]
    field: Option<ReasoningField>,
    /// Signed or encrypted reasoning, which stands in for the text.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    reasoning_details: Vec<Value>,
    /// Google's signature.
    #[serde(skip_serializing_if = "Option::is_none")]
    extra_content: Option<Value>,
    /// Claude's signed thinking, as LiteLLM passes it on.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    thinking_blocks: Vec<Value>,
    /// The tags in which the text came, at the start of the content.
    #[serde(skip_serializing_if = "Option::is_none")]
    tags: Option<[String; 2]>,
    #[serde(skip_serializing_if = "Unknown::is_empty")]
    unknown: Unknown,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum ReasoningField {
    ReasoningContent,
    Reasoning,
    /// `thinking` parts inside the content, as Mistral has them.
    Content,
}

impl Echo {
    fn is_empty(&self) -> bool {
        self.field.is_none()
            && self.reasoning_details.is_empty()
            && self.extra_content.is_none()
            && self.thinking_blocks.is_empty()
            && self.unknown.is_empty()
    }
}
