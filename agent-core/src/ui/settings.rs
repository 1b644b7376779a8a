use std::fmt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::pin;
use std::sync::Arc;

use futures_util::{Stream, StreamExt as _};
use serde_json::Value;

use super::attachment::AllowUrl;
use super::body::Body;
use super::error::ChatError;
use super::request::{ChatRequest, Reach};
use crate::run::{RunError, Snapshot};
use crate::tool::ToolError;

type Show<I, O = String> = Arc<dyn Fn(&I) -> Option<O> + Send + Sync>;

/// What a back end takes from the browser, and shows it. Each setter is that of
/// [`Chat`](crate::ui::Chat), with the same default.
#[derive(Clone)]
#[must_use]
pub struct Settings {
    pub(super) reach: Reach,
    pub(super) allow_url: Arc<AllowUrl>,
    pub(super) max_request_bytes: usize,
    pub(super) max_request_parts: usize,
    pub(super) tool_errors: Show<ToolError>,
    pub(super) run_errors: Show<RunError>,
    pub(super) metadata: Show<Snapshot, Value>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            reach: Reach::LastMessage,
            allow_url: Arc::new(|_| false),
            max_request_bytes: 8 << 20,
            max_request_parts: 20_000,
            tool_errors: Arc::new(|_| None),
            run_errors: Arc::new(|_| None),
            metadata: Arc::new(|_| None),
        }
    }
}

impl Settings {
    /// Limits what is kept of a request.
    pub fn max_request_bytes(self, limit: usize) -> Self {
        Self { max_request_bytes: limit, ..self }
    }

    /// Takes attachments at the URLs that `allow` accepts.
    pub fn allow_file_urls(self, allow: impl Fn(&str) -> bool + Send + Sync + 'static) -> Self {
        Self { allow_url: Arc::new(or_default(allow)), ..self }
    }

    /// Sets what the browser is shown of a call's error.
    pub fn show_tool_errors(
        self,
        show: impl Fn(&ToolError) -> Option<String> + Send + Sync + 'static,
    ) -> Self {
        Self { tool_errors: Arc::new(or_default(show)), ..self }
    }

    /// Sets what the browser is shown of an error that ends a run.
    pub fn show_run_errors(
        self,
        show: impl Fn(&RunError) -> Option<String> + Send + Sync + 'static,
    ) -> Self {
        Self { run_errors: Arc::new(or_default(show)), ..self }
    }

    /// Sets the metadata of each answer.
    pub fn message_metadata(
        self,
        describe: impl Fn(&Snapshot) -> Value + Send + Sync + 'static,
    ) -> Self {
        Self { metadata: Arc::new(or_default(move |run: &Snapshot| Some(describe(run)))), ..self }
    }

    /// Reads a body for its last message, which it may give as `message` or among `messages`.
    ///
    /// # Errors
    /// If it is over a limit, or is not what `useChat` sends.
    pub fn read(&self, bytes: &[u8]) -> Result<ChatRequest, ChatError> {
        let mut body = Body::new(self.max_request_bytes);
        body.push(bytes)?;
        ChatRequest::parse(&body.finish(), self.reach, self.max_request_parts)
    }

    /// [Reads](Self::read) a body as it arrives.
    ///
    /// # Errors
    /// As for `read`, or if `pieces` fails.
    pub async fn read_stream<B: AsRef<[u8]>, E>(
        &self,
        pieces: impl Stream<Item = Result<B, E>>,
    ) -> Result<ChatRequest, ChatError> {
        let (mut pieces, mut body) = (pin!(pieces), Body::new(self.max_request_bytes));
        while let Some(piece) = pieces.next().await {
            body.push(piece.map_err(|_| ChatError::malformed("it was cut short"))?.as_ref())?;
        }
        ChatRequest::parse(&body.finish(), self.reach, self.max_request_parts)
    }
}

/// Makes a function that panics fail closed.
fn or_default<I: ?Sized, T: Default>(function: impl Fn(&I) -> T) -> impl Fn(&I) -> T {
    move |input| catch_unwind(AssertUnwindSafe(|| function(input))).unwrap_or_default()
}

impl fmt::Debug for Settings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut settings = f.debug_struct("Settings");
        settings.field("max_request_bytes", &self.max_request_bytes).finish_non_exhaustive()
    }
}
