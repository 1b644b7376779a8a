use std::any::TypeId;
use std::sync::Arc;

use schemars::JsonSchema;
use serde::de::DeserializeOwned;
use serde_json::Value;

use super::ToolError;
use crate::message::CallId;
use crate::schema;

/// The name and types of a tool. The attributes implement it for the tool's name, so that its
/// calls can be read back with their types.
pub trait TypedTool {
    /// The name that the tool was declared with.
    const NAME: &'static str;
    /// The argument object.
    type Args: DeserializeOwned + JsonSchema + 'static;
    /// What the tool gives when it succeeds.
    type Output;
}

/// The argument object of a tool: `Args<transfer>` has a field for each parameter of `transfer`.
pub type Args<T> = <T as TypedTool>::Args;

/// A call whose arguments passed its tool's schema, as approval rules and middleware see it.
#[derive(Debug, Clone)]
pub struct Call {
    pub(crate) id: CallId,
    pub(crate) name: Arc<str>,
    pub(crate) arguments: Arc<Value>,
    pub(crate) hints: Hints,
}

impl Call {
    /// The call's id.
    pub fn id(&self) -> &CallId {
        &self.id
    }

    /// The tool's name, as the model knows it.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The arguments.
    pub fn arguments(&self) -> &Value {
        &self.arguments
    }

    /// The arguments, if this calls the tool `T` by its declared name.
    ///
    /// A prefix or a rename makes this `None`. A rule that must hold under any name belongs on
    /// the [tool](super::Tool::approval).
    pub fn args<T: TypedTool>(&self) -> Option<T::Args> {
        (self.name() == T::NAME).then(|| self.decode().ok())?
    }

    /// What the tool says about itself.
    pub fn hints(&self) -> Hints {
        self.hints
    }

    /// The same call with other arguments, for [`Next::run`](super::Next::run).
    #[must_use]
    pub fn with_arguments(self, arguments: Value) -> Self {
        Self { arguments: Arc::new(arguments), ..self }
    }

    pub(crate) fn decode<A: DeserializeOwned + JsonSchema + 'static>(
        &self,
    ) -> Result<A, ToolError> {
        // An erased tool's hooks take the arguments as they are, whatever type they were made for.
        if TypeId::of::<A>() == TypeId::of::<Value>() {
            return A::deserialize(self.arguments()).map_err(ToolError::invalid_arguments);
        }
        schema::decode(&self.arguments).map_err(ToolError::invalid_arguments)
    }
}

/// What a tool says about its effects; `None` where it says nothing.
///
/// Hints are for approval rules and MCP clients to read. They change nothing by themselves, since
/// they may come from a server that is not trusted.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Hints {
    read_only: Option<bool>,
    destructive: Option<bool>,
    idempotent: Option<bool>,
}

impl Hints {
    /// No hints.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets [`read_only`](Self::read_only).
    #[must_use]
    pub fn with_read_only(self, value: impl Into<Option<bool>>) -> Self {
        Self { read_only: value.into(), ..self }
    }

    /// Sets [`destructive`](Self::destructive).
    #[must_use]
    pub fn with_destructive(self, value: impl Into<Option<bool>>) -> Self {
        Self { destructive: value.into(), ..self }
    }

    /// Sets [`idempotent`](Self::idempotent).
    #[must_use]
    pub fn with_idempotent(self, value: impl Into<Option<bool>>) -> Self {
        Self { idempotent: value.into(), ..self }
    }

    /// Whether the tool changes nothing.
    pub fn read_only(&self) -> Option<bool> {
        self.read_only
    }

    /// Whether the tool may delete or overwrite.
    pub fn destructive(&self) -> Option<bool> {
        self.destructive
    }

    /// Whether repeating a call has no further effect.
    pub fn idempotent(&self) -> Option<bool> {
        self.idempotent
    }
}
