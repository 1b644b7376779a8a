//! The task that drives a run for one response, and winds it down if the browser leaves.

use std::collections::{HashMap, HashSet};
use std::time::Duration;

use serde::Serialize;
use serde_json::json;
use tokio_util::sync::CancellationToken;

use super::memory::Memory;
use super::parts::PAUSE_PART;
use super::pause::{self, Answered, Pause};
use super::recall::{self, RUNNING};
use super::stream::Outbox;
use super::wire::{Question, Writer};
use crate::message::CallId;
use crate::run::{Event, EventStream, Outcome, RunError, RunErrorKind, Snapshot};

pub(super) struct Response {
    pub(super) writer: Writer,
    pub(super) calls: Calls,
    /// Ends the run.
    pub(super) cancel: CancellationToken,
    /// The pause that was answered, for as long as that has had no effect.
    pub(super) untouched: Option<Pause>,
    /// The browser holds an envelope that is used up.
    pub(super) holds_pause: bool,
    /// How many messages came from the browser's earlier ones.
    pub(super) earlier: usize,
    pub(super) approval_timeout: Duration,
    pub(super) max_pause_bytes: usize,
}

impl Response {
    /// The run advances only in here, so no call can start between a look and a cancellation.
    pub(super) async fn drive<O: Serialize + 'static>(
        mut self,
        mut events: EventStream<O>,
        outbox: Outbox,
    ) {
        // Between a request and its first call, there is nothing that has to finish.
        let mut is_idle = false;
        loop {
            if is_idle && self.calls.is_missed && events.is_quiet() {
                self.cancel.cancel();
            }
            outbox.send(&self.writer.take());
            let event = tokio::select! {
                biased;
                () = outbox.left(), if !self.calls.is_missed => {
                    self.calls.miss();
                    continue;
                }
                event = events.next() => event,
            };
            match event {
                Some(Ok(event)) => {
                    is_idle |= matches!(event, Event::StepStarted { .. });
                    is_idle &= !matches!(event, Event::ToolStarted { .. });
                    self.event(&event);
                }
                Some(Err(error)) => self.fail(&error),
                None => break,
            }
            self.calls.end(self.writer.take_endings());
            tokio::task::coop::consume_budget().await;
        }
        drop(events);
        self.calls.settle();
        if !outbox.finish().await {
            self.calls.miss();
        }
    }

    fn event<O: Serialize>(&mut self, event: &Event<O>) {
        match event {
            Event::ToolStarted { call } => {
                self.untouched = None;
                self.calls.start(call.id());
            }
            Event::ToolEnded { .. } | Event::Inner { .. } => self.untouched = None,
            Event::RunEnded { outcome: Outcome::Paused(snapshot) } => return self.pause(snapshot),
            Event::StepStarted { .. } | Event::RunEnded { .. } => self.drop_pause(),
            _ => {}
        }
        self.writer.event(event);
    }

    fn write_pause(&mut self, pause: Option<&Pause>) {
        let envelope = pause.map(|pause| pause.close(&self.calls.memory, self.max_pause_bytes));
        self.writer.write(json!({ "type": PAUSE_PART, "id": "agent-pause", "data": envelope }));
    }

    fn drop_pause(&mut self) {
        self.untouched = None;
        if std::mem::take(&mut self.holds_pause) {
            self.write_pause(None);
        }
    }

    fn pause(&mut self, snapshot: &Snapshot) {
        self.write_pause(Some(&Pause::new(snapshot, self.earlier, self.approval_timeout)));
        let pending = snapshot.pending();
        let ask = |call| Question::new(call, pause::approval_id(call));
        self.writer.pause(snapshot, &Vec::from_iter(pending.iter().map(ask)));
    }

    fn fail(&mut self, error: &RunError) {
        let ran_nothing = error.snapshot().interrupted().is_empty()
            && !matches!(error.kind(), RunErrorKind::Cancelled);
        if let Some(mut pause) = self.untouched.take().filter(|_| ran_nothing) {
            pause.reopen(&self.calls.memory);
            self.write_pause(Some(&pause));
            self.writer.leave_calls_open();
        } else {
            self.drop_pause();
        }
        if !matches!(error.kind(), RunErrorKind::Cancelled) {
            tracing::error!(run_id = error.snapshot().run_id(), %error, "a chat's run failed");
        }
        self.writer.fail(error);
    }
}

/// Remembers how calls end: always if they were asked about, since another tab may show the
/// question, and otherwise only if the browser misses it.
pub(super) struct Calls {
    memory: Memory,
    message_id: String,
    /// With the subject under which each is remembered.
    asked: HashMap<CallId, String>,
    running: HashSet<CallId>,
    /// Other calls that have ended. They are forgotten once the browser has read of it.
    unconfirmed: Vec<CallId>,
    is_missed: bool,
}

impl Calls {
    pub(super) fn new(memory: Memory, message_id: String) -> Self {
        let (asked, running) = Default::default();
        Self { memory, message_id, asked, running, unconfirmed: Vec::new(), is_missed: false }
    }

    pub(super) fn answer(&mut self, answered: &Answered, subjects: HashMap<CallId, String>) {
        self.asked = subjects;
        for (id, _) in &answered.decisions {
            self.start(id);
        }
    }

    fn subject(&self, id: &CallId) -> String {
        let asked = self.asked.get(id).cloned();
        asked.unwrap_or_else(|| recall::subject(&self.message_id, id.as_str(), None))
    }

    fn start(&mut self, id: &CallId) {
        self.memory.set(&self.subject(id), RUNNING);
        self.running.insert(id.clone());
    }

    fn end(&mut self, endings: Vec<(CallId, String)>) {
        for (id, chunk) in endings {
            self.running.remove(&id);
            self.memory.set(&self.subject(&id), &chunk);
            if !self.asked.contains_key(&id) {
                self.unconfirmed.push(id);
            }
        }
    }

    /// Nothing runs any more.
    fn settle(&mut self) {
        for id in std::mem::take(&mut self.running) {
            self.memory.forget(&self.subject(&id));
            self.memory.forget(&recall::missed(&self.subject(&id)));
            self.asked.remove(&id);
        }
    }

    fn miss(&mut self) {
        self.is_missed = true;
        for subject in self.asked.values() {
            if self.memory.get(subject).is_some() {
                self.memory.set(&recall::missed(subject), "");
            }
        }
    }
}

impl Drop for Calls {
    fn drop(&mut self) {
        self.settle();
        for id in self.unconfirmed.iter().filter(|_| !self.is_missed) {
            self.memory.forget(&self.subject(id));
        }
    }
}
