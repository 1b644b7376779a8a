use std::any::TypeId;
use std::sync::Arc;

use schemars::JsonSchema;
use serde::de::DeserializeOwned;
use serde_json::Value;

use super::{Hints, ToolError, TypedTool};
use crate::message::CallId;
use crate::schema;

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
        let decoded = match TypeId::of::<A>() == TypeId::of::<Value>() {
            true => schema::decode_part(&self.arguments, &self.arguments),
            false => schema::decode(&self.arguments),
        };
        decoded.map_err(ToolError::invalid_arguments)
    }
}
