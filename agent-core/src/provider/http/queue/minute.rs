use std::collections::VecDeque;
use std::time::Duration;

use tokio::time::Instant;

const MINUTE: Duration = Duration::from_secs(60);

/// What was spent in the last 60 seconds.
#[derive(Default)]
pub(super) struct Minute {
    /// Each amount with the time at which it stops counting, soonest first.
    entries: VecDeque<(Instant, u64)>,
    sum: u128,
}

impl Minute {
    pub(super) fn add(&mut self, amount: u64, now: Instant) {
        self.entries.push_back((now + MINUTE, amount));
        self.sum += u128::from(amount);
    }

    /// When the sum will be `level` or less. `None` if it is now.
    pub(super) fn falls_to(&mut self, level: u64, now: Instant) -> Option<Instant> {
        while let Some(&(end, amount)) = self.entries.front()
            && end <= now
        {
            self.entries.pop_front();
            self.sum -= u128::from(amount);
        }
        let (mut sum, mut time) = (self.sum, None);
        for &(end, amount) in &self.entries {
            if sum <= u128::from(level) {
                break;
            }
            sum -= u128::from(amount);
            time = Some(end);
        }
        time
    }
}
