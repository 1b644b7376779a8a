//! Marking results as they are recorded, and histories as they are handed out.

use std::sync::Arc;

use super::{CallRecord, State};
use crate::message::{History, ResultMark, ResultStatus};
use crate::tool::{Company, Origins, Reading, ToolOutput};

impl State {
    pub(in crate::run) fn origins(&self) -> Origins {
        Origins {
            provenance: self.provenance.clone(),
            initial_len: self.initial_len,
            delivered: self.delivered.clone(),
            unseen: self.carried.untrusted.clone(),
            response: self.open.as_ref().map(|open| open.step.response().clone()),
            is_marked: self.open.as_ref().is_some_and(|open| open.step.0.marked),
        }
    }

    fn reading(&self, messages: History) -> Reading {
        Reading { messages, origins: self.origins(), is_inner: false, untrusted_tools: None }
    }

    /// The mark for the result of the call that this run is inside of. A model wrote that result, so
    /// it vouches for nothing.
    pub(in crate::run) fn mark_for_caller(&self) -> ResultMark {
        let mut messages = self.history.clone();
        messages.extend(self.open.iter().flat_map(|open| open.step.messages()));
        let reading = self.reading(messages);
        let untrusted = reading.first_untrusted().is_some();
        let written = if self.is_marked() { reading.written() } else { Vec::new() };
        ResultMark { untrusted, written, ..ResultMark::default() }
    }

    /// Tells what the runs inside the open step's calls are known to have done, here or elsewhere.
    pub(in crate::run) fn tell_company(&self, company: &Company) {
        for call in self.open_calls().iter().filter(|_| self.is_marked()) {
            call.visit_inner_marks(&mut |mark| company.tell(self.step_number(), call.id(), mark));
        }
    }

    /// Whether the run has anything to do with trust. Any other spares itself the work.
    fn is_marked(&self) -> bool {
        let mut steps = self.steps.iter().chain(self.open.as_ref().map(|open| &open.step));
        self.provenance.is_some() || steps.any(|step| step.0.marked)
    }

    /// `shown` with the run's word for it. It is `whole`, or shorter.
    pub(in crate::run) fn vouch_for(&self, mut shown: History, whole: &History) -> History {
        // Messages that wait in the inbox are the user's too.
        let mut reading = self.reading(whole.clone());
        if self.is_marked() {
            reading.origins.delivered.extend(self.inbox.iter().map(|it| (0, it.clone())));
            shown.provenance = Some(Arc::new(reading.provenance_of(&shown)));
        }
        shown
    }

    /// The state of a finished run, whose history is handed out as it is.
    pub(in crate::run) fn vouched(mut self: Arc<Self>) -> Arc<Self> {
        if self.is_marked() {
            let history = self.vouch_for(self.history.clone(), &self.history);
            Arc::make_mut(&mut self).history = history;
        }
        self
    }
}

impl CallRecord {
    /// The mark that the call's tool and its inner run give a result with `status`.
    pub(super) fn own_mark(&self, status: ResultStatus, has_error: bool) -> Option<ResultMark> {
        let tool = self.data.admitted.as_ref()?;
        let inner = self.data.inner_run.as_ref().map(|inner| inner.0.mark_for_caller());
        // Any other result is in the framework's words, or a reviewer's.
        let is_tools_own = status == ResultStatus::Success || has_error;
        // A built-in tool shows again what came from elsewhere.
        let mut mark =
            inner.or((tool.built_in || tool.untrusted && is_tools_own).then(ResultMark::default))?;
        mark.untrusted = (mark.untrusted || tool.untrusted) && is_tools_own;
        Some(mark)
    }

    /// The output, for a repeat of the call. It carries the result's mark, which may have come from
    /// an inner run or from beneath middleware, and a repeat has neither.
    pub(in crate::run) fn output_to_repeat(&self) -> Option<ToolOutput> {
        let mut output = self.output()?;
        if let Some(mark) = self.result()?.mark.as_ref().filter(|mark| mark.untrusted) {
            output.trusted_part =
                Some(mark.trusted_part.clone().unwrap_or_else(ToolOutput::nothing_trusted));
        }
        Some(output)
    }

    /// Visits the marks of the runs inside the call, at any depth, whether they have ended or not.
    fn visit_inner_marks(&self, visit: &mut dyn FnMut(&ResultMark)) {
        let ended = self.result().and_then(|result| result.mark.as_deref());
        if let Some(mark) = ended.filter(|mark| !mark.written.is_empty()) {
            visit(mark);
        } else if let Some(inner) = &self.data.inner_run {
            visit(&inner.0.mark_for_caller());
            inner.0.open_calls().iter().for_each(|call| call.visit_inner_marks(visit));
        }
    }

    /// Adds to the mark of a call that has just ended.
    pub(in crate::run) fn add_mark(&mut self, more: ResultMark) {
        let tool = self.data.wrapper.as_ref().map(|_| self.data.call.name.clone());
        self.edit_result(|result| {
            let mut mark = result.mark.take().map_or(more.clone(), |known| ResultMark {
                untrusted: known.untrusted || more.untrusted,
                // Only what made no text of its own can leave a part trusted.
                trusted_part: known
                    .trusted_part
                    .clone()
                    .filter(|_| more.untrusted && more.written.is_empty()),
                written: [&known.written[..], &more.written].concat(),
                tool: None,
            });
            mark.tool = tool;
            result.mark = Some(Arc::new(mark));
        });
    }
}
