use std::fmt;
use std::sync::Arc;

use async_trait::async_trait;
use futures_util::future::BoxFuture;

use super::scripted::stream_by_word;
use crate::model::{DeltaSink, Model, ModelError, ModelErrorKind, ModelRequest, ModelResponse};
use crate::tool::{HookResult, ToolError};

type Respond =
    dyn Fn(ModelRequest) -> BoxFuture<'static, Result<ModelResponse, ToolError>> + Send + Sync;

/// A model that answers by a closure, sync or async.
///
/// ```
/// use agent_core::model::ModelResponse;
/// use agent_core::testing::FnModel;
///
/// let model = FnModel::new(|request| {
///     ModelResponse::from_text(format!("I was offered {} tools.", request.tools().len()))
/// });
/// ```
#[derive(Clone)]
pub struct FnModel {
    name: Arc<str>,
    respond: Arc<Respond>,
}

impl FnModel {
    /// A model that answers with `respond`. It may fail with a [`ModelError`] or any other error.
    pub fn new<H, M>(respond: impl Fn(ModelRequest) -> H + Send + Sync + 'static) -> Self
    where
        H: HookResult<ModelResponse, M> + 'static,
    {
        let respond = Arc::new(move |request| Box::pin(respond(request).into_answer()) as _);
        Self { name: "function".into(), respond }
    }

    /// Sets the name that steps record.
    #[must_use]
    pub fn named(self, name: &str) -> Self {
        Self { name: name.into(), ..self }
    }
}

#[async_trait]
impl Model for FnModel {
    fn name(&self) -> &str {
        &self.name
    }

    async fn request(&self, request: &ModelRequest) -> Result<ModelResponse, ModelError> {
        (self.respond)(request.clone()).await.map_err(|error| {
            let other = || ModelError::new(ModelErrorKind::Server, error.message());
            error.downcast_ref().cloned().unwrap_or_else(other)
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

impl fmt::Debug for FnModel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("FnModel").field("name", &self.name).finish_non_exhaustive()
    }
}
