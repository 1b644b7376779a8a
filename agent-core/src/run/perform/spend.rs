//! Paying for a request: its worst case is set aside before it is sent, and its bill taken after.

use std::sync::Arc;

use super::RawPerformer;
use crate::cost::{Budget, Money, Reservation, WorstCase};
use crate::message::Usage;
use crate::model::{FinishReason, Meter, Model, ModelRequest, ModelResponse, answerers};
use crate::run::outcome::RunErrorKind;
use crate::tool::LimitExceeded;

/// The token limit of a request that has none and must have a worst case. Nearly all models take it.
const DEFAULT_MAX_TOKENS: u64 = 8_192;

pub(super) struct Bill {
    pub(super) usage: Usage,
    /// The limit on cost that cut the response short, if one did.
    pub(super) cut_by: Option<RunErrorKind>,
}

impl RawPerformer {
    pub(super) fn has_cost_limit(&self) -> bool {
        self.config.costs.as_ref().is_some_and(|costs| {
            costs.max.is_some() || costs.shared.is_some() || !self.outer_money().is_empty()
        })
    }

    fn outer_money(&self) -> Vec<Budget> {
        self.outer_budget.as_ref().map(|outer| outer.money()).unwrap_or_default()
    }

    fn cost_limit(&self, budget: &Budget) -> RunErrorKind {
        let is_outer = self.outer_money().iter().any(|outer| outer.is(budget));
        RunErrorKind::Limit(LimitExceeded::of_cost(budget, is_outer))
    }

    /// Sets aside what `request`, of at most `input_tokens`, can cost a run that has `used` so much,
    /// and gives it the token limit that this pays for.
    pub(super) async fn reserve(
        &self,
        used: Usage,
        model: &dyn Model,
        request: &mut ModelRequest,
        input_tokens: u64,
    ) -> Result<Option<Box<Reservation>>, RunErrorKind> {
        let Some(costs) = self.config.costs.as_ref().filter(|_| self.has_cost_limit()) else {
            return Ok(None);
        };
        let mut worst = WorstCase::default();
        for (provider, name) in answerers(model) {
            let known = costs.worst_case(&provider, &name, input_tokens);
            worst = worst.or(known.ok_or_else(|| unknown_price(&provider, &name))?);
        }
        let budgets = [costs.budgets(used), self.outer_money()].concat();
        let wanted = request.settings.max_tokens().unwrap_or(DEFAULT_MAX_TOKENS);
        let made = Reservation::make(budgets, worst, wanted);
        let made = Box::pin(async { made.await.map_err(|budget| self.cost_limit(&budget)) });
        let reservation = self.unless_cancelled(made).await?;
        request.settings = request.settings.clone().with_max_tokens(reservation.output_tokens);
        request.meter = Some(Meter(Arc::new(reservation.repeater())));
        Ok(Some(Box::new(reservation)))
    }

    /// What a request of `model` has consumed, however it ended.
    pub(super) fn bill(
        &self,
        model: &dyn Model,
        reservation: Option<Box<Reservation>>,
        answer: Result<&ModelResponse, &RunErrorKind>,
    ) -> Bill {
        let (mut usage, mut cut_by) = (Usage::new(), None);
        let billed = match answer {
            Ok(response) => {
                let tokens = response.usage.with_requests(0).with_tool_calls(0);
                self.outer_budget.iter().for_each(|budget| budget.spend(tokens));
                let cost = self.cost_of(model, response);
                usage = cost
                    .map_or(tokens.with_requests(1), |it| tokens.with_requests(1).with_cost(it));
                let lowered_by = reservation.as_ref().and_then(|it| it.lowered_by.as_ref());
                let was_cut = response.finish_reason == FinishReason::Length;
                cut_by = lowered_by.filter(|_| was_cut).map(|budget| self.cost_limit(budget));
                cost
            }
            Err(RunErrorKind::Model(error)) if !error.may_be_billed() => Some(Money::ZERO),
            Err(_) => None,
        };
        if let Some(reservation) = reservation {
            usage = usage.with_doubtful_cost(reservation.settle(billed));
        }
        Bill { usage, cut_by }
    }

    fn cost_of(&self, model: &dyn Model, response: &ModelResponse) -> Option<Money> {
        let (costs, usage) = (self.config.costs.as_ref()?, response.usage);
        // A model of the user's own may say what it cost.
        if usage.most_billed() > Money::ZERO {
            return Some(usage.most_billed());
        }
        // Every request reads something, so the server has not counted.
        if usage.input_tokens() == 0 {
            return None;
        }
        let asked =
            response.answerer.as_deref().cloned().map_or_else(|| answerers(model), |it| vec![it]);
        let answered = response.model.as_deref();
        let named = asked.iter().filter(|(_, name)| Some(name.as_str()) == answered).min();
        let cost = |(provider, name): &(String, String)| {
            costs.of(provider, name, usage).or_else(|| costs.of(provider, answered?, usage))
        };
        named.map_or_else(|| asked.iter().map(cost).max().flatten(), cost)
    }
}

fn unknown_price(provider: &str, name: &str) -> RunErrorKind {
    let table = if cfg!(feature = "prices") { "" } else { ", or turn on the feature `prices`" };
    RunErrorKind::InvalidSetup(format!(
        "the run has a limit on its cost, and the price of `{provider}:{name}` is not known; \
         give it with `.price({name:?}, ..)`{table}"
    ))
}
