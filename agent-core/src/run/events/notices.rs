//! The queue between a run and the reader of its stream.
//!
//! The reader polls the run, so nearly all that is sent comes from the reader's own task. A general
//! channel would wake that task again for each event. This one is also the run's waker, and so
//! knows when polling the run would be in vain.

use std::collections::VecDeque;
use std::pin::pin;
use std::sync::{Arc, Mutex};
use std::task::{Wake, Waker};

use futures_util::future::BoxFuture;
use serde_json::Value;
use tokio::sync::Notify;

use super::{Event, Notice};
use crate::message::CallId;
use crate::tool::{ProgressSink, ToolOutput, lock};

/// How many events may wait for the reader before the run waits too.
const BUFFER: usize = 64;

#[derive(Default)]
pub(in crate::run) struct Notices {
    queue: Mutex<Queue>,
    room: Notify,
}

#[derive(Default)]
struct Queue {
    unread: VecDeque<Notice>,
    /// The run has not been woken since it was last polled.
    run_is_waiting: bool,
    /// Set only while the reader has nothing to do.
    reader: Option<Waker>,
    closed: bool,
}

/// What the reader should do next.
pub(in crate::run) enum Turn {
    Read(Notice),
    PollRun,
    Wait,
}

impl Notices {
    /// Gives the notice back if the reader is behind.
    pub(in crate::run) fn try_send(&self, notice: Notice) -> Result<(), Notice> {
        let mut queue = lock(&self.queue);
        if queue.closed {
            return Ok(());
        }
        if queue.unread.len() >= BUFFER {
            return Err(notice);
        }
        queue.unread.push_back(notice);
        let reader = queue.reader.take();
        drop(queue);
        reader.into_iter().for_each(Waker::wake);
        Ok(())
    }

    /// Waits while the reader is behind.
    pub(in crate::run) async fn send(&self, mut notice: Notice) {
        loop {
            // Made first, so that it hears of room that is made right after the attempt.
            let room = pin!(self.room.notified());
            let Err(refused) = self.try_send(notice) else { return };
            notice = refused;
            room.await;
        }
    }

    /// After `Wait`, `reader` is woken when there is something to do.
    pub(in crate::run) fn turn(&self, reader: &Waker) -> Turn {
        let mut queue = lock(&self.queue);
        queue.reader = None;
        if let Some(notice) = queue.unread.pop_front() {
            let was_full = queue.unread.len() + 1 == BUFFER;
            drop(queue);
            if was_full {
                self.room.notify_waiters();
            }
            return Turn::Read(notice);
        }
        if !std::mem::replace(&mut queue.run_is_waiting, true) {
            return Turn::PollRun;
        }
        queue.reader = Some(reader.clone());
        Turn::Wait
    }

    /// Throws away whatever is sent from now on.
    pub(in crate::run) fn close(&self) {
        lock(&self.queue).closed = true;
        self.room.notify_waiters();
    }
}

impl Wake for Notices {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        let mut queue = lock(&self.queue);
        queue.run_is_waiting = false;
        let reader = queue.reader.take();
        drop(queue);
        reader.into_iter().for_each(Waker::wake);
    }
}

impl ProgressSink for Notices {
    fn preliminary(&self, call_id: CallId, output: ToolOutput) -> BoxFuture<'_, ()> {
        Box::pin(self.send(Event::ToolPreliminary { call_id, output }))
    }

    fn data(&self, call_id: Option<CallId>, name: String, data: Value) -> BoxFuture<'_, ()> {
        Box::pin(self.send(Event::Data { call_id, name, data }))
    }
}
