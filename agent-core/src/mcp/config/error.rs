use std::fmt;
use std::path::{Path, PathBuf};

use jsonc_parser::common::Ranged;
use jsonc_parser::errors::{ParseError, ParseErrorKind};

/// Why an [`McpConfig`](super::McpConfig) cannot be loaded. It never quotes a value.
#[derive(Debug, Clone)]
pub struct McpConfigError {
    file: Option<PathBuf>,
    line: Option<usize>,
    server: Option<String>,
    cause: String,
}

impl McpConfigError {
    /// The file, unless the config was given as bytes.
    pub fn file(&self) -> Option<&Path> {
        self.file.as_deref()
    }

    /// The line, from 1, if the cause is on one.
    pub fn line(&self) -> Option<usize> {
        self.line
    }

    /// The server's name, if the cause is in its entry.
    pub fn server(&self) -> Option<&str> {
        self.server.as_deref()
    }
}

impl fmt::Display for McpConfigError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("MCP config")?;
        if let Some(file) = &self.file {
            write!(f, " {}", file.display())?;
        }
        if let Some(line) = self.line {
            write!(f, ", line {line}")?;
        }
        if let Some(server) = &self.server {
            write!(f, ", server `{}`", server.escape_debug())?;
        }
        write!(f, ": {}", self.cause)
    }
}

impl std::error::Error for McpConfigError {}

/// An [`McpConfigError`] that does not yet know its file.
pub(super) struct Flaw {
    offset: Option<usize>,
    server: Option<String>,
    pub(super) cause: String,
}

impl Flaw {
    pub(super) fn new(cause: impl Into<String>) -> Self {
        Self { offset: None, server: None, cause: cause.into() }
    }

    pub(super) fn at(node: &impl Ranged, cause: impl Into<String>) -> Self {
        Self { offset: Some(node.start()), ..Self::new(cause) }
    }

    pub(super) fn syntax(error: &ParseError, text: &str) -> Self {
        let offset = error.range().start;
        let rest = text.get(offset..).unwrap_or_default();
        let what = match error.kind() {
            _ if rest.starts_with(['“', '”', '‘', '’']) => {
                "use straight quotes, not curly ones".into()
            }
            // The parser's own words may quote the text.
            ParseErrorKind::String(_) => {
                r"a string is not closed or has a wrong escape (write `\\` for `\`)".into()
            }
            kind => kind.to_string().to_lowercase(),
        };
        let cause = format!("invalid JSON at column {}: {what}", error.column_display());
        Self { offset: Some(offset), ..Self::new(cause) }
    }

    pub(super) fn of_server(self, name: &str) -> Self {
        Self { server: Some(name.to_owned()), ..self }
    }

    pub(super) fn located(self, file: Option<&Path>, text: &str) -> McpConfigError {
        let line = self.offset.map(|offset| line_at(text.as_bytes(), offset));
        McpConfigError {
            file: file.map(Path::to_owned),
            line,
            server: self.server,
            cause: self.cause,
        }
    }
}

pub(super) fn line_at(text: &[u8], offset: usize) -> usize {
    1 + text.iter().take(offset).filter(|&&byte| byte == b'\n').count()
}
