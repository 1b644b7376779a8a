//! The line in which a model and its clones wait to send: first come, first served.

mod cool_down;
mod minute;
mod state;

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tokio::sync::Notify;
use tokio::time::{Instant, timeout_at};

use self::state::{State, Wait};
use crate::model::ModelError;

/// How often one request may be refused at no cost to its retries. Without a bound, one that the
/// server never takes would hold up the others for ever.
const FREE_REFUSALS: u32 = 16;

#[derive(Clone, Copy)]
pub(crate) struct Limits {
    pub(crate) concurrent: usize,
    pub(crate) requests_per_minute: Option<u64>,
    pub(crate) tokens_per_minute: Option<u64>,
}

impl Default for Limits {
    fn default() -> Self {
        Self { concurrent: 256, requests_per_minute: None, tokens_per_minute: None }
    }
}

pub(crate) struct Queue(Mutex<State>);

impl Queue {
    pub(crate) fn new(limits: Limits) -> Self {
        Self(Mutex::new(State::new(limits)))
    }

    pub(crate) fn limits(&self) -> Limits {
        self.state().limits
    }

    /// A place in the line for a request of about `tokens`.
    pub(super) fn ticket(&self, tokens: u64) -> Ticket<'_> {
        let number = self.state().next_number();
        Ticket { queue: self, number, tokens, free_refusals: FREE_REFUSALS }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// A request's place, which it keeps through all its attempts.
pub(super) struct Ticket<'a> {
    queue: &'a Queue,
    number: u64,
    tokens: u64,
    free_refusals: u32,
}

impl<'a> Ticket<'a> {
    /// Waits until the request may be sent. It fails if the server has refused everything for long.
    pub(super) async fn turn(&self) -> Result<Turn<'a>, ModelError> {
        let is_probe = self.queue.state().start_if_free(self.tokens);
        let is_probe = match is_probe {
            Some(is_probe) => is_probe,
            None => Box::pin(self.wait()).await?,
        };
        let (queue, reserved) = (self.queue, self.tokens);
        Ok(Turn { queue, reserved, spent: reserved, started: Instant::now(), is_probe })
    }

    async fn wait(&self) -> Result<bool, ModelError> {
        let bell = Arc::new(Notify::new());
        self.queue.state().join(self.number, bell.clone());
        let _leave = Leave(self);
        loop {
            let wait = match self.queue.state().start_if_first(self.number, self.tokens)? {
                Ok(is_probe) => return Ok(is_probe),
                Err(wait) => wait,
            };
            match wait {
                Wait::ForOthers => bell.notified().await,
                Wait::Until(time) => _ = timeout_at(time, bell.notified()).await,
            }
        }
    }

    /// Whether one more refusal may go uncounted.
    pub(super) fn take_free_refusal(&mut self) -> bool {
        let Some(left) = self.free_refusals.checked_sub(1) else { return false };
        self.free_refusals = left;
        true
    }
}

/// Takes a request out of the line, also when it is cancelled.
struct Leave<'a>(&'a Ticket<'a>);

impl Drop for Leave<'_> {
    fn drop(&mut self) {
        self.0.queue.state().leave(self.0.number);
    }
}

/// One attempt under way.
pub(super) struct Turn<'a> {
    queue: &'a Queue,
    reserved: u64,
    /// The estimate stands unless the server says otherwise, as when the attempt is cancelled.
    spent: u64,
    started: Instant,
    /// Whether this is the first attempt after a cool-down.
    is_probe: bool,
}

/// What a refusal means for the request that met it.
pub(super) struct Refusal {
    /// Whether others use the key too, so that the refusal says little about this request.
    pub(super) is_shared: bool,
    /// How long to stay out of the line.
    pub(super) stand_aside: Duration,
}

impl Turn<'_> {
    /// The server answered, and counted `tokens` if that is not zero.
    pub(super) fn answered(mut self, tokens: u64) {
        if tokens > 0 {
            self.spent = tokens;
        }
        self.queue.state().cool_down.admitted();
    }

    /// The server asks for fewer requests. `pause` gives the cool-down for so many before it.
    pub(super) fn refused(
        mut self,
        error: &ModelError,
        pause: impl FnOnce(u32) -> Duration,
        patience: Duration,
    ) -> Refusal {
        self.spent = 0;
        let mut state = self.queue.state();
        state.cool_down.refused(self.started, pause);
        if state.cool_down.has_lasted(patience) {
            state.dismiss_all(error);
            return Refusal { is_shared: false, stand_aside: Duration::ZERO };
        }
        let is_shared = state.is_shared();
        // Another request tries first next time, in case the server refuses only this one.
        let stand_aside = if is_shared && self.is_probe {
            state.cool_down.until_second_start()
        } else {
            Duration::ZERO
        };
        Refusal { is_shared, stand_aside }
    }
}

impl Drop for Turn<'_> {
    fn drop(&mut self) {
        self.queue.state().finish(self.reserved, self.spent);
    }
}
