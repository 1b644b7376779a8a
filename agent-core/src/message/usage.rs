use std::collections::BTreeMap;
use std::ops::{Add, AddAssign};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::Money;

macro_rules! usage {
    ([$($private:ident),*] $($(#[$doc:meta])* $field:ident, $with:ident;)*) => {
        /// What a request, a step or a run consumed. Sums saturate and never overflow.
        #[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
        #[serde(default)]
        pub struct Usage {
            $(#[serde(skip_serializing_if = "is_zero")] $field: u64,)*
            $(#[serde(skip_serializing_if = "is_zero")] $private: u64,)*
        }

        impl Usage {
            $(
                $(#[$doc])*
                pub fn $field(&self) -> u64 {
                    self.$field
                }

                #[doc = concat!("Sets [`", stringify!($field), "`](Self::", stringify!($field), ").")]
                #[must_use]
                pub fn $with(mut self, count: u64) -> Self {
                    self.$field = count;
                    self
                }
            )*

            /// What was consumed since `earlier`.
            pub(crate) fn since(self, earlier: Self) -> Self {
                Self {
                    $($field: self.$field.saturating_sub(earlier.$field),)*
                    $($private: self.$private.saturating_sub(earlier.$private),)*
                }
            }
        }

        impl Add for Usage {
            type Output = Self;

            fn add(self, other: Self) -> Self {
                Self {
                    $($field: self.$field.saturating_add(other.$field),)*
                    $($private: self.$private.saturating_add(other.$private),)*
                }
            }
        }
    };
}

usage! {
    [cost_nanos, priced_requests, doubtful_nanos]
    /// Model requests that were answered.
    requests, with_requests;
    /// Tool calls whose arguments were valid. Calls of output tools do not count.
    tool_calls, with_tool_calls;
    /// Tokens read, cached ones included.
    input_tokens, with_input_tokens;
    /// Tokens written, reasoning included.
    output_tokens, with_output_tokens;
    /// The input tokens that came from the provider's cache.
    cache_read_tokens, with_cache_read_tokens;
    /// The input tokens that were written to the provider's cache.
    cache_write_tokens, with_cache_write_tokens;
    /// The output tokens that were spent on reasoning.
    reasoning_tokens, with_reasoning_tokens;
}

impl Usage {
    /// Nothing consumed.
    pub fn new() -> Self {
        Self::default()
    }

    /// Input and output tokens together.
    pub fn total_tokens(&self) -> u64 {
        self.input_tokens.saturating_add(self.output_tokens)
    }

    /// What it cost. `None` if any request has no price, as all have unless the run
    /// [tracks its cost](crate::agent::AgentBuilder::track_cost).
    pub fn cost(&self) -> Option<Money> {
        (self.priced_requests >= self.requests).then_some(Money::from_nanos(self.cost_nanos))
    }

    /// Sets the [`cost`](Self::cost) of the requests that it has now.
    #[must_use]
    pub fn with_cost(self, cost: Money) -> Self {
        Self { cost_nanos: cost.as_nanos(), priced_requests: self.requests, ..self }
    }

    /// Adds what may have been billed for requests that gave no count of their tokens.
    pub(crate) fn with_doubtful_cost(self, cost: Money) -> Self {
        Self { doubtful_nanos: self.doubtful_nanos.saturating_add(cost.as_nanos()), ..self }
    }

    /// What counts against a limit on cost.
    pub(crate) fn most_billed(&self) -> Money {
        Money::from_nanos(self.cost_nanos.saturating_add(self.doubtful_nanos))
    }
}

impl AddAssign for Usage {
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

/// Usage under the names of the models that it was for.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub(crate) struct ByModel(Option<Arc<BTreeMap<String, Usage>>>);

impl ByModel {
    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_none()
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (&String, &Usage)> {
        self.0.iter().flat_map(|models| models.iter())
    }

    /// Calls of tools belong to no model, and are left out.
    pub(crate) fn add(&mut self, model: &str, usage: Usage) {
        let usage = usage.with_tool_calls(0);
        if usage != Usage::new() {
            *Arc::make_mut(self.0.get_or_insert_default()).entry(model.into()).or_default() +=
                usage;
        }
    }

    pub(crate) fn total(&self) -> Usage {
        self.iter().fold(Usage::new(), |sum, (_, usage)| sum + *usage)
    }

    pub(crate) fn add_all(&mut self, more: &Self) {
        more.iter().for_each(|(model, usage)| self.add(model, *usage));
    }

    pub(crate) fn since(&self, earlier: &Self) -> Self {
        let mut added = Self::default();
        for (model, usage) in self.iter() {
            let before = earlier.0.as_ref().and_then(|models| models.get(model));
            added.add(model, usage.since(before.copied().unwrap_or_default()));
        }
        added
    }
}

fn is_zero(count: &u64) -> bool {
    *count == 0
}
