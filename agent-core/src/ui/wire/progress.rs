//! What an agent that is a tool is doing, as one data part that changes.

use serde_json::{Value, json};

use crate::message::CallId;
use crate::run::Event;
use crate::ui::parts::PROGRESS_PART;

/// The part is sent whole each time, so it holds only the end of the text and the last calls.
const MAX_TEXT: usize = 400;
const MAX_CALLS: usize = 8;

#[derive(Default)]
pub(super) struct Progress {
    step: usize,
    text: String,
    calls: Vec<(CallId, Value)>,
}

impl Progress {
    /// The chunk for an `event` of the run inside `call_id`, if it changes what is shown.
    pub(super) fn update<O>(&mut self, call_id: &CallId, event: &Event<O>) -> Option<Value> {
        match event {
            Event::StepStarted { number } => (self.step, self.text) = (*number, String::new()),
            Event::TextDelta { text } => {
                self.text += text;
                let excess = self.text.len().saturating_sub(MAX_TEXT);
                self.text.drain(..(excess..).find(|at| self.text.is_char_boundary(*at))?);
            }
            Event::ToolStarted { call } | Event::ToolEnded { call } => {
                let status = call.status().map_or(json!("running"), |status| json!(status));
                self.calls.retain(|(id, _)| id != call.id());
                self.calls
                    .push((call.id().clone(), json!({ "name": call.name(), "status": status })));
                self.calls.drain(..self.calls.len().saturating_sub(MAX_CALLS));
            }
            _ => return None,
        }
        let calls = Vec::from_iter(self.calls.iter().map(|(_, call)| call));
        let data =
            json!({ "toolCallId": call_id, "step": self.step, "text": self.text, "calls": calls });
        Some(json!({ "type": PROGRESS_PART, "id": call_id, "data": data }))
    }
}
