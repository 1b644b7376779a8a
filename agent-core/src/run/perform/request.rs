//! The first half of a step: deciding what to send, and asking the model.

use std::pin::pin;
use std::sync::Arc;
use std::time::SystemTime;

use tokio::time::Instant;
use tracing::Instrument as _;

use super::deltas::{Deltas, Seen};
use super::judge::{Verdict, refused_by_server};
use super::offer::HeldOffer;
use super::{KeptStep, RawPerformer, micros, trace};
use crate::message::{History, Message};
use crate::model::{
    DeltaSink as _, Instructions, Model, ModelRequest, ModelResponse, ToolChoice, ToolSpec,
};
use crate::run::machine::{Report, Ticket, WorkDone};
use crate::run::options::{Mode, Offer, RunSoFar, StepSettings, unknown_name};
use crate::run::outcome::RunErrorKind;
use crate::run::state::{Carried, State, Step, StepData};
use crate::tool::{AnySandbox, Context, guard, lock};

/// One request, and what is needed to read its response.
struct Plan {
    /// In place of the agent's.
    model: Option<Arc<dyn Model>>,
    request: ModelRequest,
    offer: Arc<HeldOffer>,
    carried: Box<Carried>,
    warnings: Vec<String>,
    sandbox: Option<AnySandbox>,
}

impl RawPerformer {
    pub(super) async fn request(&self, ticket: Ticket, state: Arc<State>) -> Report {
        let ctx = self.context(&state, None);
        let report = match self.unless_cancelled(Box::pin(self.plan(&ctx, &state))).await {
            Ok(plan) => self.send(ticket, &ctx, &state, plan).await,
            Err(failure) => ticket.report(WorkDone::Nothing).failing(failure),
        };
        report.costing(ctx.take_tally().usage)
    }

    async fn plan(&self, ctx: &Context, state: &Arc<State>) -> Result<Plan, RunErrorKind> {
        let config = &*self.config;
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
            ToolChoice::Named(wanted) if offer.find(wanted).is_none() => {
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
        let messages = step.messages.map(History::paired);
        let request = ModelRequest {
            instructions,
            messages: messages.as_ref().unwrap_or(state.current_messages()).clone(),
            tools: offer.specs.clone(),
            output_tools: offer.specs.len() - offer.first_output,
            tool_choice,
            output: written.filter(|_| config.output.mode == Mode::Native).cloned(),
            settings: config.settings.clone().merge(&step.settings),
            max_response_bytes: config.limits.response_bytes,
            max_media_bytes: config.limits.media_bytes,
            reads_markup: true,
        };

        let warnings = listing.list.warnings().map(str::to_owned).collect();
        let carried = Box::new(Carried { messages, instructions: step.instructions });
        Ok(Plan { model: step.model, request, offer, carried, warnings, sandbox })
    }

    async fn prepare_step(
        &self,
        ctx: &Context,
        state: &Arc<State>,
        instructions: &Option<Instructions>,
    ) -> Result<StepSettings, RunErrorKind> {
        let Some(hook) = &self.config.prepare_step else { return Ok(StepSettings::new()) };
        let run = RunSoFar { state: state.clone(), instructions: instructions.clone() };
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

    async fn send(&self, ticket: Ticket, ctx: &Context, state: &State, plan: Plan) -> Report {
        let Plan { model, request, offer, carried, mut warnings, sandbox } = plan;
        let model = model.as_deref().unwrap_or(&*self.config.model);
        let own_sandbox = sandbox.is_some();
        {
            let mut kept = lock(&self.kept);
            kept.instructions.clone_from(&request.instructions);
            let (number, offer) = (ticket.step, offer.clone());
            kept.step = Some(KeptStep { number, offer, validated: true, budget: None, sandbox });
        }
        let (started_at, started) = (SystemTime::now(), Instant::now());
        let span = trace::request_span(self, ctx, model, &request);
        let mut shown = String::new();
        let asked = self
            .unless_cancelled(pin!(
                self.ask(model, &request, state, &offer, &mut shown).instrument(span.clone())
            ))
            .await;
        trace::request_ended(span, self, asked.as_ref().map(|(response, _)| response));
        let (mut response, seen) = match asked {
            Ok(answered) => answered,
            Err(RunErrorKind::Model(error)) if error.is_slip() => {
                (refused_by_server(&error), Seen::default())
            }
            Err(failure) => {
                return ticket.report(WorkDone::Nothing).failing(failure).after_showing(&shown);
            }
        };
        let model_duration_us = micros(started.elapsed());

        let tokens = response.usage.with_requests(0).with_tool_calls(0);
        self.outer_budget.iter().for_each(|budget| budget.spend(tokens));
        let usage = tokens.with_requests(1);
        let admitted = match self.judge(state, &offer, &mut response) {
            Verdict::Usable => {
                drop(shown);
                let (offered, begun) = (request.tool_choice != ToolChoice::None, seen.calls_begun);
                Box::pin(self.admit(ctx, state, &offer, offered, &mut response, begun)).await
            }
            Verdict::Slip(slip) => Box::pin(self.send_back(state, &mut response, &slip)).await,
            Verdict::Broken(failure) => {
                let report = ticket.report(WorkDone::Nothing).after_showing(&shown);
                return report.failing(failure).costing(usage);
            }
            Verdict::Refused(failure) => {
                return ticket.report(WorkDone::Nothing).failing(failure).costing(usage);
            }
        };

        warnings.append(&mut response.warnings);
        let since_epoch = started_at.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
        let step = Step(Arc::new(StepData {
            number: ticket.step,
            response: Message::assistant(response.parts),
            calls: admitted.calls,
            finish_reason: response.finish_reason,
            usage: Default::default(),
            model: response.model.unwrap_or_else(|| model.name().into()),
            response_id: response.id,
            provider_metadata: response.provider_metadata,
            warnings,
            own_sandbox,
            started_at_ms: micros(since_epoch) / 1000,
            model_duration_us,
            first_token_us: seen.first_at.map(|at| micros(at - started)),
        }));
        let done = WorkDone::Answered { step, carried, output_refused: admitted.output_refused };
        ticket.report(done).failing(admitted.failure).costing(usage)
    }

    async fn ask(
        &self,
        model: &dyn Model,
        request: &ModelRequest,
        state: &State,
        offer: &Offer,
        shown: &mut String,
    ) -> Result<(ModelResponse, Seen), RunErrorKind> {
        let answer = async {
            let Some(sender) = &self.sender else {
                return Ok(model
                    .request(request)
                    .await
                    .map(|response| (response, Seen::default())));
            };
            let mut deltas = Box::new(Deltas::new(self, sender, state, offer, shown));
            let response = model.stream(request, &mut *deltas).await;
            deltas.flush().await;
            Ok(response.map(|response| (response, deltas.seen())))
        };
        guard(answer).await.map_err(RunErrorKind::hook("model"))?.map_err(RunErrorKind::Model)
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
