use std::error::Error;
use std::fmt;
use std::sync::Arc;

/// What went wrong with one MCP server.
///
/// Where it fails a call or a run, [`ToolError::downcast_ref`](crate::tool::ToolError::downcast_ref)
/// finds it. Configured secrets are replaced in its text by their names.
#[derive(Debug, Clone)]
pub struct McpError(Arc<Inner>);

#[derive(Debug)]
struct Inner {
    server: String,
    kind: McpErrorKind,
    cause: String,
    stderr: String,
}

/// The kinds of [`McpError`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum McpErrorKind {
    /// The command could not be started, or the URL or a header is not valid.
    Configuration,
    /// The server cannot be reached, or it ended or closed the connection.
    Connection,
    /// The server wants credentials, or refused those that it was given.
    Authentication,
    /// The server did not answer in time.
    Timeout,
    /// The server answered with an error, or with something that is not MCP.
    Protocol,
}

impl McpError {
    pub(super) fn new(server: &str, kind: McpErrorKind, cause: String, stderr: String) -> Self {
        Self(Arc::new(Inner { server: server.to_owned(), kind, cause, stderr }))
    }

    /// The server's name.
    pub fn server(&self) -> &str {
        &self.0.server
    }

    /// The kind.
    pub fn kind(&self) -> McpErrorKind {
        self.0.kind
    }

    /// The end of what a child process wrote to its standard error, if it wrote anything.
    pub fn stderr(&self) -> Option<&str> {
        Some(self.0.stderr.as_str()).filter(|text| !text.is_empty())
    }
}

impl fmt::Display for McpError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "the MCP server `{}` {}", self.server().escape_debug(), self.0.cause)?;
        self.stderr().map_or(Ok(()), |stderr| write!(f, "\nIts stderr ends:\n{stderr}"))
    }
}

impl Error for McpError {}

/// The failures of one or more servers of an [`McpManager`](super::McpManager), in its order.
#[derive(Debug, Clone)]
pub struct McpErrors(pub(super) Vec<McpError>);

impl McpErrors {
    /// One error for each server that failed.
    pub fn errors(&self) -> &[McpError] {
        &self.0
    }
}

impl fmt::Display for McpErrors {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let [only] = self.errors() {
            return only.fmt(f);
        }
        write!(f, "{} MCP servers failed:", self.0.len())?;
        self.0
            .iter()
            .try_for_each(|error| write!(f, "\n- {}", error.to_string().replace('\n', "\n  ")))
    }
}

impl Error for McpErrors {}
