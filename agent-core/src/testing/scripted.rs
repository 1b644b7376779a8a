use std::collections::VecDeque;
use std::sync::{Arc, Mutex};

use async_trait::async_trait;

use super::call;
use crate::model::{
    Delta, DeltaSink, Model, ModelError, ModelErrorKind, ModelRequest, ModelResponse, replay,
};
use crate::tool::lock;

/// A model that gives prepared responses in order, and records its requests.
///
/// Clones share the script and the record. When streamed, text arrives a word at a time.
#[derive(Debug, Clone, Default)]
pub struct ScriptedModel(Arc<Mutex<Script>>);

#[derive(Debug, Default)]
struct Script {
    responses: VecDeque<Result<ModelResponse, ModelError>>,
    requests: Vec<ModelRequest>,
}

impl ScriptedModel {
    /// A model with nothing to say yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a response of text.
    #[must_use]
    pub fn reply(self, text: impl Into<String>) -> Self {
        self.respond(ModelResponse::from_text(text))
    }

    /// Adds a response with one [`call`].
    #[must_use]
    pub fn call(self, name: &str, arguments: impl ToString) -> Self {
        self.calls([(name, arguments)])
    }

    /// Adds a response with several calls.
    #[must_use]
    pub fn calls<'a>(self, calls: impl IntoIterator<Item = (&'a str, impl ToString)>) -> Self {
        self.respond(ModelResponse::new(calls.into_iter().map(|(name, args)| call(name, args))))
    }

    /// Adds any response.
    #[must_use]
    pub fn respond(self, response: ModelResponse) -> Self {
        lock(&self.0).responses.push_back(Ok(response));
        self
    }

    /// Adds a request that fails.
    #[must_use]
    pub fn fail(self, error: ModelError) -> Self {
        lock(&self.0).responses.push_back(Err(error));
        self
    }

    /// The requests so far.
    pub fn requests(&self) -> Vec<ModelRequest> {
        lock(&self.0).requests.clone()
    }
}

#[async_trait]
impl Model for ScriptedModel {
    fn name(&self) -> &str {
        "scripted"
    }

    async fn request(&self, request: &ModelRequest) -> Result<ModelResponse, ModelError> {
        let mut script = lock(&self.0);
        script.requests.push(request.clone());
        script.responses.pop_front().unwrap_or_else(|| {
            let why = format!("the script has no response for request {}", script.requests.len());
            Err(ModelError::new(ModelErrorKind::Configuration, why))
        })
    }

    async fn stream(
        &self,
        request: &ModelRequest,
        sink: &mut dyn DeltaSink,
    ) -> Result<ModelResponse, ModelError> {
        Ok(stream_by_word(self.request(request).await?, sink).await)
    }
}

pub(super) async fn stream_by_word(
    response: ModelResponse,
    sink: &mut dyn DeltaSink,
) -> ModelResponse {
    replay(response.parts(), &mut ByWord(sink));
    sink.flush().await;
    response
}

struct ByWord<'a>(&'a mut dyn DeltaSink);

impl DeltaSink for ByWord<'_> {
    fn push(&mut self, delta: Delta<'_>) {
        let mut split = |text: &'_ str, piece: &dyn Fn(&str) -> Delta<'_>| {
            text.split_inclusive([' ', ':']).for_each(|word| self.0.push(piece(word)));
        };
        match delta {
            Delta::Text(text) => split(text, &|word| Delta::Text(word)),
            Delta::Reasoning(text) => split(text, &|word| Delta::Reasoning(word)),
            Delta::CallArguments { call, text } => {
                split(text, &|word| Delta::call_arguments(call, word));
            }
            Delta::CallStart { .. } => self.0.push(delta),
        }
    }
}
