//! Making room for a request. A compaction is reported and saved before the request is sent, so one
//! that fails does not pay for its summary again.

use std::hash::{DefaultHasher, Hash as _, Hasher as _};
use std::pin::pin;
use std::sync::Arc;

use tracing::Instrument as _;

use super::plan::Plan;
use super::{RawPerformer, trace};
use crate::context::{Compaction, Count, Cut, NOTICE, Room, Size, Summary, short};
use crate::cost::known_window;
use crate::message::{History, Message, ResultStatus, Role, Shortening, Usage};
use crate::model::{
    FinishReason, Model, ModelError, ModelErrorKind, ModelRequest, ModelResponse, answerers,
};
use crate::run::machine::{Report, Ticket, WorkDone};
use crate::run::outcome::RunErrorKind;
use crate::run::state::{Compacted, State};
use crate::tool::{Context, guard};

/// How full the window may get. The rest is for the answer, and for the error of the estimate.
const FULL_PERCENT: u64 = 80;
/// How often the room is halved when the provider refuses what should fit.
const HALVINGS: usize = 8;

/// The size of a request that is about to be sent.
pub(super) struct Estimate {
    /// By the text alone.
    size: Size,
    lineage: u32,
    /// With what the provider has counted before.
    pub(super) tokens: Size,
    density: f64,
}

impl Estimate {
    pub(super) fn new(state: &State, model: &dyn Model, plan: &Plan) -> Self {
        let setup = Size::of_setup(&plan.request);
        let mut hasher = DefaultHasher::new();
        let compactions = state.compacted.as_ref().map(|last| last.number);
        let replaced_at = plan.carried.messages.as_ref().map(|_| state.step_number());
        (model.name(), setup.most, setup.likely, compactions, replaced_at).hash(&mut hasher);
        let lineage = hasher.finish() as u32;
        let size = setup + Size::of_messages(&plan.request.messages);
        let counts = state.steps.iter().rev().map(|step| step.0.count.as_deref());
        let (mut tokens, density) = match counts.enumerate().find_map(|(age, it)| Some((age, it?)))
        {
            // What came between an older count and now is not known.
            Some((age, count)) => {
                (count.estimate(size, Some(lineage).filter(|_| age == 0)), count.density())
            }
            None => (size, 1.0),
        };
        // The count may be that of another model than the one that answers now.
        if model.candidates().len() > 1 {
            tokens.most = tokens.most.max(size.most);
        }
        Self { size, lineage, tokens, density }
    }

    pub(super) fn counted(&self, usage: Usage) -> Option<Box<Count>> {
        let tokens = usage.input_tokens();
        (tokens > 0).then(|| Box::new(Count { tokens, size: self.size, lineage: self.lineage }))
    }
}

/// A request that does not fit.
pub(super) struct Overflow<'a> {
    pub(super) state: &'a State,
    pub(super) model: &'a dyn Model,
    pub(super) plan: &'a Plan,
    pub(super) estimate: &'a Estimate,
    /// The provider has said so.
    pub(super) is_refused: bool,
}

impl Overflow<'_> {
    fn history(&self) -> &History {
        self.plan.carried.messages.as_ref().unwrap_or(self.state.current_messages())
    }

    /// The window that refusals have shown, which is never below a request that was accepted.
    fn ceiling(&self) -> Option<u64> {
        let known = self.state.compacted.as_ref().and_then(|last| last.ceiling);
        if !self.is_refused {
            return known;
        }
        let counts = self.state.steps.iter().filter_map(|step| step.0.count.as_ref());
        let accepted = counts.map(|count| count.tokens).max().unwrap_or(0);
        Some((self.estimate.tokens.likely / 10 * 9).max(accepted))
    }

    /// A cut after which the request has about `tokens` at most, as the provider counts.
    fn cut_to(&self, tokens: u64, readable: bool) -> Option<Cut> {
        let state = self.state;
        let is_users = |it: &&Message| it.role() == Role::User && !it.text().starts_with(NOTICE);
        let setup = Size::of_setup(&self.plan.request).likely;
        let room = Room {
            tokens: ((tokens as f64 / self.estimate.density) as u64).saturating_sub(setup),
            request: state.history.iter().take(state.initial_len).rfind(is_users),
            steering: state.delivered.iter().map(|(_, message)| message).collect(),
            readable,
            is_refused: self.is_refused,
        };
        Cut::plan(self.history(), &room)
    }
}

fn window_of(model: &dyn Model) -> Option<u64> {
    answerers(model).iter().filter_map(|(provider, name)| known_window(provider, name)).min()
}

impl RawPerformer {
    /// The report of a compaction, if the request needs one and one can help.
    pub(super) async fn compact(
        &self,
        ticket: &Ticket,
        ctx: &Context,
        overflow: Overflow<'_>,
    ) -> Option<Report> {
        let settings = self.config.compaction.as_ref()?;
        let Overflow { state, model, plan, estimate, is_refused } = overflow;
        let (ceiling, tokens_before) = (overflow.ceiling(), estimate.tokens.likely);
        let window = settings.window.or_else(|| window_of(model));
        let window = window.into_iter().chain(ceiling).min()?;
        let answer = plan.request.settings.max_tokens().unwrap_or(0).min(window / 2);
        let full = (window.saturating_mul(FULL_PERCENT) / 100).min(window - answer);
        let readable = self.config.offload_results.is_some();
        let cut = if is_refused {
            let room = full.min(tokens_before.saturating_mul(FULL_PERCENT) / 100);
            (0..HALVINGS).find_map(|halvings| overflow.cut_to(room >> halvings, readable))?
        } else {
            (tokens_before > full).then(|| overflow.cut_to(full, readable))??
        };

        let mut report = ticket.clone().report(WorkDone::Nothing);
        let (shortening, summary) = if cut.needs_summary() {
            let writer = Writer { performer: self, ctx, settings, overflow: &overflow };
            match writer.summarize(cut, window, &mut report).await {
                Ok((shortening, summary)) => (shortening, Some(summary)),
                Err(failure) => return Some(report.failing(failure)),
            }
        } else {
            (cut.shortening, None)
        };
        let (shortening, mut history) = (Arc::new(shortening), overflow.history().clone());
        history.shortening = Some(shortening.clone());
        let size = Size::of_setup(&plan.request) + Size::of_messages(&short(&history));
        let compacted = Arc::new(Compacted {
            number: state.compacted.as_ref().map_or(1, |last| last.number.saturating_add(1)),
            step: ticket.step,
            ceiling,
            tokens_before,
            tokens_after: (size.likely as f64 * estimate.density) as u64,
            summary,
            usage: report.usage,
        });
        report.done = WorkDone::Compacted { carried: plan.carried.clone(), shortening, compacted };
        Some(report)
    }
}

/// All that goes into one summary.
struct Writer<'a> {
    performer: &'a RawPerformer,
    ctx: &'a Context,
    settings: &'a Compaction,
    overflow: &'a Overflow<'a>,
}

impl Writer<'_> {
    /// Adds what it consumes to `report`, also if it fails.
    async fn summarize(
        &self,
        cut: Cut,
        window: u64,
        report: &mut Report,
    ) -> Result<(Shortening, String), RunErrorKind> {
        let Overflow { model, plan, estimate, .. } = self.overflow;
        let (history, own) = (self.overflow.history(), self.settings.summarizer.as_deref());
        let window = own.and_then(window_of).map_or(window, |own| own.min(window));
        let mut room = (window as f64 / estimate.density.max(1.0)) as u64;
        let mut halvings = 0;
        let (summary, response) = loop {
            let mut summary = Summary::ask(self.settings, history, &cut, room);
            match self.ask(own.unwrap_or(*model), &mut summary.request, report).await {
                Err(failure) if is_too_long(&failure) && halvings < HALVINGS => {
                    (room, halvings) = (room / 2, halvings + 1);
                }
                answer => break (summary, answer?),
            }
        };
        let text = response.text();
        let is_usable =
            response.flaw.is_none() && response.finish_reason != FinishReason::ContentFilter;
        if text.trim().is_empty() || !is_usable {
            let why = "the model was asked for a summary of the conversation, and gave none";
            return Err(RunErrorKind::Model(ModelError::new(ModelErrorKind::InvalidResponse, why)));
        }
        let changes = |name: &str, status| {
            let tool = plan.offer.find(name).map(|(tool, _)| tool);
            match status {
                _ if tool.is_some_and(|tool| tool.hints().read_only() == Some(true)) => false,
                ResultStatus::Success | ResultStatus::Unknown => true,
                // An agent that fails may have done part of its work.
                ResultStatus::Error => tool.is_some_and(|tool| tool.definition.is_agent()),
                _ => false,
            }
        };
        Ok((summary.into_shortening(history, cut, &text, &changes), text))
    }

    async fn ask(
        &self,
        model: &dyn Model,
        request: &mut ModelRequest,
        report: &mut Report,
    ) -> Result<ModelResponse, RunErrorKind> {
        let performer = self.performer;
        request.reads_markup = true;
        let size = Size::of_setup(request) + Size::of_messages(&request.messages);
        let used = self.overflow.state.usage + report.usage;
        let reservation = performer.reserve(used, model, request, size.most).await?;
        let span = trace::request_span(performer, self.ctx, model, request);
        let asked = async {
            let answer = guard(async { Ok(model.request(request).await) }).await;
            answer.map_err(RunErrorKind::hook("model"))?.map_err(RunErrorKind::Model)
        };
        let answer = performer.unless_cancelled(pin!(asked.instrument(span.clone()))).await;
        trace::request_ended(span, performer, answer.as_ref());
        let bill = performer.bill(model, reservation, answer.as_ref());
        let name = answer.as_ref().ok().and_then(ModelResponse::model).unwrap_or(model.name());
        report.between_steps.add(name, bill.usage);
        report.usage += bill.usage;
        bill.cut_by.map_or(answer, Err)
    }
}

pub(super) fn is_too_long(failure: &RunErrorKind) -> bool {
    matches!(failure, RunErrorKind::Model(error) if error.kind() == ModelErrorKind::ContextTooLong)
}
