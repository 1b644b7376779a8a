use std::collections::HashMap;
use std::fmt;

use serde::de::DeserializeOwned;
use serde_json::Value;

use super::parser::Parser;
use crate::message::CallId;
use crate::run::events::{Event, Notice};
use crate::run::options::{Config, Mode};
use crate::run::state::ID_SEPARATOR;

/// An argument object as far as the model has written it. Nothing has checked it, and nothing
/// runs on it: it is for showing progress.
///
/// Text and lists grow in place. A number, a boolean or a key appears when it is whole.
#[derive(Default)]
pub struct Partial {
    parser: Parser,
    bytes: usize,
    /// What `bytes` was at the last draft.
    drafted: usize,
    is_complete: bool,
}

impl Partial {
    /// The object so far; null before it begins. This takes constant time.
    pub fn value(&self) -> &Value {
        self.parser.value()
    }

    /// The object so far as a `T`, if it has grown and makes one. `T` can be the output type if its
    /// fields have defaults, or a type of your own with the fields that you show.
    ///
    /// A draft copies the object, so the next is made only once that has grown by a 32nd, or is
    /// complete. All drafts together then take time linear in its size.
    pub fn next_draft<T: DeserializeOwned>(&mut self) -> Option<T> {
        let grown = self.bytes - self.drafted;
        if grown == 0 || grown < self.drafted / 32 && !self.is_complete {
            return None;
        }
        self.drafted = self.bytes;
        T::deserialize(self.value()).ok()
    }

    fn push(&mut self, text: &str) {
        self.bytes += text.len();
        self.parser.push(text);
    }
}

impl fmt::Debug for Partial {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Partial").field(self.value()).finish()
    }
}

/// What a stream's events have shown of the present step.
pub(in crate::run) struct Partials {
    calls: HashMap<CallId, Partial>,
    /// Empty if the output is written as text.
    output_tools: Vec<String>,
    output_call: Option<CallId>,
    written_output: Option<Partial>,
}

impl Partials {
    pub(in crate::run) fn new(config: &Config) -> Self {
        let is_written = config.output.mode != Mode::Tools;
        let tools = config.output.tools().filter(|_| !is_written);
        Self {
            calls: HashMap::new(),
            output_tools: tools.map(|tool| tool.spec().name().into()).collect(),
            output_call: None,
            written_output: is_written.then(Partial::default),
        }
    }

    pub(in crate::run) fn arguments(&mut self, call: &CallId) -> Option<&mut Partial> {
        self.calls.get_mut(call)
    }

    pub(in crate::run) fn output(&mut self) -> Option<&mut Partial> {
        match &self.output_call {
            Some(call) => self.calls.get_mut(call),
            None => self.written_output.as_mut().filter(|written| written.value().is_object()),
        }
    }

    pub(in crate::run) fn follow(&mut self, notice: &Notice) {
        match notice {
            Event::StepStarted { .. } => {
                self.calls.clear();
                self.output_call = None;
                self.written_output = self.written_output.take().map(|_| Partial::default());
            }
            Event::TextDelta { text } => {
                if let Some(written) = &mut self.written_output {
                    written.push(text);
                }
            }
            Event::StepEnded { .. } => {
                if let Some(written) = &mut self.written_output {
                    written.is_complete = true;
                }
            }
            Event::ToolInputStarted { call_id, name } => {
                let name = name.rsplit_once('.').map_or([&**name; 2], |(_, bare)| [name, bare]);
                if self
                    .output_tools
                    .iter()
                    .any(|tool| name.iter().any(|it| tool.eq_ignore_ascii_case(it)))
                {
                    self.output_call.get_or_insert_with(|| call_id.clone());
                }
            }
            _ => {}
        }
        match notice {
            Event::Inner { call_id: outer, event } => {
                self.follow_call(event, |id| format!("{outer}{ID_SEPARATOR}{id}").into());
            }
            _ => self.follow_call(notice, CallId::clone),
        }
    }

    fn follow_call(&mut self, notice: &Notice, full_id: impl Fn(&CallId) -> CallId) {
        match notice {
            Event::ToolInputStarted { call_id, .. } => {
                self.calls.insert(full_id(call_id), Partial::default());
            }
            Event::ToolInputDelta { call_id, text } => {
                if let Some(partial) = self.calls.get_mut(&full_id(call_id)) {
                    partial.push(text);
                }
            }
            Event::ToolCalled { call } => {
                if let Some(partial) = self.calls.get_mut(&full_id(call.id())) {
                    partial.is_complete = true;
                }
            }
            Event::StepEnded { step } => {
                for call in step.calls().iter().filter(|call| !call.is_output()) {
                    self.calls.remove(&full_id(call.id()));
                }
            }
            _ => {}
        }
    }
}
