//! Steering a run from one step to the next.

use std::fmt;
use std::ops::Deref;
use std::sync::{Arc, OnceLock};

use crate::message::{History, List};
use crate::model::{Instructions, Model, ModelSettings, ToolChoice, ToolName};
use crate::run::state::{State, Step};
use crate::tool::{AnySandbox, RunContext};

/// A [`RunContext`] that also knows the run's steps, for the hooks that run between them.
pub struct StepContext<Deps = ()> {
    pub(crate) ctx: RunContext<Deps>,
    pub(crate) run: RunSoFar,
}

#[derive(Clone)]
pub(crate) struct RunSoFar {
    pub(in crate::run) state: Arc<State>,
    /// What the agent gives for this step, before `prepare_step` has its say.
    pub(in crate::run) instructions: Option<Instructions>,
    short_messages: OnceLock<History>,
}

impl RunSoFar {
    pub(in crate::run) fn new(state: Arc<State>, instructions: Option<Instructions>) -> Self {
        Self { state, instructions, short_messages: OnceLock::new() }
    }
}

impl<D> StepContext<D> {
    /// The finished steps.
    pub fn steps(&self) -> &List<Step> {
        &self.run.state.steps
    }

    /// What the model is sent next: the messages that `prepare_step` last set, and all since, as
    /// compaction has left them.
    pub fn current_messages(&self) -> &History {
        self.run.short_messages.get_or_init(|| self.run.state.short_messages())
    }

    /// The messages that the run began with, its prompt included.
    pub fn initial_messages(&self) -> History {
        self.run.state.history.take(self.run.state.initial_len).into()
    }

    /// The messages of the finished steps.
    pub fn response_messages(&self) -> History {
        self.run.state.history.skip(self.run.state.initial_len).into()
    }

    /// The instructions that `prepare_step` last set, or else the agent's.
    pub fn current_instructions(&self) -> Option<&str> {
        self.run.state.carried.instructions.as_deref().or(self.initial_instructions())
    }

    /// The agent's own instructions. Computed ones are included only for `prepare_step`.
    pub fn initial_instructions(&self) -> Option<&str> {
        self.run.instructions.as_ref().map(Instructions::as_str)
    }
}

impl<D> Deref for StepContext<D> {
    type Target = RunContext<D>;

    fn deref(&self) -> &RunContext<D> {
        &self.ctx
    }
}

impl<D> Clone for StepContext<D> {
    fn clone(&self) -> Self {
        Self { ctx: self.ctx.clone(), run: self.run.clone() }
    }
}

impl<D> fmt::Debug for StepContext<D> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("StepContext").field(&self.ctx).finish()
    }
}

/// What `prepare_step` changes. The default changes nothing.
///
/// ```
/// # use agent_core::prelude::*;
/// # let model = agent_core::testing::ScriptedModel::new();
/// # let builder = Agent::<()>::builder(model);
/// let builder = builder.prepare_step(|ctx| match ctx.step() {
///     1 => StepSettings::new().active_tools(["search"]),
///     _ => StepSettings::new(),
/// });
/// ```
#[derive(Debug, Clone, Default)]
#[must_use]
pub struct StepSettings {
    pub(in crate::run) model: Option<Arc<dyn Model>>,
    pub(in crate::run) settings: ModelSettings,
    pub(in crate::run) tool_choice: Option<ToolChoice>,
    pub(in crate::run) active_tools: Option<Arc<[String]>>,
    pub(in crate::run) instructions: Option<Arc<str>>,
    pub(in crate::run) messages: Option<History>,
    pub(crate) sandbox: Option<AnySandbox>,
}

impl StepSettings {
    /// Changes nothing.
    pub fn new() -> Self {
        Self::default()
    }

    /// Asks another model, for this step.
    pub fn model(self, model: impl Model) -> Self {
        Self { model: Some(Arc::new(model)), ..self }
    }

    /// Lays settings and provider options over the run's, for this step.
    pub fn settings(self, settings: ModelSettings) -> Self {
        Self { settings: self.settings.merge(&settings), ..self }
    }

    /// Sets the tool choice, for this step.
    pub fn tool_choice(self, choice: ToolChoice) -> Self {
        Self { tool_choice: Some(choice), ..self }
    }

    /// Offers only these tools, and any output tools, for this step.
    pub fn active_tools(self, names: impl IntoIterator<Item: ToolName>) -> Self {
        Self { active_tools: Some(names.into_iter().map(Into::into).collect()), ..self }
    }

    /// Replaces the agent's instructions, from this step on. Toolsets still add theirs.
    pub fn instructions(self, instructions: impl Into<String>) -> Self {
        Self { instructions: Some(instructions.into().into()), ..self }
    }

    /// Replaces what the model is sent of the conversation, from this step on. The run's result
    /// still holds all of it. A call that lost its result is answered as unknown.
    pub fn messages(self, messages: impl Into<History>) -> Self {
        Self { messages: Some(messages.into()), ..self }
    }
}
