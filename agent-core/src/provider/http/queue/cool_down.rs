//! The pause after a refusal, and the gradual start after the pause.
//!
//! Starts are spaced in time, and not by how many are under way: a refusal comes back at once,
//! but an answer may take minutes.

use std::time::Duration;

use tokio::time::Instant;

/// The gap between the first two starts after a pause. It halves in each `HALF_LIFE`.
const FIRST_GAP: Duration = Duration::from_millis(100);
const HALF_LIFE: Duration = Duration::from_millis(750);
/// How long after a pause starts are spaced.
const RAMP: Duration = Duration::from_secs(5);
/// After a pause that is shorter than this, the three times above are shorter in proportion.
const FULL_PAUSE: Duration = Duration::from_millis(375);
/// Keeps a time within what `Instant` can hold, whatever `max_retry_delay` allows.
const LONGEST_PAUSE: Duration = Duration::from_secs(365 * 24 * 3600);

#[derive(Default)]
pub(super) struct CoolDown {
    pause: Option<Pause>,
    /// Since when every answer has been a refusal, and how many pauses that has caused.
    spell: Option<(Instant, u32)>,
}

struct Pause {
    began: Instant,
    ends: Instant,
    next_start: Instant,
}

impl Pause {
    fn scaled(&self, time: Duration) -> Duration {
        time.mul_f64((self.ends - self.began).div_duration_f64(FULL_PAUSE).min(1.0))
    }
}

impl CoolDown {
    pub(super) fn next_start(&self) -> Option<Instant> {
        self.pause.as_ref().map(|pause| pause.next_start)
    }

    /// Whether a pause, or the gradual start after it, is still going on.
    pub(super) fn is_felt(&self, now: Instant) -> bool {
        self.pause.as_ref().is_some_and(|pause| now < pause.ends + pause.scaled(RAMP))
    }

    /// Notes a start, and says whether it is the first after a pause.
    pub(super) fn start(&mut self, now: Instant) -> bool {
        if !self.is_felt(now) {
            // Refusals from before a lull say nothing about the server now.
            *self = Self::default();
        }
        let Some(pause) = &mut self.pause else { return false };
        let is_first = pause.next_start == pause.ends;
        let halvings = (now - pause.ends).div_duration_f64(pause.scaled(HALF_LIFE));
        pause.next_start = now + pause.scaled(FIRST_GAP).div_f64(halvings.exp2());
        is_first
    }

    pub(super) fn admitted(&mut self) {
        self.spell = None;
    }

    /// Notes the refusal of an attempt that began at `started`.
    pub(super) fn refused(&mut self, started: Instant, length: impl FnOnce(u32) -> Duration) {
        let now = Instant::now();
        let (_, pauses) = self.spell.get_or_insert((now, 0));
        // Attempts that were under way together are refused together, which counts once.
        let current = self.pause.as_ref().filter(|pause| started <= pause.began);
        if current.is_none() || *pauses == 0 {
            *pauses = pauses.saturating_add(1);
        }
        let length = length(*pauses - 1).min(LONGEST_PAUSE);
        let ends = now + length;
        if !length.is_zero() && self.next_start().is_none_or(|next| next < ends) {
            self.pause = Some(Pause { began: now, ends, next_start: ends });
        }
    }

    /// Whether the server has refused everything for longer than `patience`.
    pub(super) fn has_lasted(&self, patience: Duration) -> bool {
        self.pause.is_some() && self.spell.is_some_and(|(since, _)| since.elapsed() > patience)
    }

    /// A wait that ends between the first start after the pause and the second.
    pub(super) fn until_second_start(&self) -> Duration {
        self.pause.as_ref().map_or(Duration::ZERO, |pause| {
            pause.ends + pause.scaled(FIRST_GAP / 2) - Instant::now()
        })
    }
}
