use std::collections::HashMap;
use std::fmt::{self, Display};

use serde::Serialize;
use serde_json::{Value, json};

use super::calls::{Calls, MASKED, Question};
use super::fold;
use super::progress::Progress;
use super::provided::Provided;
use crate::message::CallId;
use crate::model::FinishReason;
use crate::run::{
    Decision, Event, ID_SEPARATOR, Outcome, RunError, RunErrorKind, RunResult, Snapshot, Step,
};
use crate::ui::envelope::Envelopes;
use crate::ui::parts::{MEDIA_REFUSED, OWN_PARTS};
use crate::ui::settings::Settings;
use crate::ui::{data, media, results};

/// Writes a run's events as one message of a UI message stream.
///
/// Give it the events from the first, and then either the one that ends the run, a
/// [pause](Self::pause) or a [failure](Self::fail).
pub struct Writer {
    calls: Calls,
    provided: Provided,
    inner: HashMap<CallId, Progress>,
    /// The number of the last step that began.
    step: Option<usize>,
}

impl Writer {
    /// Writes the message `id` for a browser that has `steps_shown` of its steps, the last of them
    /// perhaps in part. With 0 it writes all of it.
    pub fn new(settings: &Settings, id: &str, steps_shown: usize) -> Self {
        let mut writer = Self::start(Calls::new(settings.clone(), None), Some(id));
        writer.calls.out.steps_to_skip = steps_shown;
        writer
    }

    /// For a browser that holds the history.
    pub(in crate::ui) fn sealing(settings: &Settings, id: Option<&str>, keys: Envelopes) -> Self {
        Self::start(Calls::new(settings.clone(), Some(keys)), id)
    }

    fn start(mut calls: Calls, id: Option<&str>) -> Self {
        calls.out.write(match id {
            Some(id) => json!({ "type": "start", "messageId": id }),
            None => json!({ "type": "start" }),
        });
        Self { calls, provided: Provided::default(), inner: HashMap::new(), step: None }
    }

    /// Hands over the text that has been written since the last time.
    pub fn take(&mut self) -> String {
        std::mem::take(&mut self.calls.out.text)
    }

    /// The `UIMessage` that a client would make of the text that has not been taken.
    pub fn into_message(self) -> Value {
        fold::message(&self.calls.out.text)
    }

    /// Writes an event.
    pub fn event<O: Serialize>(&mut self, event: &Event<O>) {
        let calls = &mut self.calls;
        match event {
            // Its request is made again, as after a crash.
            Event::StepStarted { number } if self.step == Some(*number) => {
                calls.forget();
                calls.out.reset_step();
            }
            Event::StepStarted { number } => {
                self.step = Some(*number);
                calls.out.start_step();
            }
            Event::TextDelta { text } => calls.out.delta("text", text),
            Event::ReasoningDelta { text } => calls.out.delta("reasoning", text),
            Event::ToolInputStarted { call_id, name } => calls.start_input(call_id, name),
            Event::ToolInputDelta { call_id, text } => calls.input_delta(call_id, text),
            Event::ToolCalled { call } => calls.called(call),
            Event::ApprovalDecided { call } => calls.decided(call.id(), call),
            Event::ToolStarted { call } => calls.started(call),
            Event::ToolPreliminary { call_id, output } if calls.shows(call_id) => {
                let fields = json!({ "output": results::for_browser(output), "preliminary": true });
                calls.out.write_call("tool-output-available", call_id, fields);
            }
            Event::Data { name, data, .. } => self.data(name, data),
            Event::ToolEnded { call } => calls.ended(call.id(), call),
            Event::StepEnded { step } => {
                self.inner.clear();
                calls.end_dropped(step);
                self.provided.write(step, &mut calls.out);
                calls.out.finish_step();
            }
            Event::Inner { call_id, event } => self.inner(call_id, event),
            Event::RunEnded { outcome: Outcome::Done(result) } => self.done(result),
            Event::RunEnded { outcome: Outcome::Paused(run) | Outcome::Stopped(run) } => {
                self.finish(run, "tool-calls");
            }
            // A question is put only when the run has paused, and can take its answer.
            Event::ApprovalRequested { .. }
            | Event::ToolPreliminary { .. }
            | Event::Compacted { .. }
            | Event::MessageDelivered { .. } => {}
        }
    }

    /// Ends the stream with the questions of a run that has paused.
    pub fn pause(&mut self, run: &Snapshot, questions: &[Question<'_>]) {
        self.calls.ask(questions);
        self.finish(run, "tool-calls");
    }

    /// Ends the stream with the error that ended the run.
    pub fn fail(&mut self, error: &RunError) {
        let run = error.snapshot();
        self.calls.abandon(run);
        let last = match error.kind() {
            RunErrorKind::Cancelled => json!({ "type": "abort" }),
            RunErrorKind::Stopped => json!({ "type": "finish", "finishReason": "other" }),
            kind => {
                if media::may_be_the_cause(kind)
                    && media::without_suspects(&run.messages()).is_some()
                {
                    let text = "The model refused the request. The files and the very long texts so \
                                far are left out of the next one.";
                    self.calls.out.notice(MEDIA_REFUSED, text);
                }
                self.describe(run);
                let text = (self.calls.settings.run_errors)(error);
                return self.break_off(text.as_deref().unwrap_or(MASKED));
            }
        };
        // A client goes on by itself from a last step whose calls have all ended.
        self.calls.out.start_step();
        self.calls.out.notice("stopped", "The answer was stopped.");
        self.describe(run);
        self.calls.out.close([last]);
    }

    /// Ends the stream with an error that leaves its calls as they are.
    pub fn break_off(&mut self, text: &str) {
        let finish = json!({ "type": "finish", "finishReason": "error" });
        self.calls.out.close([json!({ "type": "error", "errorText": text }), finish]);
    }

    pub(in crate::ui) fn write(&mut self, chunk: impl Display) {
        self.calls.out.write(chunk);
    }

    pub(in crate::ui) fn resume(&mut self, run: &Snapshot, decisions: &[(CallId, Decision)]) {
        self.calls.resume(run, decisions);
    }

    /// The answers that the browser gave can be sent again, so a failure must not end their calls.
    pub(in crate::ui) fn leave_calls_open(&mut self) {
        self.calls.forget();
    }

    /// The chunks that have ended calls since the last time.
    pub(in crate::ui) fn take_endings(&mut self) -> Vec<(CallId, String)> {
        std::mem::take(&mut self.calls.endings)
    }

    fn data(&mut self, name: &str, emitted: &Value) {
        let kind = format!("data-{name}");
        if OWN_PARTS.contains(&&*kind) {
            return tracing::warn!(name, "data was not sent, since the chat itself uses its name");
        }
        self.write(data::chunk(&kind, emitted));
    }

    /// An inner call has a part only if it was asked about.
    fn inner<O>(&mut self, outer: &CallId, event: &Event<O>) {
        let path = |inner: &CallId| CallId::from(format!("{outer}{ID_SEPARATOR}{inner}"));
        match event {
            Event::Data { name, data, .. } => self.data(name, data),
            Event::ApprovalDecided { call } => self.calls.decided(&path(call.id()), call),
            Event::ToolEnded { call } if self.calls.shows(&path(call.id())) => {
                self.calls.ended(&path(call.id()), call);
            }
            _ => {}
        }
        if let Some(chunk) = self.inner.entry(outer.clone()).or_default().update(outer, event) {
            self.write(chunk);
        }
    }

    fn done<O: Serialize>(&mut self, result: &RunResult<O>) {
        let last = result.steps().last();
        if last.is_some_and(|step| !step.calls().is_empty()) {
            // In a step of its own, or the client would take the output call for work to go on with.
            self.calls.out.start_step();
            let output = serde_json::to_value(result.output()).unwrap_or_else(|error| {
                tracing::error!(run_id = result.run_id(), %error, "the output has no JSON form");
                Value::Null
            });
            self.write(json!({ "type": "data-output", "data": output }));
        }
        let reason = match last.map(Step::finish_reason) {
            Some(FinishReason::Length) => "length",
            Some(FinishReason::Other) => "other",
            _ => "stop",
        };
        self.finish(&result.snapshot(), reason);
    }

    fn describe(&mut self, run: &Snapshot) {
        if let Some(metadata) = (self.calls.settings.metadata)(run).filter(|it| !it.is_null()) {
            self.write(json!({ "type": "message-metadata", "messageMetadata": metadata }));
        }
    }

    fn finish(&mut self, run: &Snapshot, reason: &str) {
        self.describe(run);
        self.calls.out.close([json!({ "type": "finish", "finishReason": reason })]);
    }
}

impl fmt::Debug for Writer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Writer").field("step", &self.step).finish_non_exhaustive()
    }
}
