//! A run's events as the chunks of a UI message stream.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::fmt::{Display, Write as _};
use std::sync::Arc;

use serde::Serialize;
use serde_json::{Value, json};

use super::chat::Options;
use super::envelope::Envelopes;
use super::pause::{self, Answered};
use super::request::PAUSE_PART;
use super::results;
use crate::message::{CallId, Message, Part, ResultStatus};
use crate::model::FinishReason;
use crate::run::{
    CallRecord, Decision, Event, ID_SEPARATOR, Outcome, PendingCall, PendingKind, RunError,
    RunErrorKind, RunResult, Snapshot, Step,
};

/// What the AI SDK's own server says in place of an error.
const MASKED: &str = "An error occurred.";
const DENIED: &str = "The call was denied, and did not run.";
const HELD: &str = "Not finished: it waits until another call is answered.";

/// How the browser shows a call that has no result yet.
#[derive(Clone, Copy, PartialEq)]
enum Shown {
    /// Its input may still be arriving. The browser does not act on it.
    Streaming,
    Called,
    /// It waits for the user or the browser.
    Waiting(PendingKind),
    /// The user has answered.
    Answered {
        approved: bool,
    },
    /// It waits for another call.
    Held,
}

pub(super) struct Writer {
    options: Arc<Options>,
    envelopes: Envelopes,
    /// How many messages came from the browser's earlier ones.
    earlier: usize,
    unfinished: BTreeMap<CallId, Shown>,
    /// `text` or `reasoning`, while one is being written.
    block: Option<&'static str>,
    blocks: usize,
    in_step: bool,
    pub(super) written: String,
}

impl Writer {
    pub(super) fn new(options: Arc<Options>, envelopes: Envelopes, earlier: usize) -> Self {
        let mut writer = Self {
            options,
            envelopes,
            earlier,
            unfinished: BTreeMap::new(),
            block: None,
            blocks: 0,
            in_step: false,
            written: String::new(),
        };
        writer.write(json!({ "type": "start" }));
        writer
    }

    /// Goes on with the calls that the browser already shows.
    pub(super) fn resume(&mut self, answered: &Answered) {
        let calls = answered.snapshot.open_step().into_iter().flat_map(Step::calls);
        let held = calls.filter(|call| call.result().is_none());
        self.unfinished.extend(held.map(|call| (call.id().clone(), Shown::Held)));
        for call in answered.snapshot.pending() {
            self.unfinished.insert(call.id().clone(), Shown::Waiting(call.kind()));
        }
        for (id, decision) in &answered.decisions {
            match decision {
                Decision::Approve | Decision::Deny(_) => {
                    let approved = matches!(decision, Decision::Approve);
                    self.unfinished.insert(id.clone(), Shown::Answered { approved })
                }
                _ => self.unfinished.remove(id),
            };
        }
        self.write_pause(None);
    }

    pub(super) fn event<O: Serialize>(&mut self, event: Result<Event<O>, RunError>) {
        let event = match event {
            Ok(event) => event,
            Err(error) => return self.fail(&error),
        };
        match event {
            Event::StepStarted { .. } => self.start_step(),
            Event::TextDelta { text, .. } => self.delta("text", &text),
            Event::ReasoningDelta { text, .. } => self.delta("reasoning", &text),
            Event::ToolInputStarted { call_id, name, .. } => self.start_input(&call_id, &name),
            Event::ToolInputDelta { call_id, text, .. } => self.input_delta(&call_id, &text),
            Event::ToolCalled { call, .. } => self.called(&call),
            Event::ToolStarted { call, .. } => {
                if self.unfinished.get(call.id()) == Some(&Shown::Held) {
                    self.called(&call);
                }
            }
            Event::ToolPreliminary { call_id, output, .. } => {
                if self.unfinished.contains_key(&call_id) {
                    let fields =
                        json!({ "output": results::for_browser(&output), "preliminary": true });
                    self.write_call("tool-output-available", &call_id, fields);
                }
            }
            Event::Data { name, data, .. } => {
                self.write(json!({ "type": format!("data-{name}"), "data": data }));
            }
            Event::ToolEnded { call, .. } => self.ended(&call),
            Event::StepEnded { step, .. } => self.end_step(&step),
            // A request is made only when the run has paused, and can be resumed.
            Event::ApprovalRequested { .. } | Event::ApprovalDecided { .. } => {}
            Event::Inner { .. } | Event::MessageDelivered { .. } => {}
            Event::RunEnded { outcome, .. } => match outcome {
                Outcome::Done(result) => self.done(&result),
                Outcome::Paused(snapshot) => self.pause(&snapshot),
                Outcome::Stopped(_) => self.finish("tool-calls"),
            },
        }
    }

    fn write(&mut self, chunk: impl Display) {
        let _ = write!(self.written, "data: {chunk}\n\n");
    }

    /// Fields that are null are left out, but for those where null is a value.
    fn write_call(&mut self, kind: &str, id: &CallId, fields: Value) {
        let mut chunk = json!({ "type": kind, "toolCallId": id });
        let Value::Object(fields) = fields else { return self.write(chunk) };
        for (name, value) in fields {
            if !value.is_null() || matches!(&*name, "input" | "output") {
                chunk[name] = value;
            }
        }
        self.write(chunk);
    }

    fn write_pause(&mut self, envelope: Option<String>) {
        self.write(json!({ "type": PAUSE_PART.0, "id": PAUSE_PART.1, "data": envelope }));
    }

    fn start_step(&mut self) {
        self.finish_step();
        self.in_step = true;
        self.write(json!({ "type": "start-step" }));
    }

    fn end_step(&mut self, step: &Step) {
        for part in step.response().parts() {
            if let Part::Binary(file) = part {
                let url = results::data_url(file);
                self.write(json!({ "type": "file", "url": url, "mediaType": file.media_type() }));
            }
        }
        self.finish_step();
    }

    fn finish_step(&mut self) {
        self.end_block();
        if std::mem::take(&mut self.in_step) {
            self.write(json!({ "type": "finish-step" }));
        }
    }

    fn delta(&mut self, kind: &'static str, text: &str) {
        if self.block != Some(kind) {
            self.end_block();
            (self.block, self.blocks) = (Some(kind), self.blocks + 1);
            self.write(json!({ "type": format!("{kind}-start"), "id": self.blocks.to_string() }));
        }
        let id = self.blocks.to_string();
        self.write(json!({ "type": format!("{kind}-delta"), "id": id, "delta": text }));
    }

    fn end_block(&mut self) {
        if let Some(kind) = self.block.take() {
            self.write(json!({ "type": format!("{kind}-end"), "id": self.blocks.to_string() }));
        }
    }

    fn start_input(&mut self, id: &CallId, name: &str) {
        self.end_block();
        self.unfinished.insert(id.clone(), Shown::Streaming);
        self.write_call("tool-input-start", id, json!({ "toolName": name }));
    }

    fn input_delta(&mut self, id: &CallId, text: &str) {
        self.write_call("tool-input-delta", id, json!({ "inputTextDelta": text }));
    }

    /// Shows valid arguments without `tool-input-available`, at which the browser would execute.
    fn preview(&mut self, id: &CallId, name: &str, arguments: &Value) {
        self.start_input(id, name);
        self.input_delta(id, &arguments.to_string());
    }

    /// It is written without `json!`, which would copy arguments of any size.
    fn input_available(&mut self, id: &CallId, name: &str, input: &Value) {
        let (id, name) = (json!(id), json!(name));
        self.write(format_args!(
            r#"{{"type":"tool-input-available","toolCallId":{id},"toolName":{name},"input":{input}}}"#
        ));
    }

    fn called(&mut self, call: &CallRecord) {
        self.end_block();
        let (id, name, input) = (call.id(), call.name(), call.arguments().unwrap_or(&Value::Null));
        if !call.is_external() {
            self.unfinished.insert(id.clone(), Shown::Called);
            self.input_available(id, name, input);
        } else if !self.unfinished.contains_key(id) {
            // Its validators and rules have yet to be asked.
            self.preview(id, name, input);
        }
    }

    fn ended(&mut self, call: &CallRecord) {
        self.end_block();
        let (id, shown) = (call.id(), self.unfinished.remove(call.id()));
        let (Some(result), output) = (call.result(), call.output()) else { return };
        self.settle_inner_calls(&format!("{id}{ID_SEPARATOR}"), &HashSet::new());
        let error_text = call.error().map_or_else(
            || result.text(),
            |error| (self.options.tool_errors)(error).unwrap_or_else(|| MASKED.into()),
        );
        let metadata = || results::metadata(result, output.as_ref(), &self.envelopes);
        let (kind, fields) = match (call.is_valid(), shown, result.status()) {
            (false, ..) => {
                let input = results::value_or_text(&call.raw().replay_arguments());
                let fields = json!({
                    "toolName": call.name(),
                    "input": input,
                    "errorText": error_text,
                    "providerMetadata": metadata(),
                });
                ("tool-input-error", fields)
            }
            // The browser gave this result itself.
            (_, None, _) => return,
            (_, Some(Shown::Answered { .. }), ResultStatus::Denied) => {
                ("tool-output-denied", Value::Null)
            }
            // A denied part must hold the user's answer, so a rule's denial is shown as an error.
            (_, _, ResultStatus::Denied) => {
                let fields = json!({ "errorText": DENIED, "providerMetadata": metadata() });
                ("tool-output-error", fields)
            }
            (_, _, ResultStatus::Success) => {
                let output = output.as_ref().map_or(result.text().into(), results::for_browser);
                (
                    "tool-output-available",
                    json!({ "output": output, "providerMetadata": metadata() }),
                )
            }
            _ => {
                let fields = json!({ "errorText": error_text, "providerMetadata": metadata() });
                ("tool-output-error", fields)
            }
        };
        self.write_call(kind, id, fields);
    }

    /// The calls of an agent that is a tool are seen only while they wait, and have no events.
    /// This ends those whose ids begin with `prefix`, unless they are still `waiting`.
    fn settle_inner_calls(&mut self, prefix: &str, waiting: &HashSet<&CallId>) {
        let ids = self.unfinished.range(CallId::from(prefix)..).map(|(id, _)| id);
        let ids = ids.take_while(|id| id.as_str().starts_with(prefix));
        let over = |id: &&CallId| id.as_str().contains(ID_SEPARATOR) && !waiting.contains(id);
        for id in Vec::from_iter(ids.filter(over).cloned()) {
            if self.unfinished.remove(&id) == Some(Shown::Answered { approved: true }) {
                let output = "Approved. The result goes to the agent that made the call.";
                self.write_call("tool-output-available", &id, json!({ "output": output }));
            } else {
                self.write_call("tool-output-denied", &id, Value::Null);
            }
        }
    }

    fn pause(&mut self, snapshot: &Snapshot) {
        self.end_block();
        let valid_for = self.options.approval_timeout;
        self.write_pause(Some(pause::close(snapshot, self.earlier, valid_for, &self.envelopes)));
        let pending = snapshot.pending();
        let waiting: HashSet<_> = pending.iter().map(PendingCall::id).collect();
        self.settle_inner_calls("", &waiting);

        // The client sends its answers only when all other calls of the step have ended.
        let is_held = |id: &&CallId| !waiting.contains(id);
        for id in Vec::from_iter(self.unfinished.keys().filter(is_held).cloned()) {
            self.write_call("tool-output-error", &id, json!({ "errorText": HELD }));
        }
        for call in &pending {
            let (id, name, input) = (call.id(), call.name(), call.arguments());
            match (self.unfinished.get(id).copied(), call.kind()) {
                (Some(Shown::Waiting(asked)), kind) if asked == kind => {}
                (shown, PendingKind::Approval) => {
                    if shown != Some(Shown::Called) {
                        self.preview(id, name, input);
                    }
                    let fields = json!({ "approvalId": pause::approval_id(call) });
                    self.write_call("tool-approval-request", id, fields);
                }
                _ => self.input_available(id, name, input),
            }
        }
        self.finish("tool-calls");
    }

    fn done<O: Serialize>(&mut self, result: &RunResult<O>) {
        let last = result.steps().last();
        if last.is_some_and(|step| !step.calls().is_empty()) {
            // In a step of its own, or the client would take the output call for work to go on with.
            self.start_step();
            let output = serde_json::to_value(result.output()).unwrap_or_else(|error| {
                tracing::error!(run_id = result.run_id(), %error, "the output has no JSON form");
                Value::Null
            });
            self.write(json!({ "type": "data-output", "data": output }));
        }
        self.finish(match last.map(Step::finish_reason) {
            Some(FinishReason::Length) => "length",
            Some(FinishReason::Other) => "other",
            _ => "stop",
        });
    }

    fn fail(&mut self, error: &RunError) {
        self.end_block();
        let messages = error.snapshot().messages();
        let results = messages.last().map_or(&[][..], Message::results);
        let results: HashMap<_, _> =
            results.iter().map(|result| (result.call_id().as_str(), result)).collect();
        for (id, shown) in std::mem::take(&mut self.unfinished) {
            let outer = id.as_str().split(ID_SEPARATOR).next().unwrap_or_default();
            let result = results.get(outer);
            let text = result.map_or("The call did not run.".into(), |result| result.text());
            match shown {
                Shown::Answered { approved: false } => {
                    self.write_call("tool-output-denied", &id, Value::Null);
                }
                _ => self.write_call("tool-output-error", &id, json!({ "errorText": text })),
            }
        }
        self.finish_step();
        if matches!(error.kind(), RunErrorKind::Cancelled) {
            self.write(json!({ "type": "abort" }));
            return self.written.push_str("data: [DONE]\n\n");
        }
        tracing::error!(run_id = error.snapshot().run_id(), %error, "a chat's run failed");
        let text = (self.options.run_errors)(error).unwrap_or_else(|| MASKED.into());
        self.write(json!({ "type": "error", "errorText": text }));
        self.finish("error");
    }

    fn finish(&mut self, reason: &str) {
        self.finish_step();
        self.write(json!({ "type": "finish", "finishReason": reason }));
        self.written.push_str("data: [DONE]\n\n");
    }
}
