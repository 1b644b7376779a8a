use std::borrow::Cow;
use std::fmt;
use std::sync::Arc;

use serde::de::IgnoredAny;
use serde::{Deserialize, Serialize};

use super::{Cache, Content, ProviderData, ResultMark, prefix};

/// How much of unreadable arguments a provider is sent.
const REPLAYED_BYTES: usize = 4 << 10;
/// The longest arguments of a refused call that are kept whole.
const LONGEST_REFUSED_ARGUMENTS: usize = 32 << 10;
/// Twice the longest name that a tool can have.
const LONGEST_REFUSED_NAME: usize = 256;

/// The id of one tool call. Within a run, no two calls share one.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct CallId(Arc<str>);

impl CallId {
    /// The id as text.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl From<&str> for CallId {
    fn from(id: &str) -> Self {
        Self(id.into())
    }
}

impl From<String> for CallId {
    fn from(id: String) -> Self {
        Self(id.into())
    }
}

impl From<&CallId> for CallId {
    fn from(id: &CallId) -> Self {
        id.clone()
    }
}

impl PartialEq<str> for CallId {
    fn eq(&self, other: &str) -> bool {
        self.as_str() == other
    }
}

impl fmt::Display for CallId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl fmt::Debug for CallId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// A model's request to run a tool. Nothing about it has been checked.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct ToolCall {
    pub(crate) id: CallId,
    pub(crate) name: Arc<str>,
    pub(crate) arguments: Arc<str>,
    /// The run refused to read the arguments, so no provider should be sent them whole.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(crate) unreadable: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    provider_data: Option<Arc<ProviderData>>,
}

impl ToolCall {
    /// A call as a model made it. `id` may be empty: the run then assigns one.
    pub fn new(
        id: impl Into<CallId>,
        name: impl Into<Arc<str>>,
        arguments: impl Into<Arc<str>>,
    ) -> Self {
        Self {
            id: id.into(),
            name: name.into(),
            arguments: arguments.into(),
            unreadable: false,
            provider_data: None,
        }
    }

    /// Attaches what the provider wants back with this call.
    #[must_use]
    pub fn with_provider_data(mut self, data: ProviderData) -> Self {
        self.provider_data = Some(Arc::new(data));
        self
    }

    /// The call's id.
    pub fn id(&self) -> &CallId {
        &self.id
    }

    /// The tool's name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The argument text, which need not be JSON.
    pub fn arguments(&self) -> &str {
        &self.arguments
    }

    /// The arguments as the text of a JSON object, to send the call back to a provider.
    ///
    /// Providers refuse a history with broken arguments, so any other text is wrapped in an
    /// object, and cut to its first 4 KiB.
    pub fn replay_arguments(&self) -> Cow<'_, str> {
        let text = self.arguments.trim();
        if text.is_empty() {
            return "{}".into();
        }
        let readable = !self.unreadable
            && text.starts_with('{')
            && serde_json::from_str::<IgnoredAny>(text).is_ok();
        if readable {
            return text.into();
        }
        serde_json::json!({ "invalid_arguments": prefix(text, REPLAYED_BYTES) }).to_string().into()
    }

    /// What the provider wants back with this call.
    pub fn provider_data(&self) -> Option<&ProviderData> {
        self.provider_data.as_deref()
    }

    /// Cuts a call that will never run, which every later request and snapshot would carry whole.
    pub(crate) fn shorten_refused(&mut self) {
        if self.name.len() > LONGEST_REFUSED_NAME {
            self.name = prefix(&self.name, LONGEST_REFUSED_NAME).into();
        }
        if self.arguments.len() > LONGEST_REFUSED_ARGUMENTS {
            self.arguments = prefix(self.arguments.trim(), REPLAYED_BYTES).into();
            self.unreadable = true;
        }
    }
}

/// How a call ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum ResultStatus {
    /// The tool ran and gave a result.
    Success,
    /// The call was invalid, or the tool failed.
    Error,
    /// A rule or a reviewer denied the call. It did not run.
    Denied,
    /// The call did not run, because the run ended or went on without it.
    Skipped,
    /// The call was interrupted while it ran. It may or may not have taken effect.
    Unknown,
}

/// Opens the result of a call whose arguments were edited. They follow, and then a full stop.
pub(crate) const EDIT_NOTE: &str = "A reviewer changed this call's arguments to ";

/// The answer to a [`ToolCall`], as the model sees it.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct ToolResult {
    call_id: CallId,
    name: Arc<str>,
    status: ResultStatus,
    pub(crate) content: Arc<[Content]>,
    /// What `content` is only a part of. No provider is sent this; the model can ask for it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) whole: Option<Arc<[Content]>>,
    /// It defines the tools that a search found, which a provider may load in its own way.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(crate) loads_tools: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) mark: Option<Arc<ResultMark>>,
    /// Where providers keep the tools that it loads.
    #[serde(skip)]
    pub(crate) cache: Cache,
}

impl ToolResult {
    /// The answer to `call`.
    pub fn new(call: &ToolCall, status: ResultStatus, content: impl Into<Arc<[Content]>>) -> Self {
        let (call_id, name, content) = (call.id.clone(), call.name.clone(), content.into());
        Self {
            call_id,
            name,
            status,
            content,
            whole: None,
            loads_tools: false,
            mark: None,
            cache: Cache::default(),
        }
    }

    /// The same answer, for `call`.
    pub(super) fn moved_to(&self, call: &ToolCall) -> Self {
        Self { call_id: call.id.clone(), name: call.name.clone(), ..self.clone() }
    }

    /// The content before it was offloaded.
    pub(crate) fn whole(&self) -> &Arc<[Content]> {
        self.whole.as_ref().unwrap_or(&self.content)
    }

    /// The id of the call that this answers.
    pub fn call_id(&self) -> &CallId {
        &self.call_id
    }

    /// The tool's name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// How the call ended.
    pub fn status(&self) -> ResultStatus {
        self.status
    }

    /// Whether the call ended in anything but success.
    pub fn is_error(&self) -> bool {
        self.status != ResultStatus::Success
    }

    /// What the model sees.
    pub fn content(&self) -> &[Content] {
        &self.content
    }

    /// The text and JSON of the content, a line for each piece.
    pub fn text(&self) -> String {
        Content::join_text(&self.content)
    }
}

impl fmt::Debug for ToolResult {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ToolResult")
            .field("call_id", &self.call_id)
            .field("name", &self.name)
            .field("status", &self.status)
            .field("content", &self.content)
            .finish()
    }
}
