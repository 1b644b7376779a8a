//! The queue between a run and the reader of its stream.

use std::collections::VecDeque;
use std::pin::pin;
use std::sync::Mutex;
use std::task::Waker;

use tokio::sync::Notify;

use super::Notice;
use crate::tool::lock;

/// How many events may be unread before their sender waits.
#[derive(Clone, Copy)]
pub(in crate::run) enum Backlog {
    Usual = 64,
    /// For work with a time-out. Its clock stands still while it waits, so it should seldom wait.
    Timed = 4096,
}

#[derive(Default)]
pub(in crate::run) struct Notices {
    queue: Mutex<Queue>,
    room: Notify,
}

#[derive(Default)]
struct Queue {
    unread: VecDeque<Notice>,
    /// Set only while the reader has nothing to do.
    reader: Option<Waker>,
    closed: bool,
}

impl Notices {
    /// Gives the notice back if the reader is further behind than `backlog`.
    pub(super) fn try_send(&self, notice: Notice, backlog: Option<Backlog>) -> Result<(), Notice> {
        let mut queue = lock(&self.queue);
        if queue.closed {
            return Ok(());
        }
        if backlog.is_some_and(|backlog| queue.unread.len() >= backlog as usize) {
            return Err(notice);
        }
        queue.unread.push_back(notice);
        let reader = queue.reader.take();
        drop(queue);
        if let Some(reader) = reader {
            reader.wake();
        }
        Ok(())
    }

    pub(super) async fn send(&self, mut notice: Notice, backlog: Backlog) {
        loop {
            // Made first, so that it hears of room that is made right after the attempt.
            let room = pin!(self.room.notified());
            let Err(refused) = self.try_send(notice, Some(backlog)) else { return };
            notice = refused;
            room.await;
        }
    }

    pub(super) fn is_behind(&self, backlog: Backlog) -> bool {
        let queue = lock(&self.queue);
        !queue.closed && queue.unread.len() >= backlog as usize
    }

    /// Waits until the reader has made room once, even if a busy sender takes that room.
    pub(super) async fn room_was_made(&self, backlog: Backlog) {
        let room = pin!(self.room.notified());
        if self.is_behind(backlog) {
            room.await;
        }
    }

    /// After `None`, `reader` is woken when there is something to read.
    pub(in crate::run) fn take(&self, reader: &Waker) -> Option<Notice> {
        let mut queue = lock(&self.queue);
        let unread = queue.unread.len();
        let notice = queue.unread.pop_front();
        queue.reader = notice.is_none().then(|| reader.clone());
        drop(queue);
        if unread == Backlog::Usual as usize || unread == Backlog::Timed as usize {
            self.room.notify_waiters();
        }
        notice
    }

    #[cfg(feature = "ui")]
    pub(in crate::run) fn is_empty(&self) -> bool {
        lock(&self.queue).unread.is_empty()
    }

    /// Throws away whatever is sent from now on.
    pub(in crate::run) fn close(&self) {
        lock(&self.queue).closed = true;
        self.room.notify_waiters();
    }
}
