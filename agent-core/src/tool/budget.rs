//! Limits on usage, and how runs inside a tool share those of the run around them.

use std::borrow::Cow;
use std::fmt;
use std::sync::{Arc, Mutex};

use serde::{Deserialize, Serialize};

use super::lock;
use crate::cost::{self, Money};
use crate::message::Usage;

#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct UsageLimits {
    pub(crate) requests: Option<u64>,
    pub(crate) tool_calls: Option<u64>,
    pub(crate) input_tokens: Option<u64>,
    pub(crate) output_tokens: Option<u64>,
    pub(crate) total_tokens: Option<u64>,
}

impl UsageLimits {
    /// Whether the requests or calls in `wanted` may start after `used`.
    pub(crate) fn check(&self, used: Usage, wanted: Usage) -> Result<(), LimitExceeded> {
        let total = used + wanted;
        // A request reads and writes at least one token.
        let tokens = |spent: u64| spent.saturating_add(wanted.requests());
        let if_wanted = |limit: Option<u64>, count: u64| limit.filter(|_| count > 0);
        let limits = [
            ("max_requests", if_wanted(self.requests, wanted.requests()), total.requests()),
            ("max_tool_calls", if_wanted(self.tool_calls, wanted.tool_calls()), total.tool_calls()),
            ("max_total_input_tokens", self.input_tokens, tokens(used.input_tokens())),
            ("max_total_output_tokens", self.output_tokens, tokens(used.output_tokens())),
            ("max_total_tokens", self.total_tokens, tokens(used.total_tokens())),
        ];
        limits.into_iter().try_for_each(|(setting, limit, needed)| match limit {
            Some(limit) if needed > limit => Err(LimitExceeded::new(setting, limit)),
            _ => Ok(()),
        })
    }
}

/// What is left of a run's limits while the calls of one step execute.
#[derive(Debug)]
pub(crate) struct Budget {
    limits: UsageLimits,
    used: Mutex<Usage>,
    money: Vec<cost::Budget>,
    outer: Option<Arc<Budget>>,
}

impl Budget {
    pub(crate) fn new(
        limits: UsageLimits,
        used: Usage,
        money: Vec<cost::Budget>,
        outer: Option<Arc<Self>>,
    ) -> Option<Arc<Self>> {
        if limits == UsageLimits::default() && money.is_empty() {
            return outer;
        }
        Some(Arc::new(Self { limits, used: Mutex::new(used), money, outer }))
    }

    /// The limits on cost of this run and of every one around it.
    pub(crate) fn money(&self) -> Vec<cost::Budget> {
        let outer = self.outer.iter().flat_map(|outer| outer.money());
        self.money.iter().cloned().chain(outer).collect()
    }

    /// Takes `wanted` from this budget and from every one around it, or from none.
    pub(crate) fn reserve(&self, wanted: Usage) -> Result<(), LimitExceeded> {
        let mut used = lock(&self.used);
        self.limits.check(*used, wanted).map_err(|limit| LimitExceeded { outer: true, ..limit })?;
        if let Some(outer) = &self.outer {
            outer.reserve(wanted)?;
        }
        *used += wanted;
        Ok(())
    }

    /// Records what could not be known beforehand.
    pub(crate) fn spend(&self, usage: Usage) {
        *lock(&self.used) += usage;
        if let Some(outer) = &self.outer {
            outer.spend(usage);
        }
    }
}

/// A limit that a run reached.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct LimitExceeded {
    setting: Cow<'static, str>,
    limit: u64,
    /// The limit belongs to a run around this one.
    pub(crate) outer: bool,
}

impl LimitExceeded {
    pub(crate) fn new(setting: &'static str, limit: u64) -> Self {
        Self { setting: setting.into(), limit, outer: false }
    }

    pub(crate) fn of_cost(budget: &cost::Budget, outer: bool) -> Self {
        Self { outer, ..Self::new(budget.setting(), budget.limit().as_nanos()) }
    }

    /// The method that sets the limit, such as `max_steps`.
    pub fn setting(&self) -> &str {
        &self.setting
    }

    /// Its value. That of `max_cost` or `budget` is in [nanos](Money::from_nanos).
    pub fn limit(&self) -> u64 {
        self.limit
    }
}

impl fmt::Display for LimitExceeded {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "the run reached its limit `{}` of ", self.setting)?;
        match self.setting() {
            "max_cost" | "budget" => Money::from_nanos(self.limit).fmt(f),
            _ => self.limit.fmt(f),
        }
    }
}

impl std::error::Error for LimitExceeded {}
