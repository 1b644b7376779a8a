use std::sync::Arc;

use super::{ModelSettings, ToolSpec, ToolSpecs};
use crate::message::{Cache, History};

/// Whether, and which, tools a model must call.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum ToolChoice {
    /// The model decides.
    #[default]
    Auto,
    /// The model must call some tool.
    Required,
    /// The model must call no tool.
    None,
    /// The model must call this tool.
    Named(String),
}

impl ToolChoice {
    /// The model must call the tool `name`.
    pub fn named(name: impl super::ToolName) -> Self {
        Self::Named(name.into())
    }
}

/// The instructions of a request, shared between the steps that have the same ones.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Instructions(Arc<(String, Cache)>);

impl Instructions {
    /// `None` for no text.
    pub(crate) fn new(text: String) -> Option<Self> {
        (!text.is_empty()).then(|| Self(Arc::new((text, Cache::default()))))
    }

    pub(crate) fn as_str(&self) -> &str {
        &self.0.0
    }

    /// Where providers keep the wire bytes of the text.
    pub(crate) fn cache(&self) -> &Cache {
        &self.0.1
    }
}

/// Everything that a model is given for one step. Cheap to clone.
#[derive(Debug, Clone)]
pub struct ModelRequest {
    pub(crate) instructions: Option<Instructions>,
    pub(crate) messages: History,
    pub(crate) tools: ToolSpecs,
    /// How many of the tools, at the end, are output tools.
    pub(crate) output_tools: usize,
    pub(crate) tool_choice: ToolChoice,
    pub(crate) output: Option<ToolSpec>,
    pub(crate) settings: ModelSettings,
    pub(crate) max_response_bytes: usize,
    /// How much of the media in tools' results is sent.
    #[cfg_attr(not(feature = "providers"), allow(dead_code, reason = "only providers read it"))]
    pub(crate) max_media_bytes: usize,
    /// Whether reasoning and calls that a server left in the text are told apart from the answer.
    #[cfg_attr(not(feature = "providers"), allow(dead_code, reason = "only providers read it"))]
    pub(crate) reads_markup: bool,
    /// Its tools include the two through which deferred tools are found and called.
    pub(crate) has_deferred_tools: bool,
    pub(crate) meter: Option<Meter>,
}

/// Under a limit on cost, pays for sending a request once more. False if the limit does not allow it.
#[derive(Clone)]
pub(crate) struct Meter(pub(crate) Arc<dyn Fn() -> bool + Send + Sync>);

impl std::fmt::Debug for Meter {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Meter")
    }
}

impl ModelRequest {
    pub(crate) const DEFAULT_MAX_RESPONSE_BYTES: usize = 64 << 20;
    /// In base64, this still fits the 32 MB that Anthropic allows a request.
    pub(crate) const DEFAULT_MAX_MEDIA_BYTES: usize = 20 << 20;

    /// A request to continue `messages`, with no tools.
    pub fn new(messages: impl Into<History>) -> Self {
        Self {
            instructions: None,
            messages: messages.into(),
            tools: ToolSpecs::default(),
            output_tools: 0,
            tool_choice: ToolChoice::Auto,
            output: None,
            settings: ModelSettings::new(),
            max_response_bytes: Self::DEFAULT_MAX_RESPONSE_BYTES,
            max_media_bytes: Self::DEFAULT_MAX_MEDIA_BYTES,
            reads_markup: false,
            has_deferred_tools: false,
            meter: None,
        }
    }

    /// Whether a limit on cost allows the request to be sent again, after an attempt that may have
    /// been billed. A model that retries asks this first, and gives up if it is false.
    pub fn pay_for_another_attempt(&self) -> bool {
        self.meter.as_ref().is_none_or(|meter| (meter.0)())
    }

    /// Sets the instructions.
    #[must_use]
    pub fn with_instructions(mut self, instructions: impl Into<String>) -> Self {
        self.instructions = Instructions::new(instructions.into());
        self
    }

    /// Replaces the conversation.
    #[must_use]
    pub fn with_messages(mut self, messages: impl Into<History>) -> Self {
        self.messages = messages.into();
        self
    }

    /// Sets the tools.
    #[must_use]
    pub fn with_tools(mut self, tools: impl IntoIterator<Item = ToolSpec>) -> Self {
        (self.tools, self.output_tools) = (tools.into_iter().collect(), 0);
        self.has_deferred_tools &= self.tools.position("search_tools").is_some();
        self
    }

    /// Sets the tool choice.
    #[must_use]
    pub fn with_tool_choice(mut self, choice: ToolChoice) -> Self {
        self.tool_choice = choice;
        self
    }

    /// Asks for text that follows the schema of `output`, by the provider's own means.
    #[must_use]
    pub fn with_output(mut self, output: ToolSpec) -> Self {
        self.output = Some(output);
        self
    }

    /// Sets the settings.
    #[must_use]
    pub fn with_settings(mut self, settings: ModelSettings) -> Self {
        self.settings = settings;
        self
    }

    /// Sets the size past which the response is refused.
    #[must_use]
    pub fn with_max_response_bytes(mut self, bytes: usize) -> Self {
        self.max_response_bytes = bytes;
        self
    }

    /// The instructions, also known as the system prompt.
    pub fn instructions(&self) -> Option<&str> {
        self.instructions.as_ref().map(Instructions::as_str)
    }

    /// The conversation so far.
    pub fn messages(&self) -> &History {
        &self.messages
    }

    /// The tools on offer.
    pub fn tools(&self) -> &[ToolSpec] {
        &self.tools
    }

    /// The names of the tools on offer.
    pub fn tool_names(&self) -> Vec<&str> {
        self.tools.iter().map(ToolSpec::name).collect()
    }

    /// Whether, and which, tools the model must call.
    pub fn tool_choice(&self) -> &ToolChoice {
        &self.tool_choice
    }

    /// The name, description and schema that the response's text must follow, if any.
    pub fn output(&self) -> Option<&ToolSpec> {
        self.output.as_ref()
    }

    /// The settings.
    pub fn settings(&self) -> &ModelSettings {
        &self.settings
    }

    /// The size past which the response is refused.
    pub fn max_response_bytes(&self) -> usize {
        self.max_response_bytes
    }
}
