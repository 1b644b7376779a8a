//! The tool parts of a message.

use std::collections::{BTreeMap, HashMap, HashSet};

use serde_json::{Value, json};

use super::chunks::{Chunks, call_chunk};
use crate::message::{CallId, Message, ResultStatus};
use crate::run::{
    ApprovalStatus, CallRecord, Decision, ID_SEPARATOR, PendingCall, PendingKind, Snapshot, Step,
};
use crate::ui::envelope::Envelopes;
use crate::ui::parts::HELD;
use crate::ui::results;
use crate::ui::settings::Settings;

/// What the AI SDK's own server says in place of an error.
pub(super) const MASKED: &str = "An error occurred.";
const DENIED: &str = "The call was denied, and did not run.";
const UNKNOWN: &str = "The call was cut short, so its outcome is unknown.";

/// A waiting call, as it is put to the browser.
#[derive(Debug, Clone)]
#[must_use]
pub struct Question<'a> {
    call: &'a PendingCall,
    approval_id: String,
    is_for_reviewer: bool,
}

impl<'a> Question<'a> {
    /// A question whose answer comes back with `approval_id`.
    pub fn new(call: &'a PendingCall, approval_id: impl Into<String>) -> Self {
        Self { call, approval_id: approval_id.into(), is_for_reviewer: false }
    }

    /// Tells the page that someone else decides, and keeps the reasons from it.
    pub fn for_reviewer(self) -> Self {
        Self { is_for_reviewer: true, ..self }
    }
}

/// How the browser shows a call that has no result yet.
#[derive(Clone, Copy, PartialEq)]
enum Shown {
    /// Its input may still be arriving. The browser does not act on it.
    Streaming,
    Called,
    /// It waits for the user or the browser.
    Waiting(PendingKind),
    /// Someone has answered.
    Answered {
        approved: bool,
    },
    /// It waits for another call.
    Held,
}

pub(super) struct Calls {
    pub(super) out: Chunks,
    pub(super) settings: Settings,
    /// Set if the browser holds the history, and so must keep what the model was told.
    pub(super) envelopes: Option<Envelopes>,
    /// The chunks that ended calls, if the browser holds the history.
    pub(super) endings: Vec<(CallId, String)>,
    unfinished: BTreeMap<CallId, Shown>,
}

impl Calls {
    pub(super) fn new(settings: Settings, envelopes: Option<Envelopes>) -> Self {
        let (out, endings, unfinished) = Default::default();
        Self { out, settings, envelopes, endings, unfinished }
    }

    /// Goes on with the calls that the browser already shows.
    pub(super) fn resume(&mut self, snapshot: &Snapshot, decisions: &[(CallId, Decision)]) {
        let calls = snapshot.open_step().into_iter().flat_map(Step::calls);
        let held = calls.filter(|call| call.result().is_none());
        self.unfinished.extend(held.map(|call| (call.id().clone(), Shown::Held)));
        for call in snapshot.pending() {
            self.unfinished.insert(call.id().clone(), Shown::Waiting(call.kind()));
        }
        for (id, decision) in decisions {
            match decision {
                Decision::Approve | Decision::Deny(_) => {
                    let approved = matches!(decision, Decision::Approve);
                    self.unfinished.insert(id.clone(), Shown::Answered { approved })
                }
                _ => self.unfinished.remove(id),
            };
        }
    }

    pub(super) fn forget(&mut self) {
        self.unfinished.clear();
    }

    pub(super) fn shows(&self, id: &CallId) -> bool {
        self.unfinished.contains_key(id)
    }

    pub(super) fn start_input(&mut self, id: &CallId, name: &str) {
        self.out.end_block();
        self.unfinished.insert(id.clone(), Shown::Streaming);
        self.out.write_call("tool-input-start", id, json!({ "toolName": name }));
    }

    pub(super) fn input_delta(&mut self, id: &CallId, text: &str) {
        self.out.write_call("tool-input-delta", id, json!({ "inputTextDelta": text }));
    }

    /// Shows valid arguments without `tool-input-available`, at which the browser would execute.
    fn preview(&mut self, id: &CallId, name: &str, arguments: &Value) {
        self.start_input(id, name);
        self.input_delta(id, &arguments.to_string());
    }

    /// It is written without `json!`, which would copy arguments of any size.
    fn input_available(&mut self, id: &CallId, name: &str, input: &Value) {
        let (id, name) = (json!(id), json!(name));
        self.out.write(format_args!(
            r#"{{"type":"tool-input-available","toolCallId":{id},"toolName":{name},"input":{input}}}"#
        ));
    }

    pub(super) fn called(&mut self, call: &CallRecord) {
        self.out.end_block();
        let (id, name, input) = (call.id(), call.name(), call.arguments().unwrap_or(&Value::Null));
        if call.is_external() {
            // Its validators and rules have yet to be asked.
            self.preview(id, name, input);
        } else {
            self.unfinished.insert(id.clone(), Shown::Called);
            self.input_available(id, name, input);
        }
    }

    pub(super) fn started(&mut self, call: &CallRecord) {
        if self.unfinished.get(call.id()) == Some(&Shown::Held) {
            self.called(call);
        }
    }

    /// Shows a decision that may have been made anywhere. A browser that holds the history has made
    /// each one itself.
    pub(super) fn decided(&mut self, id: &CallId, call: &CallRecord) {
        let by_a_person = call.approval().filter(|approval| !approval.is_automatic());
        let Some(approval) = by_a_person.filter(|_| self.envelopes.is_none()) else { return };
        let approved = match approval.status() {
            ApprovalStatus::Approved => true,
            ApprovalStatus::Denied => false,
            _ => return,
        };
        if approval.is_edited() || !self.shows(id) {
            self.preview(id, call.name(), call.arguments().unwrap_or(&Value::Null));
        }
        let approval_id = format!("decided {id}");
        self.out.write_call("tool-approval-request", id, json!({ "approvalId": approval_id }));
        let kind = "tool-approval-response";
        self.out.write(json!({ "type": kind, "approvalId": approval_id, "approved": approved }));
        self.unfinished.insert(id.clone(), Shown::Answered { approved });
    }

    pub(super) fn ended(&mut self, id: &CallId, call: &CallRecord) {
        self.out.end_block();
        let shown = self.unfinished.remove(id);
        let (Some(result), output) = (call.result(), call.output()) else { return };
        self.settle_inner_calls(&format!("{id}{ID_SEPARATOR}"), &HashSet::new());
        let error_text = match call.error().map(|error| (self.settings.tool_errors)(error)) {
            Some(Some(text)) => text,
            // People too must know that it may have taken effect.
            Some(None) if result.status() == ResultStatus::Unknown => UNKNOWN.into(),
            Some(None) => MASKED.into(),
            None => result.text(),
        };
        let envelopes = self.envelopes.as_ref().filter(|_| id == call.id());
        let metadata = envelopes.and_then(|it| results::metadata(result, output.as_ref(), it));
        let (kind, mut fields) = match (shown, result.status()) {
            _ if !call.is_valid() => {
                let input = results::value_or_text(&call.raw().replay_arguments());
                let fields =
                    json!({ "toolName": call.name(), "input": input, "errorText": error_text });
                ("tool-input-error", fields)
            }
            // The browser gave this result itself.
            (None, _) => return,
            (Some(Shown::Answered { approved: false }), ResultStatus::Denied) => {
                return self.end("tool-output-denied", id, Value::Null);
            }
            // A denied part must hold a person's denial, so a rule's is shown as an error.
            (_, ResultStatus::Denied) => ("tool-output-error", json!({ "errorText": DENIED })),
            (_, ResultStatus::Success) => {
                let output = output.as_ref().map_or(result.text().into(), results::for_browser);
                ("tool-output-available", json!({ "output": output }))
            }
            _ => ("tool-output-error", json!({ "errorText": error_text })),
        };
        fields["providerMetadata"] = metadata.into();
        self.end(kind, id, fields);
    }

    fn end(&mut self, kind: &str, id: &CallId, fields: Value) {
        let chunk = call_chunk(kind, id, fields).to_string();
        self.out.write(&chunk);
        if self.envelopes.is_some() {
            self.endings.push((id.clone(), chunk));
        }
    }

    /// Ends the calls of inner agents that had no event of their own to end them: those whose ids
    /// begin with `prefix`, unless they are still `waiting`.
    fn settle_inner_calls(&mut self, prefix: &str, waiting: &HashSet<&CallId>) {
        let ids = self.unfinished.range(CallId::from(prefix)..).map(|(id, _)| id);
        let ids = ids.take_while(|id| id.as_str().starts_with(prefix));
        let over = |id: &&CallId| id.as_str().contains(ID_SEPARATOR) && !waiting.contains(id);
        for id in Vec::from_iter(ids.filter(over).cloned()) {
            if self.unfinished.remove(&id) == Some(Shown::Answered { approved: false }) {
                self.end("tool-output-denied", &id, Value::Null);
            } else {
                let text = "Its outcome is unknown here. See the call of the agent that made it.";
                self.end("tool-output-error", &id, json!({ "errorText": text }));
            }
        }
    }

    pub(super) fn ask(&mut self, questions: &[Question<'_>]) {
        self.out.end_block();
        let waiting: HashSet<_> = questions.iter().map(|question| question.call.id()).collect();
        self.settle_inner_calls("", &waiting);

        // The client sends its answers only when all other calls of the step have ended.
        for id in self.unfinished.keys().filter(|id| !waiting.contains(id)) {
            self.out.write_call("tool-output-error", id, json!({ "errorText": HELD }));
        }
        for Question { call, approval_id, is_for_reviewer } in questions {
            let (id, name, input) = (call.id(), call.name(), call.arguments());
            match (self.unfinished.get(id).copied(), call.kind()) {
                (Some(Shown::Waiting(asked)), kind) if asked == kind => {}
                (shown, PendingKind::Approval) => {
                    if shown != Some(Shown::Called) {
                        self.preview(id, name, input);
                    }
                    let mut fields = json!({ "approvalId": approval_id });
                    if *is_for_reviewer {
                        fields["approvalDescriptor"] = json!({ "forReviewer": true });
                    } else {
                        fields["reason"] = call.reason().into();
                    }
                    self.out.write_call("tool-approval-request", id, fields);
                }
                // The browser would execute it.
                _ if *is_for_reviewer => {}
                _ => self.input_available(id, name, input),
            }
        }
    }

    /// Ends the calls that began to arrive, and that the server or the run then dropped.
    pub(super) fn end_dropped(&mut self, step: &Step) {
        let is_kept = |id: &CallId| {
            id.as_str().contains(ID_SEPARATOR) || step.calls().iter().any(|call| call.id() == id)
        };
        let streaming = self.unfinished.iter().filter(|(_, shown)| **shown == Shown::Streaming);
        let dropped: Vec<_> =
            streaming.map(|(id, _)| id.clone()).filter(|id| !is_kept(id)).collect();
        for id in dropped {
            self.unfinished.remove(&id);
            self.end("tool-output-error", &id, json!({ "errorText": "The call did not run." }));
        }
    }

    /// Ends the calls that a run leaves unfinished, with what the model would be told of them.
    pub(super) fn abandon(&mut self, snapshot: &Snapshot) {
        self.out.end_block();
        let messages = snapshot.messages();
        let last = messages.iter().rev().map(Message::results).find(|it| !it.is_empty());
        let last = last.filter(|_| snapshot.open_step().is_some()).unwrap_or_default();
        let results: HashMap<_, _> = last.iter().map(|it| (it.call_id().as_str(), it)).collect();
        for (id, shown) in std::mem::take(&mut self.unfinished) {
            if shown == (Shown::Answered { approved: false }) {
                self.end("tool-output-denied", &id, Value::Null);
                continue;
            }
            let result = results.get(id.as_str().split(ID_SEPARATOR).next().unwrap_or_default());
            let text = result.map_or("The call did not run.".into(), |result| result.text());
            let sealed = result.filter(|it| *it.call_id() == id).zip(self.envelopes.as_ref());
            let metadata = sealed.and_then(|(result, keys)| results::metadata(result, None, keys));
            let fields = json!({ "errorText": text, "providerMetadata": metadata });
            self.end("tool-output-error", &id, fields);
        }
    }
}
