//! Deciding what a step sends: instructions, messages, tools and settings.

use std::sync::Arc;

use super::offer::HeldOffer;
use super::{RawPerformer, unseen};
use crate::message::{History, Message};
use crate::model::{Instructions, Model, ModelRequest, ToolChoice, ToolSpec};
use crate::run::options::{Mode, RunSoFar, StepSettings, unknown_name};
use crate::run::outcome::RunErrorKind;
use crate::run::state::{Carried, State};
use crate::tool::{AnySandbox, Context, lock};

/// One request, and what is needed to read its response.
pub(super) struct Plan {
    /// In place of the agent's.
    pub(super) model: Option<Arc<dyn Model>>,
    pub(super) request: ModelRequest,
    pub(super) offer: Arc<HeldOffer>,
    pub(super) carried: Box<Carried>,
    pub(super) warnings: Vec<String>,
    pub(super) sandbox: Option<AnySandbox>,
    /// A warning to the model, with which the request ends.
    pub(super) notice: Option<Arc<str>>,
}

impl RawPerformer {
    pub(super) async fn plan(
        &self,
        ctx: &Context,
        state: &Arc<State>,
    ) -> Result<Plan, RunErrorKind> {
        let config = &*self.config;
        let notice = self.warn_of_futility(state)?;
        let initial = self.agent_instructions(ctx).await?;
        let step = self.prepare_step(ctx, state, &initial).await?;
        let sandbox = step.sandbox;
        let listing = self.list(&ctx.clone().in_sandbox(sandbox.clone())).await?;

        let mut tool_choice = step.tool_choice.unwrap_or_else(|| self.tool_choice(state));
        let mut active = step.active_tools.or_else(|| config.active_tools.clone());
        if tool_choice == ToolChoice::None && self.needs_output_call() {
            (tool_choice, active) = (ToolChoice::Required, Some(Arc::default()));
        }
        let offer = self.offer(state, &listing, active.as_ref())?;
        let names = || offer.specs.iter().map(ToolSpec::name);
        match &mut tool_choice {
            ToolChoice::Named(wanted) if offer.specs.position(wanted).is_none() => {
                let offered = &offer.tools[..offer.specs.len()];
                let meant = offered.iter().find(|tool| tool.definition.is_meant_by(wanted));
                *wanted = meant
                    .ok_or_else(|| unknown_name("tool_choice", wanted, names()))?
                    .spec()
                    .name()
                    .into();
            }
            ToolChoice::Required if offer.specs.is_empty() => {
                let why = "`tool_choice` requires a call, but no tool is offered at this step";
                return Err(RunErrorKind::InvalidSetup(why.into()));
            }
            _ => {}
        }

        let written = offer.written_output().map(|tool| tool.spec());
        let prompt = written.filter(|_| config.output.mode == Mode::Prompted).map(output_prompt);
        let replaced = step.instructions.as_deref().or(state.carried.instructions.as_deref());
        let instructions = match (replaced, listing.list.instructions(), &prompt) {
            (None, None, None) => initial,
            (replaced, of_tools, prompt) => {
                let own = replaced.or(initial.as_ref().map(Instructions::as_str));
                self.share_instructions([own, of_tools, prompt.as_deref()])
            }
        };
        let messages = step.messages.filter(|_| !state.are_messages_settled());
        let messages = messages.map(|it| History::from((*it).clone()).paired());
        let mut request = ModelRequest {
            instructions,
            messages: messages.clone().unwrap_or_else(|| state.short_messages()),
            tools: offer.specs.clone(),
            output_tools: offer.specs.len() - offer.first_output,
            tool_choice,
            output: written.filter(|_| config.output.mode == Mode::Native).cloned(),
            settings: config.settings.clone().merge(&step.settings),
            max_response_bytes: config.limits.response_bytes,
            max_media_bytes: config.limits.media_bytes,
            reads_markup: true,
            has_deferred_tools: offer.deferred.is_some(),
            meter: None,
        };
        request.messages.extend(notice.as_deref().map(Message::user));

        let warnings = listing.list.warnings().map(str::to_owned).collect();
        let untrusted =
            messages.as_ref().and_then(|it| unseen::in_messages(it, state.step_number()));
        let carried = Box::new(Carried { messages, instructions: step.instructions, untrusted });
        Ok(Plan { model: step.model, request, offer, carried, warnings, sandbox, notice })
    }

    async fn prepare_step(
        &self,
        ctx: &Context,
        state: &Arc<State>,
        instructions: &Option<Instructions>,
    ) -> Result<StepSettings, RunErrorKind> {
        let Some(hook) = &self.config.prepare_step else { return Ok(StepSettings::new()) };
        let run = RunSoFar::new(state.clone(), instructions.clone());
        hook.ask(ctx, run).await.map_err(RunErrorKind::hook("prepare_step"))
    }

    pub(super) async fn prepare_step_again(
        &self,
        ctx: &Context,
        state: &State,
    ) -> Result<StepSettings, RunErrorKind> {
        let instructions = self.agent_instructions(ctx).await?;
        self.prepare_step(ctx, &Arc::new(state.clone()), &instructions).await
    }

    /// A sandbox cannot be stored, so the hook that gave the open step one is asked again.
    pub(super) async fn sandbox_again(
        &self,
        ctx: &Context,
        state: &State,
    ) -> Result<AnySandbox, RunErrorKind> {
        self.prepare_step_again(ctx, state).await?.sandbox.ok_or_else(|| {
            let why = "`prepare_step` gave this step a sandbox when it began, and gives none now";
            RunErrorKind::InvalidSetup(why.into())
        })
    }

    fn needs_output_call(&self) -> bool {
        self.config.output.text.is_none() && self.config.output.mode == Mode::Tools
    }

    /// A forced choice is released once it was followed, or the run could never end. An output
    /// call is forced only after the model has failed to make one: not every model can be forced.
    fn tool_choice(&self, state: &State) -> ToolChoice {
        let wrote_text = state.steps.last().is_some_and(|step| step.text_answer().is_some());
        match &self.config.tool_choice {
            ToolChoice::None => ToolChoice::None,
            forced if *forced != ToolChoice::Auto && !state.choice_used => forced.clone(),
            _ if wrote_text && self.needs_output_call() => ToolChoice::Required,
            _ => ToolChoice::Auto,
        }
    }

    async fn agent_instructions(
        &self,
        ctx: &Context,
    ) -> Result<Option<Instructions>, RunErrorKind> {
        let fixed = &self.config.instructions;
        if self.config.computed_instructions.is_empty() {
            return Ok(fixed.clone());
        }
        let mut texts = Vec::new();
        for hook in &self.config.computed_instructions {
            texts.push(hook.ask(ctx, ()).await.map_err(RunErrorKind::hook("instructions_with"))?);
        }
        let fixed = fixed.as_ref().map(Instructions::as_str);
        Ok(self.share_instructions([fixed].into_iter().chain(texts.iter().map(|it| Some(&**it)))))
    }

    /// Joins paragraphs. If the last step had the same text, its encoded bytes serve again.
    fn share_instructions<'a>(
        &self,
        paragraphs: impl IntoIterator<Item = Option<&'a str>>,
    ) -> Option<Instructions> {
        let paragraphs = paragraphs.into_iter().flatten().filter(|text| !text.is_empty());
        let text = Vec::from_iter(paragraphs).join("\n\n");
        let last = lock(&self.kept).instructions.clone();
        last.filter(|last| last.as_str() == text).or_else(|| Instructions::new(text))
    }
}

fn output_prompt(output: &ToolSpec) -> String {
    format!(
        "Give your final answer as one JSON object, with no text around it. Its purpose: {}\n\
         It must follow this JSON Schema: {}",
        output.description(),
        output.schema().as_value(),
    )
}
