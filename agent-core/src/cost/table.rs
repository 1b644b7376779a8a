//! Prices and context windows from the table that `genai-prices` bundles.

use std::collections::BTreeMap;
use std::sync::{Mutex, PoisonError};

use genai_prices::{Calculator, PriceCalculation, PriceRequest, UsageKey};

use super::Money;
use crate::message::Usage;

const MOST_KNOWN: usize = 1_000;

pub(super) fn cost(provider: &str, model: &str, usage: Usage) -> Option<Money> {
    let dollars = calculate(provider, model, usage)?.total_price;
    // The table computes in floats. Their error is far below a thousandth of our unit.
    Some(Money::from_nanos((dollars * 1e9 - 1e-3).ceil() as u64))
}

/// Asked at every step, so each answer is kept.
pub(crate) fn window(provider: &str, model: &str) -> Option<u64> {
    static KNOWN: Mutex<BTreeMap<String, Option<u64>>> = Mutex::new(BTreeMap::new());
    let mut known = KNOWN.lock().unwrap_or_else(PoisonError::into_inner);
    if known.len() > MOST_KNOWN {
        known.clear();
    }
    *known.entry(format!("{provider}:{model}")).or_insert_with(|| find_window(provider, model))
}

fn find_window(provider: &str, model: &str) -> Option<u64> {
    let found = calculate(provider, model, Usage::new())?;
    // A cloud's entry may be that of the model's maker.
    let (own, others): (Vec<_>, Vec<_>) =
        Calculator::bundled().providers().partition(|it| it.id() == found.provider_id);
    let models = own.into_iter().chain(others).flat_map(|provider| provider.models());
    models.filter(|model| model.id() == found.model_id).find_map(|model| model.context_window())
}

fn calculate(provider: &str, model: &str, usage: Usage) -> Option<PriceCalculation> {
    let (read, written) = (usage.cache_read_tokens(), usage.cache_write_tokens());
    let counts = [
        (UsageKey::INPUT_TOKENS, usage.input_tokens().max(read.saturating_add(written))),
        (UsageKey::CACHE_READ_TOKENS, read),
        (UsageKey::CACHE_WRITE_TOKENS, written),
        (UsageKey::OUTPUT_TOKENS, usage.output_tokens()),
    ];
    let usage = genai_prices::Usage::from(counts.map(|(key, count)| (key, count as f64)));
    genai_prices::calculate(&PriceRequest::new(model, &usage).with_provider_id(provider)).ok()
}
