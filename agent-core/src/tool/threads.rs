//! The threads of a run's sync tools. A time-out cannot end them, so barriers wait for them.

use std::pin::pin;
use std::sync::atomic::{AtomicUsize, Ordering};

use tokio::sync::Notify;

#[derive(Default)]
pub(crate) struct Threads {
    live: AtomicUsize,
    ended: Notify,
}

impl Threads {
    pub(crate) fn begin(&self) {
        self.live.fetch_add(1, Ordering::SeqCst);
    }

    pub(crate) fn end(&self) {
        self.live.fetch_sub(1, Ordering::SeqCst);
        self.ended.notify_waiters();
    }

    pub(crate) async fn all_ended(&self) {
        loop {
            // Made first, so that it hears of a thread that ends right after the check.
            let ended = pin!(self.ended.notified());
            if self.live.load(Ordering::SeqCst) == 0 {
                return;
            }
            ended.await;
        }
    }
}
