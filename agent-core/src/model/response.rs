use serde::{Deserialize, Serialize};

use super::Flaw;
use crate::message::{Json, Part, Usage};

/// Why a model stopped writing.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum FinishReason {
    /// It was done, or wrote a stop sequence.
    Stop,
    /// It wants its calls answered.
    ToolCalls,
    /// It reached a token limit.
    Length,
    /// It refused, or a safety filter stopped it.
    ContentFilter,
    /// The provider interrupted a long turn, which goes on when the conversation is sent again.
    Unfinished,
    /// Any other reason. No call of such a response runs.
    Other,
}

/// What a model answered to one request.
#[derive(Debug, Clone, PartialEq)]
pub struct ModelResponse {
    pub(crate) parts: Vec<Part>,
    pub(crate) finish_reason: FinishReason,
    pub(crate) usage: Usage,
    pub(crate) id: Option<String>,
    pub(crate) model: Option<String>,
    pub(crate) provider_metadata: Option<Json>,
    pub(crate) warnings: Vec<String>,
    pub(crate) flaw: Option<Box<Flaw>>,
    /// The provider and the name of the candidate that was asked, under a model that has several.
    pub(crate) answerer: Option<Box<(String, String)>>,
}

impl ModelResponse {
    /// A response that ended normally.
    pub fn new(parts: impl IntoIterator<Item = Part>) -> Self {
        let parts = Vec::from_iter(parts);
        let has_calls = parts.iter().any(|part| matches!(part, Part::ToolCall(_)));
        Self {
            parts,
            finish_reason: if has_calls { FinishReason::ToolCalls } else { FinishReason::Stop },
            usage: Usage::new(),
            id: None,
            model: None,
            provider_metadata: None,
            warnings: Vec::new(),
            flaw: None,
            answerer: None,
        }
    }

    /// A response of text alone.
    pub fn from_text(text: impl Into<String>) -> Self {
        Self::new([Part::text(text)])
    }

    /// Sets why the model stopped.
    #[must_use]
    pub fn with_finish_reason(mut self, reason: FinishReason) -> Self {
        self.finish_reason = reason;
        self
    }

    /// Sets the tokens used. The run counts the request itself.
    #[must_use]
    pub fn with_usage(mut self, usage: Usage) -> Self {
        self.usage = usage;
        self
    }

    /// Sets the provider's id for the response.
    #[must_use]
    pub fn with_id(mut self, id: impl Into<String>) -> Self {
        self.id = Some(id.into());
        self
    }

    /// Sets the name of the model that answered.
    #[must_use]
    pub fn with_model(mut self, model: impl Into<String>) -> Self {
        self.model = Some(model.into());
        self
    }

    /// Sets whatever else the provider said about the response, such as a container id.
    #[must_use]
    pub fn with_provider_metadata(mut self, metadata: impl Into<Json>) -> Self {
        self.provider_metadata = Some(metadata.into());
        self
    }

    /// Notes something in the request that the provider could not honour.
    #[must_use]
    pub fn with_warning(mut self, warning: impl Into<String>) -> Self {
        self.warnings.push(warning.into());
        self
    }

    /// The answer.
    pub fn parts(&self) -> &[Part] {
        &self.parts
    }

    /// The text of the answer, without reasoning.
    pub fn text(&self) -> String {
        Part::join_text(&self.parts)
    }

    /// Why the model stopped.
    pub fn finish_reason(&self) -> FinishReason {
        self.finish_reason
    }

    /// The tokens used.
    pub fn usage(&self) -> Usage {
        self.usage
    }

    /// The provider's id for the response.
    pub fn id(&self) -> Option<&str> {
        self.id.as_deref()
    }

    /// The name of the model that answered, as the provider gave it.
    pub fn model(&self) -> Option<&str> {
        self.model.as_deref()
    }

    /// Whatever else the provider said about the response.
    pub fn provider_metadata(&self) -> Option<&Json> {
        self.provider_metadata.as_ref()
    }

    /// What in the request the provider could not honour.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }
}
