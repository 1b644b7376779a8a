use std::sync::Arc;

use serde_json::Value;

use crate::message::ProviderData;

/// How hard a model thinks before it answers.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ReasoningEffort {
    /// Not at all, where the model allows that.
    Off,
    /// A little.
    Low,
    /// A fair amount.
    Medium,
    /// A lot.
    High,
}

/// Settings for a model's requests. What is not set is left to the provider; what the provider
/// lacks gives a warning on the step.
///
/// ```
/// use agent_core::model::ModelSettings;
///
/// let settings = ModelSettings::new().with_temperature(0.2).with_max_tokens(1024);
/// ```
#[derive(Debug, Clone, Default, PartialEq)]
pub struct ModelSettings(Option<Arc<Values>>);

#[derive(Debug, Clone, Default, PartialEq)]
struct Values {
    temperature: Option<f64>,
    max_tokens: Option<u64>,
    stop_sequences: Option<Vec<String>>,
    parallel_calls: Option<bool>,
    reasoning_effort: Option<ReasoningEffort>,
    prompt_caching: Option<bool>,
    provider_options: Vec<(String, Value)>,
    provider_tools: Vec<ProviderData>,
}

impl ModelSettings {
    /// Nothing set.
    pub fn new() -> Self {
        Self::default()
    }

    fn edit(mut self, edit: impl FnOnce(&mut Values)) -> Self {
        edit(Arc::make_mut(self.0.get_or_insert_default()));
        self
    }

    /// Sets how random the model's choice of words is.
    #[must_use]
    pub fn with_temperature(self, temperature: f64) -> Self {
        self.edit(|values| values.temperature = Some(temperature))
    }

    /// Sets the most tokens that one response may have.
    #[must_use]
    pub fn with_max_tokens(self, tokens: u64) -> Self {
        self.edit(|values| values.max_tokens = Some(tokens))
    }

    /// Sets the texts at which the model stops writing.
    #[must_use]
    pub fn with_stop_sequences(self, texts: impl IntoIterator<Item: Into<String>>) -> Self {
        let texts = texts.into_iter().map(Into::into).collect();
        self.edit(|values| values.stop_sequences = Some(texts))
    }

    /// Sets whether one response may hold several calls.
    #[must_use]
    pub fn with_parallel_calls(self, allowed: bool) -> Self {
        self.edit(|values| values.parallel_calls = Some(allowed))
    }

    /// Sets how hard the model thinks.
    #[must_use]
    pub fn with_reasoning_effort(self, effort: ReasoningEffort) -> Self {
        self.edit(|values| values.reasoning_effort = Some(effort))
    }

    /// Sets whether providers that cache only on request are asked to cache the prompt.
    #[must_use]
    pub fn with_prompt_caching(self, enabled: bool) -> Self {
        self.edit(|values| values.prompt_caching = Some(enabled))
    }

    /// Adds an object that is merged into the body of requests to `provider`, and to no other.
    #[must_use]
    pub fn with_provider_options(self, provider: impl Into<String>, options: Value) -> Self {
        self.edit(|values| values.provider_options.push((provider.into(), options)))
    }

    /// Declares a tool that the provider executes, such as web search, in the provider's own form.
    #[must_use]
    pub fn with_provider_tool(self, tool: ProviderData) -> Self {
        self.edit(|values| values.provider_tools.push(tool))
    }

    /// These settings, with whatever `other` sets taking their place. Provider options and
    /// provider tools add up.
    #[must_use]
    pub fn merge(self, other: &Self) -> Self {
        let Some(new) = &other.0 else { return self };
        if self.0.is_none() {
            return other.clone();
        }
        self.edit(|old| {
            old.temperature = new.temperature.or(old.temperature);
            old.max_tokens = new.max_tokens.or(old.max_tokens);
            old.stop_sequences = new.stop_sequences.clone().or(old.stop_sequences.take());
            old.parallel_calls = new.parallel_calls.or(old.parallel_calls);
            old.reasoning_effort = new.reasoning_effort.or(old.reasoning_effort);
            old.prompt_caching = new.prompt_caching.or(old.prompt_caching);
            old.provider_options.extend_from_slice(&new.provider_options);
            old.provider_tools.extend_from_slice(&new.provider_tools);
        })
    }

    /// How random the model's choice of words is.
    pub fn temperature(&self) -> Option<f64> {
        self.0.as_ref()?.temperature
    }

    /// The most tokens that one response may have.
    pub fn max_tokens(&self) -> Option<u64> {
        self.0.as_ref()?.max_tokens
    }

    /// The texts at which the model stops writing.
    pub fn stop_sequences(&self) -> &[String] {
        self.0.as_ref().and_then(|values| values.stop_sequences.as_deref()).unwrap_or_default()
    }

    /// Whether one response may hold several calls.
    pub fn parallel_calls(&self) -> Option<bool> {
        self.0.as_ref()?.parallel_calls
    }

    /// How hard the model thinks.
    pub fn reasoning_effort(&self) -> Option<ReasoningEffort> {
        self.0.as_ref()?.reasoning_effort
    }

    /// Whether the provider is asked to cache the prompt.
    pub fn prompt_caching(&self) -> Option<bool> {
        self.0.as_ref()?.prompt_caching
    }

    /// The options for `provider`, in the order in which they are merged.
    pub fn provider_options<'a>(&'a self, provider: &'a str) -> impl Iterator<Item = &'a Value> {
        let all = self.0.iter().flat_map(|values| &values.provider_options);
        all.filter(move |(name, _)| name == provider).map(|(_, options)| options)
    }

    /// The tools that providers execute.
    pub fn provider_tools(&self) -> &[ProviderData] {
        self.0.as_ref().map_or(&[], |values| &values.provider_tools)
    }
}
