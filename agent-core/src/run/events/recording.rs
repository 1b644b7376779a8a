//! A stretch of a run in the form in which it is stored: its changes, and its events between them.

use std::collections::HashMap;
use std::fmt;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::Event;
use crate::message::{CallId, Json, LoadError, LoadErrorKind};
use crate::run::state::{Changes, Compacted, ID_SEPARATOR, Snapshot, State, Step};
use crate::tool::ToolOutput;

/// What a [`Recorder`](super::Recorder) took down. It serializes, later releases read it, and it is
/// as trusted as a [`Snapshot`].
#[derive(Clone, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Recording(pub(super) Vec<Item>);

#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Item {
    Changes(Changes),
    /// A step of the run inside a call, which has ended and so is in no snapshot.
    InnerStep(CallId, Step),
    Inner(CallId, Note),
    #[serde(rename = "e")]
    Own(Note),
    /// The message at this place among those that the run has been given.
    Delivered(usize),
}

/// An event. A call is named by the number of its step and its place there, and is shown as it
/// stands after the changes so far.
#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Note {
    Step(usize),
    Compacted(Arc<Compacted>),
    Text(String),
    Reasoning(String),
    InputStarted(CallId, String),
    Input(CallId, String),
    Preliminary(CallId, ToolOutput),
    Data(Option<CallId>, String, Json),
    Called(usize, usize),
    Asked(usize, usize),
    Decided(usize, usize),
    Started(usize, usize),
    Ended(usize, usize),
    StepEnded(usize),
}

impl Recording {
    /// Brings `snapshot`, at which the recording began, to its end, and gives the events on the way.
    /// They are the same each time, in every release, so they can be numbered.
    ///
    /// # Errors
    /// If it does not follow `snapshot`, which may then have gone part of the way.
    pub fn replay<O>(self, snapshot: &mut Snapshot) -> Result<Vec<Event<O>>, LoadError> {
        let unfit =
            || LoadError::new(LoadErrorKind::Malformed, "an event tells of what the run lacks");
        let mut inner_steps = HashMap::new();
        let mut events = Vec::new();
        for item in self.0 {
            match item {
                Item::Changes(changes) => snapshot.apply(changes)?,
                Item::InnerStep(call, step) => {
                    drop(inner_steps.insert((call, step.number()), step))
                }
                Item::Delivered(at) => {
                    let (_, message) = snapshot.0.delivered.get(at).ok_or_else(unfit)?.clone();
                    events.push(Event::MessageDelivered { message });
                }
                Item::Own(note) => {
                    events.push(
                        note.into_event(|number| step(&snapshot.0, number)).ok_or_else(unfit)?,
                    );
                }
                Item::Inner(call_id, note) => {
                    let event = note.into_event(|number| {
                        let ended = inner_steps.get(&(call_id.clone(), number));
                        ended.or_else(|| step(inner_run(&snapshot.0, &call_id)?, number))
                    });
                    events
                        .push(Event::Inner { event: Box::new(event.ok_or_else(unfit)?), call_id });
                }
            }
        }
        Ok(events)
    }
}

impl Note {
    fn into_event<'a, O>(self, step: impl Fn(usize) -> Option<&'a Step>) -> Option<Event<O>> {
        let call = |number, at: usize| step(number)?.0.calls.get(at).cloned();
        Some(match self {
            Self::Step(number) => Event::StepStarted { number },
            Self::Compacted(compacted) => Event::compacted(&compacted),
            Self::Text(text) => Event::TextDelta { text },
            Self::Reasoning(text) => Event::ReasoningDelta { text },
            Self::InputStarted(call_id, name) => Event::ToolInputStarted { call_id, name },
            Self::Input(call_id, text) => Event::ToolInputDelta { call_id, text },
            Self::Preliminary(call_id, output) => Event::ToolPreliminary { call_id, output },
            Self::Data(call_id, name, json) => {
                // Data that nests too deeply to be read is given as its text, as metadata is.
                let data = json.parse().unwrap_or_else(|_| Value::from(json.as_str()));
                Event::Data { call_id, name, data }
            }
            Self::Called(number, at) => Event::ToolCalled { call: call(number, at)? },
            Self::Asked(number, at) => Event::ApprovalRequested { call: call(number, at)? },
            Self::Decided(number, at) => Event::ApprovalDecided { call: call(number, at)? },
            Self::Started(number, at) => Event::ToolStarted { call: call(number, at)? },
            Self::Ended(number, at) => Event::ToolEnded { call: call(number, at)? },
            Self::StepEnded(number) => Event::StepEnded { step: step(number)?.clone() },
        })
    }
}

pub(super) fn step(state: &State, number: usize) -> Option<&Step> {
    let open = state.open.as_ref().map(|open| &open.step).filter(|step| step.number() == number);
    open.or_else(|| state.steps.get(number.checked_sub(1)?))
}

fn inner_run<'a>(mut state: &'a State, path: &CallId) -> Option<&'a State> {
    for id in path.as_str().split(ID_SEPARATOR) {
        let call = state.open_calls().iter().find(|call| call.id() == id)?;
        state = &call.data.inner_run.as_ref()?.0;
    }
    Some(state)
}

impl fmt::Debug for Recording {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Recording").finish_non_exhaustive()
    }
}
