//! Money that is set aside before a request is sent, so that no limit is ever passed.

use std::fmt;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use tokio::sync::Notify;

use super::Money;
use super::price::tokens_at;

/// A request that may write less than this is not worth its input.
const LEAST_OUTPUT_TOKENS: u64 = 16;

/// Money that several runs spend together, in one process. Clones share it.
///
/// Each request sets its worst case aside before it is sent. One that finds the rest set aside by
/// others waits for them, and one that the rest cannot pay for ends its run, with a snapshot.
///
/// ```
/// # use agent_core::prelude::*;
/// use agent_core::cost::{Budget, Money};
///
/// # async fn example(agent: Agent) -> anyhow::Result<()> {
/// let today = Budget::new(Money::from_dollars(20));
/// agent.run("Sort the inbox").budget(today.clone()).await?;
/// println!("{} are left", today.remaining());
/// # Ok(()) }
/// ```
#[derive(Clone)]
pub struct Budget(Arc<Inner>);

struct Inner {
    limit: Money,
    /// The option that sets it.
    setting: &'static str,
    account: Mutex<Account>,
    released: Notify,
}

struct Account {
    spent: Money,
    reserved: Money,
}

impl Budget {
    /// A budget of `limit`, of which nothing is spent.
    pub fn new(limit: Money) -> Self {
        Self::with("budget", limit, Money::ZERO)
    }

    /// One run's `max_cost`, after it has `spent` so much.
    pub(crate) fn of_run(limit: Money, spent: Money) -> Self {
        Self::with("max_cost", limit, spent)
    }

    fn with(setting: &'static str, limit: Money, spent: Money) -> Self {
        let account = Mutex::new(Account { spent, reserved: Money::ZERO });
        Self(Arc::new(Inner { limit, setting, account, released: Notify::new() }))
    }

    pub(crate) fn setting(&self) -> &'static str {
        self.0.setting
    }

    /// What it began with.
    pub fn limit(&self) -> Money {
        self.0.limit
    }

    /// What has been billed, with the worst case of each request whose bill is not known.
    pub fn spent(&self) -> Money {
        self.account().spent
    }

    /// What is not spent. Requests under way may take part of it.
    pub fn remaining(&self) -> Money {
        self.limit().saturating_sub(self.spent())
    }

    pub(crate) fn is(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }

    /// Takes `cost` from each of `budgets`, once.
    pub(crate) fn charge_all(budgets: Vec<Self>, cost: Money) {
        for budget in in_locking_order(budgets) {
            let mut account = budget.account();
            account.spent = account.spent + cost;
        }
    }

    fn account(&self) -> MutexGuard<'_, Account> {
        self.0.account.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn free(&self, account: &Account) -> Money {
        self.limit().saturating_sub(account.spent + account.reserved)
    }
}

impl fmt::Debug for Budget {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Budget")
            .field("limit", &self.limit())
            .field("spent", &self.spent())
            .finish()
    }
}

fn in_locking_order(mut budgets: Vec<Budget>) -> Vec<Budget> {
    budgets.sort_unstable_by_key(|budget| Arc::as_ptr(&budget.0));
    budgets.dedup_by(|one, other| one.is(other));
    budgets
}

/// The most that one request can cost.
#[derive(Clone, Copy, Default)]
pub(crate) struct WorstCase {
    pub(super) input: Money,
    pub(super) million_output_tokens: Money,
}

impl WorstCase {
    /// For a request that either of two models may answer.
    pub(crate) fn or(self, other: Self) -> Self {
        Self {
            input: self.input.max(other.input),
            million_output_tokens: self.million_output_tokens.max(other.million_output_tokens),
        }
    }

    fn with(self, output_tokens: u64) -> Money {
        self.input + tokens_at(&[(output_tokens, self.million_output_tokens)])
    }

    /// How many of the `wanted` output tokens `money` pays for.
    fn affordable(self, money: Money, wanted: u64) -> u64 {
        if self.with(wanted) <= money {
            return wanted;
        }
        let left = u128::from(money.saturating_sub(self.input).as_nanos()) * 1_000_000;
        let tokens = left.checked_div(self.million_output_tokens.as_nanos().into());
        tokens.and_then(|tokens| tokens.try_into().ok()).unwrap_or(0)
    }
}

/// One request's worst case, set aside in several budgets. Dropped, it counts as spent.
pub(crate) struct Reservation {
    held: Arc<Held>,
    pub(crate) output_tokens: u64,
    /// The budget that could not pay for all the tokens that were wanted.
    pub(crate) lowered_by: Option<Budget>,
    billed: Option<Money>,
}

struct Held {
    budgets: Vec<Budget>,
    amount: Money,
    /// What earlier attempts at the request may have cost.
    repeated: Mutex<Money>,
}

enum Obstacle {
    /// The budget at this position may have enough once other requests have ended.
    Reserved(usize),
    Spent(usize),
}

impl Reservation {
    /// Sets the worst case aside in all `budgets` or in none. The error is the one that is used up.
    pub(crate) async fn make(
        budgets: Vec<Budget>,
        worst: WorstCase,
        wanted_tokens: u64,
    ) -> Result<Self, Budget> {
        let budgets = in_locking_order(budgets);
        loop {
            // Made first, so that they hear of a release right after the attempt.
            let mut releases = Vec::from_iter(budgets.iter().map(|it| it.0.released.notified()));
            match Self::attempt(&budgets, worst, wanted_tokens) {
                Ok(reservation) => return Ok(reservation),
                Err(Obstacle::Reserved(at)) => releases.swap_remove(at).await,
                Err(Obstacle::Spent(at)) => return Err(budgets[at].clone()),
            }
        }
    }

    fn attempt(budgets: &[Budget], worst: WorstCase, wanted: u64) -> Result<Self, Obstacle> {
        let mut accounts = Vec::from_iter(budgets.iter().map(Budget::account));
        let (mut output_tokens, mut lowered_by) = (wanted, None);
        for (at, (budget, account)) in budgets.iter().zip(&accounts).enumerate() {
            let tokens = worst.affordable(budget.limit().saturating_sub(account.spent), wanted);
            if tokens < wanted.clamp(1, LEAST_OUTPUT_TOKENS) {
                return Err(Obstacle::Spent(at));
            }
            if tokens < output_tokens {
                (output_tokens, lowered_by) = (tokens, Some(budget.clone()));
            }
        }
        let amount = worst.with(output_tokens);
        if let Some(at) = (0..budgets.len()).find(|&at| budgets[at].free(&accounts[at]) < amount) {
            return Err(Obstacle::Reserved(at));
        }
        accounts.iter_mut().for_each(|account| account.reserved = account.reserved + amount);
        let held = Arc::new(Held { budgets: budgets.to_vec(), amount, repeated: Mutex::default() });
        Ok(Self { held, output_tokens, lowered_by, billed: None })
    }

    /// A function that pays for one more attempt at the request, if all budgets can.
    pub(crate) fn repeater(&self) -> impl Fn() -> bool + Send + Sync + use<> {
        let held = Arc::downgrade(&self.held);
        move || held.upgrade().is_some_and(|held| held.repeat())
    }

    /// Ends it with what was `billed`, if that is known. Gives what else may have been billed.
    pub(crate) fn settle(mut self, billed: Option<Money>) -> Money {
        self.billed = billed;
        let repeated = *self.held.repeated.lock().unwrap_or_else(PoisonError::into_inner);
        if billed.is_some() { repeated } else { repeated + self.held.amount }
    }
}

impl Held {
    fn repeat(&self) -> bool {
        let mut accounts = Vec::from_iter(self.budgets.iter().map(Budget::account));
        if self.budgets.iter().zip(&accounts).any(|(it, account)| it.free(account) < self.amount) {
            return false;
        }
        accounts.iter_mut().for_each(|account| account.spent = account.spent + self.amount);
        let mut repeated = self.repeated.lock().unwrap_or_else(PoisonError::into_inner);
        *repeated = *repeated + self.amount;
        true
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        for budget in &self.held.budgets {
            let mut account = budget.account();
            account.reserved = account.reserved.saturating_sub(self.held.amount);
            account.spent = account.spent + self.billed.unwrap_or(self.held.amount);
            drop(account);
            budget.0.released.notify_waiters();
        }
    }
}
