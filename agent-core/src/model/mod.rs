//! The [`Model`] trait, and the requests and responses that pass through it.

mod delta;
mod error;
mod flaw;
mod request;
mod response;
mod settings;
mod spec;
mod tool_name;

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use async_trait::async_trait;

pub(crate) use delta::replay;
pub use delta::{Delta, DeltaSink};
pub use error::{ModelError, ModelErrorKind};
pub(crate) use flaw::Flaw;
pub(crate) use request::{Instructions, Meter};
pub use request::{ModelRequest, ToolChoice};
pub use response::{FinishReason, ModelResponse};
pub use settings::{ModelSettings, ReasoningEffort};
pub use spec::ToolSpec;
pub(crate) use spec::ToolSpecs;
pub use tool_name::ToolName;

/// While set, the built-in providers refuse to send anything. Tests set it.
pub(crate) static REAL_REQUESTS_BLOCKED: AtomicBool = AtomicBool::new(false);

/// A language model.
///
/// ```
/// use agent_core::async_trait;
/// use agent_core::model::{Model, ModelError, ModelRequest, ModelResponse};
///
/// struct Echo;
///
/// #[async_trait]
/// impl Model for Echo {
///     fn name(&self) -> &str {
///         "echo"
///     }
///
///     async fn request(&self, request: &ModelRequest) -> Result<ModelResponse, ModelError> {
///         let said = request.messages().last().map(|message| message.text());
///         Ok(ModelResponse::from_text(said.unwrap_or_default()))
///     }
/// }
/// ```
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a model",
    label = "not a model",
    note = "for a model by its name, write `from_name(\"openai:gpt-5\")?`, from the module `provider`",
    note = "if this is a `Result`, add `?`; if it is a reference, give a clone"
)]
#[async_trait]
pub trait Model: Send + Sync + 'static {
    /// The model's name, such as `gpt-5`.
    fn name(&self) -> &str;

    /// Who serves the model, such as `openai`.
    fn provider(&self) -> &str {
        "custom"
    }

    /// The models that it passes requests on to, if it is only a way to choose among them. Limits on
    /// cost allow for the dearest, and compaction for the smallest window.
    fn candidates(&self) -> Vec<Arc<dyn Model>> {
        Vec::new()
    }

    /// Answers a request.
    async fn request(&self, request: &ModelRequest) -> Result<ModelResponse, ModelError>;

    /// Answers a request, and gives `sink` each piece of the answer as it arrives.
    ///
    /// By default the pieces all arrive at the end.
    async fn stream(
        &self,
        request: &ModelRequest,
        sink: &mut dyn DeltaSink,
    ) -> Result<ModelResponse, ModelError> {
        let response = self.request(request).await?;
        replay(response.parts(), sink);
        sink.flush().await;
        Ok(response)
    }
}

macro_rules! forward_model {
    ($($pointer:ident),*) => {$(
        // Written as `async_trait` expands it, so that the future is not boxed a second time.
        impl<M: Model + ?Sized> Model for $pointer<M> {
            fn name(&self) -> &str {
                (**self).name()
            }

            fn provider(&self) -> &str {
                (**self).provider()
            }

            fn candidates(&self) -> Vec<Arc<dyn Model>> {
                (**self).candidates()
            }

            fn request<'a: 'f, 'b: 'f, 'f>(&'a self, request: &'b ModelRequest) -> Answer<'f> {
                (**self).request(request)
            }

            fn stream<'a: 'f, 'b: 'f, 'c: 'f, 'f>(
                &'a self,
                request: &'b ModelRequest,
                sink: &'c mut dyn DeltaSink,
            ) -> Answer<'f> {
                (**self).stream(request, sink)
            }
        }
    )*};
}

type Answer<'a> = futures_util::future::BoxFuture<'a, Result<ModelResponse, ModelError>>;

forward_model!(Arc, Box);

/// The provider and the name of each model that may answer for `model`.
pub(crate) fn answerers(model: &dyn Model) -> Vec<(String, String)> {
    match model.candidates().as_slice() {
        [] => vec![(model.provider().into(), model.name().into())],
        candidates => candidates.iter().flat_map(|candidate| answerers(&**candidate)).collect(),
    }
}

impl fmt::Debug for dyn Model {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.provider(), self.name())
    }
}
