use std::any::TypeId;
use std::sync::Arc;

use schemars::JsonSchema;
use serde::de::DeserializeOwned;
use serde_json::Value;

use super::{AnyCall, Declared, Hints, ToolCalls, ToolError, TypedTool};
use crate::message::CallId;
use crate::schema;

/// A call whose arguments passed its tool's schema, as approval rules and middleware see it.
#[derive(Debug, Clone)]
pub struct Call {
    pub(crate) id: CallId,
    pub(crate) name: Arc<str>,
    pub(crate) arguments: Arc<Value>,
    pub(crate) hints: Hints,
    pub(crate) declared: Arc<Declared>,
    /// For middleware, what the tool was called where that was attached.
    pub(crate) local_name: Option<Arc<str>>,
    /// A person approved these arguments.
    pub(crate) reviewed: bool,
    /// A person gave its arguments.
    pub(crate) edited: bool,
}

impl Call {
    /// The call's id.
    pub fn id(&self) -> &CallId {
        &self.id
    }

    /// The tool's name, as the model knows it.
    ///
    /// If the tool was renamed after a rule was attached, that rule is asked a second time, with
    /// the name that the tool had then.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The name that the tool was made with, before any prefix or rename.
    pub fn declared_name(&self) -> &str {
        &self.declared.name
    }

    /// The arguments.
    pub fn arguments(&self) -> &Value {
        &self.arguments
    }

    /// Whether this calls the tool `T`, under whatever prefix or name.
    ///
    /// ```
    /// use agent_core::prelude::*;
    ///
    /// /// Send money.
    /// #[plain_tool]
    /// async fn pay(cents: u32) {}
    ///
    /// let tools = tools![pay].prefixed("bank_").approval(|_: RunContext, call| call.is::<pay>());
    /// ```
    pub fn is<T: TypedTool>(&self) -> bool {
        let is_under = |name: &str| self.declared.is::<T>(name);
        is_under(&self.name) || self.local_name.as_deref().is_some_and(is_under)
    }

    /// The call as a variant of `E`; `None` if it is no valid call of one of `E`'s tools.
    pub fn typed<E: ToolCalls>(&self) -> Option<E> {
        E::from_call(self)
    }

    /// The arguments, if this [is](Self::is) a call of `T`.
    pub fn args<T: TypedTool>(&self) -> Option<T::Args> {
        self.is::<T>().then(|| self.decode().ok())?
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

impl AnyCall for Call {
    fn typed_args<T: TypedTool>(&self) -> Option<T::Args> {
        self.args::<T>()
    }
}
