//! One run's way to the reader, which it shares with the runs around and inside it.

use std::sync::Arc;

use futures_util::future::BoxFuture;
use serde_json::Value;

use super::notices::Backlog;
use super::{Event, Notice, Notices};
use crate::message::CallId;
use crate::run::state::ID_SEPARATOR;
use crate::tool::{ProgressSink, Stopwatch, ToolOutput};

pub(in crate::run) struct Sender {
    notices: Arc<Notices>,
    /// For an inner run, the call that it belongs to, as the outermost run names it.
    inside: Option<CallId>,
    /// That of the nearest call around the run that has a time-out.
    stopwatch: Option<Arc<Stopwatch>>,
}

impl Sender {
    pub(in crate::run) fn new(notices: Arc<Notices>) -> Self {
        Self { notices, inside: None, stopwatch: None }
    }

    /// The sender for the run inside `call`.
    pub(in crate::run) fn inside(&self, call: &CallId, stopwatch: Option<Arc<Stopwatch>>) -> Self {
        let path = match &self.inside {
            Some(outer) => format!("{outer}{ID_SEPARATOR}{call}").into(),
            None => call.clone(),
        };
        Self { notices: self.notices.clone(), inside: Some(path), stopwatch }
    }

    /// Sends without waiting. That is for the machine's own events, of which a step has only so
    /// many: a result must be saved, and a time-out must fire, whatever the reader does.
    pub(in crate::run) fn send_now(&self, notice: Notice) {
        let _ = self.notices.try_send(self.mark(notice), None);
    }

    /// `Some` holds the wait for a reader that is behind, which must be awaited to send `notice`.
    pub(in crate::run) fn send(&self, notice: Notice) -> Option<BoxFuture<'_, ()>> {
        self.send_timed(notice, self.stopwatch.as_deref())
    }

    pub(in crate::run) fn is_reader_behind(&self) -> bool {
        self.notices.is_behind(self.backlog(None))
    }

    pub(in crate::run) async fn wait_for_reader(&self) {
        let _stopped = self.stopwatch.as_deref().map(Stopwatch::stop);
        self.notices.room_was_made(self.backlog(None)).await;
    }

    fn send_timed<'a>(
        &'a self,
        notice: Notice,
        stopwatch: Option<&'a Stopwatch>,
    ) -> Option<BoxFuture<'a, ()>> {
        let backlog = self.backlog(stopwatch);
        let refused = self.notices.try_send(self.mark(notice), Some(backlog)).err()?;
        Some(Box::pin(async move {
            let _stopped = stopwatch.map(Stopwatch::stop);
            self.notices.send(refused, backlog).await;
        }))
    }

    /// An inner run may have time-outs of its own.
    fn backlog(&self, stopwatch: Option<&Stopwatch>) -> Backlog {
        if stopwatch.is_some() || self.inside.is_some() { Backlog::Timed } else { Backlog::Usual }
    }

    fn mark(&self, notice: Notice) -> Notice {
        match &self.inside {
            Some(call) => notice.inside(call),
            None => notice,
        }
    }
}

impl ProgressSink for Sender {
    fn preliminary<'a>(
        &'a self,
        call_id: CallId,
        output: ToolOutput,
        stopwatch: Option<&'a Stopwatch>,
    ) -> Option<BoxFuture<'a, ()>> {
        self.send_timed(Event::ToolPreliminary { call_id, output }, stopwatch)
    }

    fn data<'a>(
        &'a self,
        call_id: Option<CallId>,
        name: String,
        data: Value,
        stopwatch: Option<&'a Stopwatch>,
    ) -> Option<BoxFuture<'a, ()>> {
        self.send_timed(Event::Data { call_id, name, data }, stopwatch)
    }
}
