use std::error::Error;
use std::fmt;
use std::sync::Arc;

/// Why a tool, a toolset, an agent or a key for seals is not valid.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct BuildError(Arc<str>);

impl BuildError {
    pub(crate) fn new(message: impl Into<Arc<str>>) -> Self {
        Self(message.into())
    }
}

impl fmt::Display for BuildError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl Error for BuildError {}
