use std::error::Error;
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

/// Why a model gave no response.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(transparent)]
pub struct ModelError(Box<Inner>);

#[derive(Debug, Clone, Serialize, Deserialize)]
struct Inner {
    kind: ModelErrorKind,
    message: String,
    status: Option<u16>,
    request_id: Option<String>,
    retry_after: Option<Duration>,
    #[serde(skip)]
    source: Option<Arc<dyn Error + Send + Sync>>,
    /// The server refused what the model wrote, and not the request.
    #[serde(skip)]
    is_slip: bool,
    /// All that the server said against the request, in lower case, if it can be sent again.
    #[cfg(feature = "providers")]
    #[serde(skip)]
    complaint: Option<Box<str>>,
}

/// The cause of a [`ModelError`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum ModelErrorKind {
    /// The key is missing, wrong or not allowed to do this.
    Authentication,
    /// Too many requests, or the quota is used up.
    RateLimit,
    /// The conversation does not fit the model's context.
    ContextTooLong,
    /// The model or a safety filter declined to answer.
    Refusal,
    /// The provider rejected the request.
    BadRequest,
    /// The provider failed.
    Server,
    /// The connection failed, timed out or closed before the response was complete.
    Network,
    /// The response could not be read, or is over the size limit.
    InvalidResponse,
    /// The model is set up wrongly; nothing was sent.
    Configuration,
}

impl ModelError {
    /// An error of `kind`.
    pub fn new(kind: ModelErrorKind, message: impl Into<String>) -> Self {
        Self(Box::new(Inner {
            kind,
            message: message.into(),
            status: None,
            request_id: None,
            retry_after: None,
            source: None,
            is_slip: false,
            #[cfg(feature = "providers")]
            complaint: None,
        }))
    }

    #[cfg(feature = "providers")]
    pub(crate) fn with_message(mut self, message: String) -> Self {
        self.0.message = message;
        self
    }

    #[cfg(feature = "providers")]
    pub(crate) fn into_slip(mut self) -> Self {
        self.0.is_slip = true;
        self
    }

    #[cfg(feature = "providers")]
    pub(crate) fn with_complaint(mut self, complaint: Option<String>) -> Self {
        self.0.complaint = complaint.map(Into::into);
        self
    }

    #[cfg(feature = "providers")]
    pub(crate) fn complaint(&self) -> Option<&str> {
        self.0.complaint.as_deref()
    }

    pub(crate) fn is_slip(&self) -> bool {
        self.0.is_slip
    }

    /// Whether the model may have worked on the request.
    pub(crate) fn may_be_billed(&self) -> bool {
        use ModelErrorKind::{InvalidResponse, Network, Refusal};
        matches!(self.kind(), Network | InvalidResponse | Refusal)
            || matches!(self.status(), Some(200..300 | 408 | 504))
            || self.is_slip()
    }

    /// Sets the HTTP status.
    #[must_use]
    pub fn with_status(mut self, status: u16) -> Self {
        self.0.status = Some(status);
        self
    }

    /// Sets the provider's id for the request.
    #[must_use]
    pub fn with_request_id(mut self, id: impl Into<String>) -> Self {
        self.0.request_id = Some(id.into());
        self
    }

    /// Sets how long the provider asked us to wait.
    #[must_use]
    pub fn with_retry_after(mut self, delay: Duration) -> Self {
        self.0.retry_after = Some(delay);
        self
    }

    /// Sets the underlying error.
    #[must_use]
    pub fn with_source(mut self, source: impl Error + Send + Sync + 'static) -> Self {
        self.0.source = Some(Arc::new(source));
        self
    }

    /// The cause.
    pub fn kind(&self) -> ModelErrorKind {
        self.0.kind
    }

    /// The provider's message, or ours if it sent none.
    pub fn message(&self) -> &str {
        &self.0.message
    }

    /// The HTTP status; 200 for an error inside a stream.
    pub fn status(&self) -> Option<u16> {
        self.0.status
    }

    /// The provider's id for the request, for its support.
    pub fn request_id(&self) -> Option<&str> {
        self.0.request_id.as_deref()
    }

    /// How long the provider asked us to wait.
    pub fn retry_after(&self) -> Option<Duration> {
        self.0.retry_after
    }
}

impl fmt::Display for ModelError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self.kind() {
            ModelErrorKind::Authentication => "authentication failed",
            ModelErrorKind::RateLimit => "rate limited",
            ModelErrorKind::ContextTooLong => "the context is too long",
            ModelErrorKind::Refusal => "the model refused",
            ModelErrorKind::BadRequest => "the provider rejected the request",
            ModelErrorKind::Server => "the provider failed",
            ModelErrorKind::Network => "the connection failed",
            ModelErrorKind::InvalidResponse => "the response is unusable",
            ModelErrorKind::Configuration => "the model is not set up",
        })?;
        if let Some(status) = self.status() {
            write!(f, " (HTTP {status})")?;
        }
        write!(f, ": {}", self.message())?;
        self.request_id().map_or(Ok(()), |id| write!(f, " (request {id})"))
    }
}

impl Error for ModelError {
    fn source(&self) -> Option<&(dyn Error + 'static)> {
        self.0.source.as_deref().map(|source| source as _)
    }
}
