use std::time::{Duration, SystemTime};

use reqwest::header::HeaderMap;

use super::fault::Fault;
use super::queue::{Ticket, Turn};
use crate::model::ModelErrorKind;

const FIRST_BACKOFF: Duration = Duration::from_millis(500);
const LONGEST_BACKOFF: Duration = Duration::from_secs(8);
const JITTER: Duration = Duration::from_millis(100);

#[derive(Clone, Copy)]
pub(crate) struct Retry {
    pub(crate) max_retries: u32,
    pub(crate) max_delay: Duration,
}

impl Retry {
    /// How long to wait after `fault`, when there have been `retries` so far. `None` gives up.
    fn delay(self, fault: &Fault, retries: u32) -> Option<Duration> {
        if !fault.passing || retries >= self.max_retries {
            return None;
        }
        if let Some(asked) = fault.error.retry_after() {
            // Coming back earlier than asked would be futile.
            return (asked <= self.max_delay).then_some(asked);
        }
        Some(self.backoff(retries))
    }

    /// What to do after an attempt has failed: how long to wait before it rejoins the queue, or
    /// `None` to give up. This counts the retry, if it is one.
    pub(super) fn after(
        self,
        fault: &Fault,
        turn: Turn<'_>,
        ticket: &mut Ticket<'_>,
        retries: &mut u32,
    ) -> Option<Duration> {
        if !self.cools_down(fault) {
            let delay = self.delay(fault, *retries)?;
            *retries += 1;
            return Some(delay);
        }
        let pause = |earlier| match fault.error.retry_after() {
            // Other processes were told the same time.
            Some(asked) => asked.saturating_add((asked / 10).min(JITTER).mul_f64(fastrand::f64())),
            None => self.backoff(earlier),
        };
        let refusal = turn.refused(&fault.error, pause, self.max_delay);
        let is_free = self.max_retries > 0 && refusal.is_shared && ticket.take_free_refusal();
        if !is_free {
            if *retries >= self.max_retries {
                return None;
            }
            *retries += 1;
        }
        Some(refusal.stand_aside)
    }

    /// Whether `fault` says that the key is used too much, and a wait that we allow will help.
    fn cools_down(self, fault: &Fault) -> bool {
        let error = &fault.error;
        fault.passing
            && error.kind() == ModelErrorKind::RateLimit
            && error.retry_after().is_none_or(|asked| asked <= self.max_delay)
            // OpenAI's words for one request that is over the limit of a whole minute.
            && !error.message().starts_with("Request too large")
    }

    fn backoff(self, earlier: u32) -> Duration {
        let backoff = FIRST_BACKOFF.saturating_mul(2_u32.saturating_pow(earlier));
        backoff.min(LONGEST_BACKOFF).min(self.max_delay).mul_f64(1.0 - fastrand::f64() / 4.0)
    }
}

/// The wait that a response's headers ask for.
pub(super) fn asked_delay(headers: &HeaderMap) -> Option<Duration> {
    let header = |name| headers.get(name)?.to_str().ok();
    if let Some(delay) = header("retry-after-ms").and_then(seconds) {
        return Some(delay / 1000);
    }
    let after = header("retry-after")?;
    seconds(after).or_else(|| {
        let date = httpdate::parse_http_date(after).ok()?;
        date.duration_since(SystemTime::now()).ok()
    })
}

pub(super) fn seconds(text: &str) -> Option<Duration> {
    Duration::try_from_secs_f64(text.trim().parse().ok()?).ok()
}
