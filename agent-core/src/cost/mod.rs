//! What runs cost, and limits on that.
//!
//! ```
//! use agent_core::cost::{Money, Price};
//! use agent_core::prelude::*;
//!
//! # #[tokio::main] async fn main() -> anyhow::Result<()> {
//! # let response = agent_core::model::ModelResponse::from_text("Hello.")
//! #     .with_usage(Usage::new().with_input_tokens(1_000).with_output_tokens(100));
//! # let model = agent_core::testing::ScriptedModel::new().respond(response);
//! let agent = Agent::builder(model)
//!     .price("scripted", Price::per_million(Money::from_dollars(3), Money::from_dollars(15)))
//!     .max_cost(Money::from_cents(50))
//!     .build()?;
//! let result = agent.run("Hi").await?;
//! assert_eq!(result.usage().cost(), Some(Money::from_micros(4_500)));
//! # Ok(()) }
//! ```

mod budget;
mod price;
#[cfg(feature = "prices")]
mod table;

pub use budget::Budget;
pub(crate) use budget::{Reservation, WorstCase};
pub use price::Price;
#[cfg(feature = "prices")]
pub(crate) use table::window as known_window;

use crate::message::Usage;
pub use crate::message::money::Money;

#[cfg(not(feature = "prices"))]
pub(crate) fn known_window(_provider: &str, _model: &str) -> Option<u64> {
    None
}

/// The settings of a run that tracks its cost.
#[derive(Clone, Default)]
pub(crate) struct Costs {
    /// By the name of a model, with or without its provider. Of two that fit, the later holds.
    pub(crate) prices: Vec<(String, Price)>,
    pub(crate) max: Option<Money>,
    pub(crate) shared: Option<Budget>,
}

impl Costs {
    /// The limits of a run that has consumed `usage`.
    pub(crate) fn budgets(&self, usage: Usage) -> Vec<Budget> {
        let own = self.max.map(|max| Budget::of_run(max, usage.most_billed()));
        own.into_iter().chain(self.shared.clone()).collect()
    }

    /// What one request with `usage` costs.
    pub(crate) fn of(&self, provider: &str, model: &str, usage: Usage) -> Option<Money> {
        let is_meant =
            |name: &str| name == model || name.split_once(':') == Some((provider, model));
        let given = self.prices.iter().rev().find(|(name, _)| is_meant(name));
        let cost = given.map(|(_, price)| price.of(usage));
        #[cfg(feature = "prices")]
        let cost = cost.or_else(|| table::cost(provider, model, usage));
        cost
    }

    /// The most that a request of `input_tokens` can cost.
    pub(crate) fn worst_case(
        &self,
        provider: &str,
        model: &str,
        input_tokens: u64,
    ) -> Option<WorstCase> {
        let input = Usage::new().with_input_tokens(input_tokens);
        let plain = self.of(provider, model, input)?;
        let with_output = self.of(provider, model, input.with_output_tokens(1_000_000))?;
        let written = self.of(provider, model, input.with_cache_write_tokens(input_tokens))?;
        let read = self.of(provider, model, input.with_cache_read_tokens(input_tokens))?;
        // Each amount has been rounded up, so a difference may be short by as much.
        let rounding = Money::from_nanos((with_output > Money::ZERO).into());
        Some(WorstCase {
            input: plain.max(written).max(read) + rounding,
            million_output_tokens: with_output.saturating_sub(plain) + rounding,
        })
    }
}
