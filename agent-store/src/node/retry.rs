use std::time::Duration;

use tokio::time::{Instant, sleep};

use crate::error::{Fault, Result};

const FIRST_WAIT: Duration = Duration::from_millis(20);
const LONGEST_WAIT: Duration = Duration::from_secs(1);
/// How long those who wait for a run do without the database.
const PATIENCE: Duration = Duration::from_secs(60);

/// Waits that double, with jitter, so that a database that comes back is not met by all at once.
pub(super) struct Backoff {
    began: Instant,
    next: Duration,
}

impl Backoff {
    pub(super) fn new() -> Self {
        Self { began: Instant::now(), next: FIRST_WAIT }
    }

    pub(super) fn is_first(&self) -> bool {
        self.next == FIRST_WAIT
    }

    pub(super) fn elapsed(&self) -> Duration {
        self.began.elapsed()
    }

    pub(super) async fn wait(&mut self) {
        sleep(self.next.mul_f64(0.5 + fastrand::f64() / 2.0)).await;
        self.next = (self.next * 2).min(LONGEST_WAIT);
    }
}

/// Repeats a read while the database is away.
pub(crate) async fn patiently<T, F>(mut read: impl FnMut() -> F) -> Result<T>
where
    F: Future<Output = Result<T>>,
{
    let mut backoff = Backoff::new();
    loop {
        let answer = read().await;
        let fault = answer.as_ref().err().and_then(|error| error.fault());
        if !matches!(fault, Some(Fault::Unavailable | Fault::Locked))
            || backoff.elapsed() > PATIENCE
        {
            return answer;
        }
        backoff.wait().await;
    }
}
