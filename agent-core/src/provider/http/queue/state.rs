//! Who waits, what is under way, and when the next request may start.

use std::collections::BTreeMap;
use std::sync::Arc;

use tokio::sync::Notify;
use tokio::time::Instant;

use super::Limits;
use super::cool_down::CoolDown;
use super::minute::Minute;
use crate::model::ModelError;

pub(super) enum Wait {
    ForOthers,
    Until(Instant),
}

pub(super) struct State {
    pub(super) limits: Limits,
    pub(super) cool_down: CoolDown,
    tickets: u64,
    /// By ticket. Only the first is ever woken, and it wakes the next when it leaves.
    waiting: BTreeMap<u64, Arc<Notify>>,
    /// What those are told who find that they were taken out of the line.
    dismissal: Option<ModelError>,
    under_way: usize,
    /// Whether two requests have met here since it was last quiet.
    has_been_shared: bool,
    requests: Minute,
    tokens: Minute,
    /// The estimates of the requests under way.
    reserved: u64,
}

impl State {
    pub(super) fn new(limits: Limits) -> Self {
        Self {
            limits,
            cool_down: CoolDown::default(),
            tickets: 0,
            waiting: BTreeMap::new(),
            dismissal: None,
            under_way: 0,
            has_been_shared: false,
            requests: Minute::default(),
            tokens: Minute::default(),
            reserved: 0,
        }
    }

    pub(super) fn next_number(&mut self) -> u64 {
        self.tickets += 1;
        self.tickets
    }

    pub(super) fn is_shared(&self) -> bool {
        self.has_been_shared
    }

    pub(super) fn join(&mut self, number: u64, bell: Arc<Notify>) {
        self.waiting.insert(number, bell);
        self.has_been_shared |= self.under_way + self.waiting.len() > 1;
    }

    pub(super) fn leave(&mut self, number: u64) {
        self.waiting.remove(&number);
        self.wake_first();
    }

    pub(super) fn dismiss_all(&mut self, error: &ModelError) {
        self.dismissal = Some(error.clone());
        self.has_been_shared = false;
        for bell in std::mem::take(&mut self.waiting).into_values() {
            bell.notify_one();
        }
    }

    /// Starts a request that need not wait at all, and says whether it is a probe.
    pub(super) fn start_if_free(&mut self, tokens: u64) -> Option<bool> {
        if self.waiting.is_empty() { self.start(tokens).ok() } else { None }
    }

    pub(super) fn start_if_first(
        &mut self,
        number: u64,
        tokens: u64,
    ) -> Result<Result<bool, Wait>, ModelError> {
        match &self.dismissal {
            Some(error) if !self.waiting.contains_key(&number) => Err(error.clone()),
            _ if self.waiting.keys().next() == Some(&number) => Ok(self.start(tokens)),
            _ => Ok(Err(Wait::ForOthers)),
        }
    }

    fn start(&mut self, tokens: u64) -> Result<bool, Wait> {
        if self.under_way >= self.limits.concurrent {
            return Err(Wait::ForOthers);
        }
        let now = Instant::now();
        let mut earliest = self.cool_down.next_start();
        if let Some(limit) = self.limits.requests_per_minute {
            earliest = earliest.max(self.requests.falls_to(limit - 1, now));
        }
        if let Some(limit) = self.limits.tokens_per_minute {
            // A request over the whole limit goes alone, since the estimate may be too high.
            let room = limit.saturating_sub(tokens).checked_sub(self.reserved);
            earliest = earliest.max(self.tokens.falls_to(room.ok_or(Wait::ForOthers)?, now));
        }
        if let Some(time) = earliest.filter(|time| *time > now) {
            return Err(Wait::Until(time));
        }

        if self.limits.requests_per_minute.is_some() {
            self.requests.add(1, now);
        }
        self.under_way += 1;
        self.reserved = self.reserved.saturating_add(tokens);
        let is_crowded = self.under_way > 1 || self.waiting.len() > 1;
        self.has_been_shared = is_crowded || self.has_been_shared && self.cool_down.is_felt(now);
        Ok(self.cool_down.start(now))
    }

    pub(super) fn finish(&mut self, reserved: u64, spent: u64) {
        self.under_way -= 1;
        self.reserved = self.reserved.saturating_sub(reserved);
        if self.limits.tokens_per_minute.is_some() {
            self.tokens.add(spent, Instant::now());
        }
        self.wake_first();
    }

    fn wake_first(&self) {
        if let Some(bell) = self.waiting.values().next() {
            bell.notify_one();
        }
    }
}
