use std::{fmt, io};

use crate::tool::ToolError;

/// Why a tool does not do what it was asked, in words for the model.
#[derive(Debug)]
pub(super) enum Refusal {
    /// The file is not as the model has seen it.
    Outdated(String),
    Other(String),
}

impl Refusal {
    pub(super) fn new(message: impl Into<String>) -> Self {
        Self::Other(message.into())
    }

    pub(super) fn io(path: impl fmt::Display, error: &io::Error) -> Self {
        Self::new(match error.kind() {
            io::ErrorKind::NotFound => format!("`{path}` does not exist."),
            _ => format!("`{path}` cannot be used: {error}."),
        })
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (Self::Outdated(message) | Self::Other(message)) = self;
        f.write_str(message)
    }
}

impl From<Refusal> for ToolError {
    fn from(refusal: Refusal) -> Self {
        Self::feedback(refusal.to_string())
    }
}
