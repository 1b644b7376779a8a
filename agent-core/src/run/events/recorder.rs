//! Taking down a run for storage.
//!
//! A stream tells of a call only after the save that holds it, so a crash in between would lose the
//! event. Events about calls and steps are therefore made from the saves themselves.

use std::collections::{BTreeMap, HashMap};
use std::fmt;
use std::sync::Arc;

use super::Event;
use super::recording::{Item, Note, Recording, step};
use crate::message::{CallId, Message};
use crate::run::state::{CallRecord, ID_SEPARATOR, PendingKind, Phase, Snapshot, State, Step};

/// Turns the saves and the events of a streamed run into [`Recording`]s, which replay as both.
///
/// A recording is about the size of its [`Changes`](crate::run::Changes) and its text. However the
/// run is cut short, the events of the recordings so far tell of just what their snapshot holds, so
/// a new recorder can go on from that snapshot with no gap and no repeat.
///
/// ```
/// use agent_core::prelude::*;
/// use agent_core::run::Recorder;
/// use agent_core::testing::ScriptedModel;
///
/// # #[tokio::main] async fn main() -> anyhow::Result<()> {
/// let agent = Agent::builder(ScriptedModel::new().reply("Hello there.")).build()?;
/// let mut snapshot = Snapshot::new("run-1", History::new(), "Hi", Default::default());
/// let mut recorder = Recorder::new(snapshot.clone());
/// let mut stream = agent.resume(snapshot.clone()).stream();
/// while let Some(event) = stream.next().await {
///     match event? {
///         Event::RunEnded { outcome, .. } => recorder.save(outcome.into_result()?.snapshot()),
///         event => recorder.event(&event),
///     }
/// }
///
/// let events = recorder.take().replay::<String>(&mut snapshot)?;
/// assert!(matches!(&events[1], Event::TextDelta { text, .. } if text == "Hello there."));
/// assert_eq!(snapshot.steps().len(), 1);
/// # Ok(()) }
/// ```
#[derive(Clone)]
pub struct Recorder {
    snapshot: Snapshot,
    items: Vec<Item>,
    /// Steps that inner runs have finished and that no save has shown, by call and number.
    inner_steps: HashMap<CallId, BTreeMap<usize, Step>>,
}

impl Recorder {
    /// A recorder for a run that goes on from `snapshot`.
    pub fn new(snapshot: Snapshot) -> Self {
        Self { snapshot, items: Vec::new(), inner_steps: HashMap::new() }
    }

    /// The run as of the last [`save`](Self::save).
    pub fn snapshot(&self) -> &Snapshot {
        &self.snapshot
    }

    /// Whether nothing has been taken down since the last [`take`](Self::take).
    pub fn is_empty(&self) -> bool {
        self.items.is_empty()
    }

    /// Hands over what has been taken down since the last time.
    pub fn take(&mut self) -> Recording {
        Recording(std::mem::take(&mut self.items))
    }

    /// Takes down an event of the run's stream. Deltas that follow each other are joined.
    pub fn event<O>(&mut self, event: &Event<O>) {
        match event {
            Event::Inner { call_id, event } => self.streamed(Some(call_id), event),
            Event::MessageDelivered { message } => self.deliver(message),
            event => self.streamed(None, event),
        }
    }

    /// Takes down the run as its checkpoint was given it, or as it ended. Give it the events that
    /// came before that first.
    pub fn save(&mut self, snapshot: Snapshot) {
        if Arc::ptr_eq(&snapshot.0, &self.snapshot.0) {
            return;
        }
        let earlier = std::mem::replace(&mut self.snapshot, snapshot.clone());
        self.items.push(Item::Changes(snapshot.changes_since(&earlier)));
        self.items
            .extend((earlier.0.delivered.len()..snapshot.0.delivered.len()).map(Item::Delivered));
        self.tell_run(None, Some(&earlier.0), &snapshot.0);
        if snapshot.open_step().is_none() {
            self.inner_steps.clear();
        }
    }

    /// The next save comes only with the model's response, which is too late for this event.
    fn deliver(&mut self, message: &Message) {
        if self.snapshot.open_step().is_some() {
            return;
        }
        let mut state = State::clone(&self.snapshot.0);
        if state.inbox.is_empty() {
            state.inbox.push(message.clone());
        }
        (state.review_due, state.revision) = (false, state.revision.wrapping_add(1));
        state.deliver_next();
        self.save(Snapshot(Arc::new(state)));
    }

    fn streamed<O>(&mut self, inside: Option<&CallId>, event: &Event<O>) {
        let last = match (self.items.last_mut(), inside) {
            (Some(Item::Own(note)), None) => Some(note),
            (Some(Item::Inner(call, note)), Some(inside)) if call == inside => Some(note),
            _ => None,
        };
        let note = match (event, last) {
            (Event::TextDelta { text }, Some(Note::Text(so_far)))
            | (Event::ReasoningDelta { text }, Some(Note::Reasoning(so_far))) => {
                return so_far.push_str(text);
            }
            (Event::ToolInputDelta { call_id, text }, Some(Note::Input(call, so_far)))
                if call == call_id =>
            {
                return so_far.push_str(text);
            }
            (Event::StepStarted { number }, _) => Note::Step(*number),
            (Event::TextDelta { text }, _) => Note::Text(text.clone()),
            (Event::ReasoningDelta { text }, _) => Note::Reasoning(text.clone()),
            (Event::ToolInputStarted { call_id, name }, _) => {
                Note::InputStarted(call_id.clone(), name.clone())
            }
            (Event::ToolInputDelta { call_id, text }, _) => {
                Note::Input(call_id.clone(), text.clone())
            }
            (Event::ToolPreliminary { call_id, output }, _) => {
                Note::Preliminary(call_id.clone(), output.clone())
            }
            (Event::Data { call_id, name, data }, _) => {
                Note::Data(call_id.clone(), name.clone(), data.into())
            }
            (Event::StepEnded { step }, _) => {
                // No save holds the step with which an inner run ends.
                if let Some(call) = inside.filter(|_| step.has_output()) {
                    self.inner_steps
                        .entry(call.clone())
                        .or_default()
                        .insert(step.number(), step.clone());
                }
                return;
            }
            (
                Event::ToolCalled { .. }
                | Event::ApprovalRequested { .. }
                | Event::ApprovalDecided { .. }
                | Event::ToolStarted { .. }
                | Event::ToolEnded { .. }
                | Event::MessageDelivered { .. }
                | Event::Compacted { .. }
                | Event::Inner { .. }
                | Event::RunEnded { .. },
                _,
            ) => return,
        };
        self.push(inside, note);
    }

    fn push(&mut self, inside: Option<&CallId>, note: Note) {
        self.items.push(match inside {
            Some(call) => Item::Inner(call.clone(), note),
            None => Item::Own(note),
        });
    }

    fn tell_run(&mut self, inside: Option<&CallId>, old: Option<&State>, new: &State) {
        let told = old.and_then(|old| old.compacted.as_ref()).map(|it| it.number);
        if let Some(compacted) = new.compacted.as_ref().filter(|it| Some(it.number) != told) {
            self.push(inside, Note::Compacted(compacted.clone()));
        }
        let first = old.map_or(0, |old| old.steps.len()) + 1;
        for now in (first..).map_while(|number| step(new, number)) {
            self.tell_step(inside, old.and_then(|old| step(old, now.number())), now);
            if now.number() <= new.steps.len() {
                self.push(inside, Note::StepEnded(now.number()));
            }
        }
    }

    fn tell_step(&mut self, inside: Option<&CallId>, old: Option<&Step>, new: &Step) {
        let number = new.number();
        if old.is_none() {
            for (at, call) in new.calls().iter().enumerate() {
                if call.data.admitted.is_some() {
                    self.push(inside, Note::Called(number, at));
                }
            }
        }
        for (at, call) in new.0.calls.iter().enumerate() {
            let before = old.and_then(|old| old.0.calls.get(at));
            if !before.is_some_and(|it| it.is_done() || Arc::ptr_eq(&it.data, &call.data)) {
                self.tell_call(inside, (number, at), before, call);
            }
        }
    }

    fn tell_call(
        &mut self,
        inside: Option<&CallId>,
        (number, at): (usize, usize),
        old: Option<&CallRecord>,
        new: &CallRecord,
    ) {
        if new.approval() != old.and_then(CallRecord::approval) {
            let is_asking = matches!(new.phase(), Phase::Waiting(PendingKind::Approval));
            self.push(
                inside,
                if is_asking { Note::Asked(number, at) } else { Note::Decided(number, at) },
            );
        }
        if new.data.from_text {
            return;
        }
        if is_running(new) && !old.is_some_and(is_running) {
            self.push(inside, Note::Started(number, at));
        }
        let old_run = old.and_then(|old| old.data.inner_run.as_ref()).map(|run| &*run.0);
        let path = || match inside {
            Some(outer) => format!("{outer}{ID_SEPARATOR}{}", new.id()).into(),
            None => new.id().clone(),
        };
        if let Some(run) = &new.data.inner_run {
            self.tell_run(Some(&path()), old_run, &run.0);
        }
        if new.is_done() {
            if !self.inner_steps.is_empty() {
                self.tell_end_of_inner_run(path(), old_run);
            }
            self.push(inside, Note::Ended(number, at));
        }
    }

    fn tell_end_of_inner_run(&mut self, call: CallId, old: Option<&State>) {
        let told = old.map_or(0, |old| old.steps.len());
        let steps = self.inner_steps.remove(&call).unwrap_or_default();
        for (number, last) in steps.into_iter().filter(|(number, _)| *number > told) {
            self.items.push(Item::InnerStep(call.clone(), last.clone()));
            self.tell_step(Some(&call), old.and_then(|old| step(old, number)), &last);
            self.push(Some(&call), Note::StepEnded(number));
        }
    }
}

fn is_running(call: &CallRecord) -> bool {
    matches!(call.phase(), Phase::Running | Phase::InnerRunning)
}

impl fmt::Debug for Recorder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Recorder").field("snapshot", &self.snapshot).finish_non_exhaustive()
    }
}
