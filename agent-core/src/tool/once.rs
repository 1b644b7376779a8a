//! Business keys, and where they are kept across runs.

use std::sync::Arc;

use async_trait::async_trait;
use serde_json::Value;

use super::{ToolError, ToolOutput};

/// What a [`once`](super::Tool::once) function answers with. Anything that is `Display` stands
/// for one.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct OnceKey(pub(crate) String);

/// Keeps the keys of [`once`](super::Tool::once) tools across runs. The crate `agent-store` has one
/// that lives in its database.
///
/// A key is free, held by a call whose outcome is unknown, or held with that call's result. If a
/// method fails, the run ends with a snapshot, and no call starts without its claim.
#[async_trait]
pub trait OnceLedger: Send + Sync + 'static {
    /// Who holds the key of `call`, if anyone does.
    async fn look_up(&self, call: &OnceCall) -> Result<Option<OnceHolder>, ToolError>;

    /// Gives the key to `call` if it is free, and then answers `None`; else as
    /// [`look_up`](Self::look_up). This must be atomic, and durable when it returns. Name the holder
    /// even if it has the idempotency key of `call`: that can be another resumption of its run.
    async fn claim(&self, call: &OnceCall) -> Result<Option<OnceHolder>, ToolError>;

    /// Stores the result of `call`, if that still holds its key.
    async fn finish(&self, call: &OnceCall, result: &ToolOutput) -> Result<(), ToolError>;

    /// Frees the key if `call` holds it, because that is known not to have taken effect.
    async fn release(&self, call: &OnceCall) -> Result<(), ToolError>;
}

#[async_trait]
impl<L: OnceLedger + ?Sized> OnceLedger for Arc<L> {
    async fn look_up(&self, call: &OnceCall) -> Result<Option<OnceHolder>, ToolError> {
        L::look_up(self, call).await
    }

    async fn claim(&self, call: &OnceCall) -> Result<Option<OnceHolder>, ToolError> {
        L::claim(self, call).await
    }

    async fn finish(&self, call: &OnceCall, result: &ToolOutput) -> Result<(), ToolError> {
        L::finish(self, call, result).await
    }

    async fn release(&self, call: &OnceCall) -> Result<(), ToolError> {
        L::release(self, call).await
    }
}

/// A call that has a business key, as a [`OnceLedger`] sees it.
#[derive(Debug, Clone)]
pub struct OnceCall {
    pub(crate) tool: String,
    pub(crate) key: String,
    pub(crate) idempotency_key: String,
    pub(crate) arguments: Arc<Value>,
}

impl OnceCall {
    /// The name that the tool was made with. Each tool has keys of its own.
    pub fn tool(&self) -> &str {
        &self.tool
    }

    /// The business key.
    pub fn key(&self) -> &str {
        &self.key
    }

    /// What tells this call from all others.
    pub fn idempotency_key(&self) -> &str {
        &self.idempotency_key
    }

    /// The arguments.
    pub fn arguments(&self) -> &Value {
        &self.arguments
    }
}

/// The call that holds a business key.
#[derive(Debug, Clone)]
pub struct OnceHolder {
    pub(crate) idempotency_key: String,
    pub(crate) arguments: Arc<Value>,
    pub(crate) result: Option<ToolOutput>,
}

impl OnceHolder {
    /// The call with this idempotency key and these arguments. It has no `result` while its outcome
    /// is unknown.
    pub fn new(
        idempotency_key: impl Into<String>,
        arguments: Value,
        result: Option<ToolOutput>,
    ) -> Self {
        Self { idempotency_key: idempotency_key.into(), arguments: Arc::new(arguments), result }
    }

    /// What tells that call from all others.
    pub fn idempotency_key(&self) -> &str {
        &self.idempotency_key
    }

    /// Its result, if that is known.
    pub fn result(&self) -> Option<&ToolOutput> {
        self.result.as_ref()
    }
}

/// What someone found out about a call whose outcome was unknown.
#[derive(Debug, Clone, PartialEq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Settlement {
    /// It took effect. Repeats get this as its result.
    Done(ToolOutput),
    /// It did not take effect, so its key is free again.
    NotDone,
}
