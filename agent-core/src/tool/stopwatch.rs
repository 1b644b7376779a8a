//! A tool's own time: all that has passed, less what it spent waiting for a stream's reader.

use std::iter::successors;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::lock;

pub(crate) struct Stopwatch {
    reading: Mutex<Reading>,
    /// That of the call around this one's run, which waits whenever this one does.
    outer: Option<Arc<Stopwatch>>,
}

struct Reading {
    /// The time counted up to `since`.
    counted: Duration,
    since: Instant,
    /// The watch stands still while there are any.
    stops: usize,
}

impl Stopwatch {
    pub(super) fn start(outer: Option<Arc<Self>>) -> Arc<Self> {
        let reading = Reading { counted: Duration::ZERO, since: Instant::now(), stops: 0 };
        Arc::new(Self { reading: Mutex::new(reading), outer })
    }

    /// Ends when the watch shows `limit`.
    pub(super) async fn reaches(&self, limit: Duration) {
        let mut left = limit;
        while !left.is_zero() {
            sleep(left).await;
            left = limit.saturating_sub(self.read().counted);
        }
    }

    /// Stops this watch and those around it, until the guard is dropped.
    pub(crate) fn stop(&self) -> Stopped<'_> {
        self.with_outer().for_each(|watch| watch.read().stops += 1);
        Stopped(self)
    }

    fn with_outer(&self) -> impl Iterator<Item = &Self> {
        successors(Some(self), |watch| watch.outer.as_deref())
    }

    fn read(&self) -> std::sync::MutexGuard<'_, Reading> {
        let (mut reading, now) = (lock(&self.reading), Instant::now());
        let passed = now - std::mem::replace(&mut reading.since, now);
        if reading.stops == 0 {
            reading.counted += passed;
        }
        reading
    }
}

pub(crate) struct Stopped<'a>(&'a Stopwatch);

impl Drop for Stopped<'_> {
    fn drop(&mut self) {
        self.0.with_outer().for_each(|watch| watch.read().stops -= 1);
    }
}
