//! What the agent's repair hook is given, and what it gives back.

use crate::message::ToolCall;
use crate::model::{ToolSpec, ToolSpecs};
use crate::tool::ToolError;

/// A call that named no tool on offer, or whose arguments are not valid.
#[derive(Debug, Clone)]
pub struct FailedCall {
    pub(in crate::run) call: ToolCall,
    pub(in crate::run) error: ToolError,
    pub(in crate::run) tool: Option<ToolSpec>,
    pub(in crate::run) offered: ToolSpecs,
}

impl FailedCall {
    /// The call as the model made it.
    pub fn raw(&self) -> &ToolCall {
        &self.call
    }

    /// What the model would be told.
    pub fn error(&self) -> &ToolError {
        &self.error
    }

    /// The tool, with its schema; `None` if the name is unknown.
    pub fn tool(&self) -> Option<&ToolSpec> {
        self.tool.as_ref()
    }

    /// All tools on offer.
    pub fn offered(&self) -> &[ToolSpec] {
        &self.offered
    }
}

/// A call to try in the place of a [`FailedCall`].
#[derive(Debug, Clone)]
pub struct RepairedCall {
    pub(in crate::run) name: String,
    pub(in crate::run) arguments: String,
}

impl RepairedCall {
    /// A call of the tool `name`. `arguments` is JSON text, or a `serde_json::Value`.
    pub fn new(name: impl Into<String>, arguments: impl ToString) -> Self {
        Self { name: name.into(), arguments: arguments.to_string() }
    }
}
