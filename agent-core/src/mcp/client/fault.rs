//! Putting failures into words.

use std::error::Error;
use std::time::Duration;

use rmcp::service::{ClientInitializeError, ServiceError};
use rmcp::transport::DynamicTransportError;

use super::Settings;
use super::http::HttpError;
use super::process::{Ending, LAST_WORDS, Process};
use super::settings::Target;
use crate::mcp::{McpError, McpErrorKind};
use crate::message::prefix;
use crate::tool::lock;

const SHOWN_BYTES: usize = 2000;
const SHOWN_JUNK_BYTES: usize = 200;

/// A failure, before it is known which server's it is.
pub(super) enum Fault {
    Setup(String),
    Closed,
    Unreachable(String),
    Unauthorized,
    /// The server does not know the session, so it did not act on the request.
    SessionExpired,
    TooLarge,
    Timeout {
        doing: &'static str,
        setting: &'static str,
        limit: Duration,
    },
    /// It answered with a JSON-RPC error.
    Refused {
        code: i32,
        message: String,
    },
    Protocol(String),
}

impl From<ServiceError> for Fault {
    fn from(error: ServiceError) -> Self {
        match error {
            ServiceError::McpError(error) => error.into(),
            ServiceError::TransportSend(error) => error.into(),
            ServiceError::TransportClosed => Self::Closed,
            other => Self::Protocol(format!("failed: {other}")),
        }
    }
}

impl From<rmcp::ErrorData> for Fault {
    fn from(error: rmcp::ErrorData) -> Self {
        let data = error.data.filter(|data| !data.is_null() && data != "");
        let data = data.map(|data| format!(" ({data})")).unwrap_or_default();
        Self::Refused { code: error.code.0, message: format!("{}{data}", error.message) }
    }
}

impl From<ClientInitializeError> for Fault {
    fn from(error: ClientInitializeError) -> Self {
        match error {
            ClientInitializeError::JsonRpcError(error) => error.into(),
            ClientInitializeError::TransportError { error, .. } => error.into(),
            ClientInitializeError::ConnectionClosed(_) => Self::Closed,
            other => Self::Protocol(format!("failed the handshake: {other}")),
        }
    }
}

impl From<DynamicTransportError> for Fault {
    fn from(error: DynamicTransportError) -> Self {
        let Some(error) = error.error.downcast_ref::<HttpError>() else { return Self::Closed };
        match error {
            HttpError::SessionExpired => Self::SessionExpired,
            HttpError::TransportChannelClosed => Self::Closed,
            HttpError::ResponseBodyTooLarge { .. } => Self::TooLarge,
            HttpError::AuthRequired(_) | HttpError::InsufficientScope(_) => Self::Unauthorized,
            HttpError::Client(error) => Self::Unreachable(root_cause(error).to_string()),
            HttpError::ReservedHeaderConflict(name) => {
                Self::Setup(format!("the header `{name}` belongs to the protocol"))
            }
            HttpError::UnexpectedServerResponse(text) if text.starts_with("HTTP 401") => {
                Self::Unauthorized
            }
            HttpError::UnexpectedServerResponse(text) => Self::Protocol(format!("answered {text}")),
            HttpError::UnexpectedContentType(found) => {
                let found = found.as_deref().unwrap_or("no content type");
                Self::Protocol(format!("answered with {found}, which is not MCP; check its URL"))
            }
            other => Self::Protocol(format!("failed: {other}")),
        }
    }
}

pub(super) fn root_cause<'a>(error: &'a (dyn Error + 'static)) -> &'a (dyn Error + 'static) {
    std::iter::successors(Some(error), |&error| error.source()).last().unwrap_or(error)
}

impl Fault {
    pub(super) async fn into_error(
        self,
        settings: &Settings,
        process: Option<&Process>,
    ) -> McpError {
        let mut fault = self;
        if let (Self::Closed, Some(process)) = (&fault, process) {
            if process.overflowed.get().is_some() {
                fault = Self::TooLarge;
            } else {
                let _ = tokio::time::timeout(3 * LAST_WORDS, process.exited.cancelled()).await;
            }
        }
        let (kind, cause) = fault.describe(settings, process);
        let mut cause = prefix(&settings.redact(&cause), SHOWN_BYTES).trim_end().to_owned();
        let junk = process.and_then(|process| lock(&process.junk).clone());
        if let Some(junk) = junk.filter(|_| kind != McpErrorKind::Protocol) {
            let junk = settings.redact(&junk);
            cause += "\nIt wrote to stdout a line that is not MCP: ";
            cause += prefix(&junk, SHOWN_JUNK_BYTES);
        }
        McpError::new(&settings.name, kind, cause, stderr_tail(settings, process))
    }

    fn describe(self, settings: &Settings, process: Option<&Process>) -> (McpErrorKind, String) {
        use McpErrorKind::{Authentication, Configuration, Connection, Protocol, Timeout};

        match self {
            Self::Setup(why) => (Configuration, format!("cannot be started: {why}")),
            Self::Closed => match process.and_then(|process| process.ending.get()) {
                Some(Ending::Exited(status)) => (Connection, format!("ended ({status})")),
                Some(Ending::Killed) => (Connection, "did not end, and was killed".into()),
                _ => (Connection, "closed the connection".into()),
            },
            Self::Unreachable(why) => match &settings.target {
                Target::Http(at) => {
                    (Connection, format!("cannot be reached at {}: {why}", at.origin()))
                }
                Target::Stdio(_) => (Connection, format!("cannot be reached: {why}")),
            },
            Self::Unauthorized => {
                (Authentication, "refused access: check its `Authorization` header".into())
            }
            Self::SessionExpired => (Connection, "forgot its session (HTTP 404)".into()),
            Self::TooLarge => {
                let limit = settings.max_message_bytes;
                (Protocol, format!("sent a message larger than `max_message_bytes`, {limit}"))
            }
            Self::Timeout { doing, setting, limit } => {
                (Timeout, format!("did not {doing} within `{setting}`, {limit:?}"))
            }
            Self::Refused { code, message } => {
                (Protocol, format!("answered with error {code}: {message}"))
            }
            Self::Protocol(what) => (Protocol, what),
        }
    }
}

/// Secrets go first: the cut could leave part of one.
fn stderr_tail(settings: &Settings, process: Option<&Process>) -> String {
    let text = settings.redact(&process.map(Process::stderr).unwrap_or_default());
    let text = text.trim();
    match prefix(text, text.len().saturating_sub(SHOWN_BYTES)).len() {
        0 => text.to_owned(),
        cut => format!("…{}", &text[cut..]),
    }
}
