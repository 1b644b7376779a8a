//! The first half of a step: asking the model, and making a step of its response.

use std::pin::pin;
use std::sync::Arc;
use std::time::SystemTime;

use tokio::time::Instant;
use tracing::Instrument as _;

use super::compact::{Estimate, Overflow, is_too_long};
use super::deltas::{Deltas, Seen};
use super::judge::{Verdict, refused_by_server};
use super::plan::Plan;
use super::spend::Bill;
use super::{KeptStep, RawPerformer, micros, trace, unseen};
use crate::message::{Message, Usage};
use crate::model::{DeltaSink as _, Model, ModelRequest, ModelResponse, ToolChoice};
use crate::run::machine::{Report, Ticket, WorkDone};
use crate::run::options::Offer;
use crate::run::outcome::RunErrorKind;
use crate::run::state::{State, Step, StepData};
use crate::tool::{Context, guard, lock};

impl RawPerformer {
    pub(super) async fn request(&self, ticket: Ticket, state: Arc<State>) -> Report {
        let ctx = self.context(&state, None);
        let mut report = match self.unless_cancelled(Box::pin(self.plan(&ctx, &state))).await {
            Ok(plan) => self.send(ticket, &ctx, &state, plan).await,
            Err(failure) => ticket.report(WorkDone::Nothing).failing(failure),
        };
        let of_hooks = ctx.take_tally().usage;
        if let WorkDone::Answered { step, .. } = &mut report.done
            && of_hooks != Usage::new()
        {
            step.edit().response_usage = Some(report.usage);
        }
        report.costing(of_hooks)
    }

    async fn send(&self, ticket: Ticket, ctx: &Context, state: &State, mut plan: Plan) -> Report {
        let model = plan.model.take();
        let model = model.as_deref().unwrap_or(&*self.config.model);
        let is_measured = self.config.compaction.is_some() || self.has_cost_limit();
        let estimate = is_measured.then(|| Estimate::new(state, model, &plan));
        let mut reservation = None;
        if let Some(estimate) = &estimate {
            let overflow = Overflow { state, model, plan: &plan, estimate, is_refused: false };
            if let Some(report) = Box::pin(self.compact(&ticket, ctx, overflow)).await {
                return report;
            }
            let (request, most) = (&mut plan.request, estimate.tokens.most);
            match Box::pin(self.reserve(state.usage, model, request, most)).await {
                Ok(made) => reservation = made,
                Err(failure) => return ticket.report(WorkDone::Nothing).failing(failure),
            }
        }
        let own_sandbox = plan.sandbox.is_some();
        {
            let mut kept = lock(&self.kept);
            kept.instructions.clone_from(&plan.request.instructions);
            let (number, offer, sandbox) = (ticket.step, plan.offer.clone(), plan.sandbox.take());
            kept.step = Some(KeptStep { number, offer, validated: true, budget: None, sandbox });
        }
        let (started_at, started) = (SystemTime::now(), Instant::now());
        let span = trace::request_span(self, ctx, model, &plan.request);
        let mut shown = String::new();
        let asked = self
            .unless_cancelled(pin!(
                self.ask(model, &plan.request, state, &plan.offer, &mut shown)
                    .instrument(span.clone())
            ))
            .await;
        let answer = asked.as_ref().map(|(response, _)| response);
        trace::request_ended(span, self, answer);
        let Bill { mut usage, cut_by } = self.bill(model, reservation, answer);
        let fail = |ticket: Ticket, name: Option<&str>, failure, usage| {
            let report = ticket.report(WorkDone::Nothing).failing(failure);
            report.costing_between_steps(name.unwrap_or(model.name()), usage)
        };
        let (mut response, seen) = match (asked, cut_by) {
            (Ok(answered), None) => answered,
            (Ok((response, _)), Some(limit)) => {
                return fail(ticket, response.model(), limit, usage).after_showing(&shown);
            }
            (Err(RunErrorKind::Model(error)), _) if error.is_slip() => {
                usage = usage.with_requests(1);
                (refused_by_server(&error), Seen::default())
            }
            (Err(failure), _) => {
                if let Some(estimate) = estimate.as_ref().filter(|_| is_too_long(&failure))
                    && let overflow =
                        (Overflow { state, model, plan: &plan, estimate, is_refused: true })
                    && let Some(report) = Box::pin(self.compact(&ticket, ctx, overflow)).await
                {
                    return report.costing_between_steps(model.name(), usage);
                }
                return fail(ticket, None, failure, usage).after_showing(&shown);
            }
        };
        let model_duration_us = micros(started.elapsed());

        let Plan { request, offer, mut carried, mut warnings, notice, .. } = plan;
        carried.untrusted = unseen::in_response(&response, ticket.step).or(carried.untrusted);
        let admitted = match self.judge(state, &offer, &mut response) {
            Verdict::Usable => {
                drop(shown);
                let (offered, begun) = (request.tool_choice != ToolChoice::None, seen.calls_begun);
                Box::pin(self.admit(ctx, state, &offer, offered, &mut response, begun)).await
            }
            Verdict::Slip(slip) => Box::pin(self.send_back(state, &mut response, &slip)).await,
            Verdict::Broken(failure) => {
                return fail(ticket, response.model(), failure, usage).after_showing(&shown);
            }
            Verdict::Refused(failure) => return fail(ticket, response.model(), failure, usage),
        };

        warnings.append(&mut response.warnings);
        let since_epoch = started_at.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
        let step = Step(Arc::new(StepData {
            number: ticket.step,
            notice,
            response: Message::assistant(response.parts),
            calls: admitted.calls,
            finish_reason: response.finish_reason,
            usage: Default::default(),
            response_usage: None,
            count: estimate.and_then(|estimate| estimate.counted(usage)),
            model: response.model.unwrap_or_else(|| model.name().into()),
            response_id: response.id,
            provider_metadata: response.provider_metadata,
            warnings,
            own_sandbox,
            marked: offer.has_marks || self.config.has_marks(),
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
