use super::Money;
use crate::message::Usage;

/// What a model charges for a million tokens of each kind.
///
/// ```
/// use agent_core::cost::{Money, Price};
///
/// let price = Price::per_million(Money::from_dollars(3), Money::from_dollars(15))
///     .with_cache_read(Money::from_cents(30))
///     .with_cache_write(Money::from_cents(375));
/// ```
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Price {
    input: Money,
    output: Money,
    cache_read: Money,
    cache_write: Money,
}

impl Price {
    /// A price at which cached tokens cost as much as other input.
    pub const fn per_million(input: Money, output: Money) -> Self {
        Self { input, output, cache_read: input, cache_write: input }
    }

    /// Sets the price of a million input tokens that come from the provider's cache.
    #[must_use]
    pub const fn with_cache_read(self, cache_read: Money) -> Self {
        Self { cache_read, ..self }
    }

    /// Sets the price of a million input tokens that are written to the provider's cache.
    #[must_use]
    pub const fn with_cache_write(self, cache_write: Money) -> Self {
        Self { cache_write, ..self }
    }

    /// What the tokens of `usage` cost, rounded up.
    pub fn of(&self, usage: Usage) -> Money {
        let (read, written) = (usage.cache_read_tokens(), usage.cache_write_tokens());
        let plain = usage.input_tokens().saturating_sub(read).saturating_sub(written);
        tokens_at(&[
            (plain, self.input),
            (read, self.cache_read),
            (written, self.cache_write),
            (usage.output_tokens(), self.output),
        ])
    }
}

/// The cost of so many tokens at each price for a million.
pub(super) fn tokens_at(items: &[(u64, Money)]) -> Money {
    let amounts =
        items.iter().map(|&(tokens, price)| u128::from(tokens) * u128::from(price.as_nanos()));
    let nanos = amounts.fold(0, u128::saturating_add).div_ceil(1_000_000);
    Money::from_nanos(nanos.try_into().unwrap_or(u64::MAX))
}
