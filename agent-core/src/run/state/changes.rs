//! The journal of a run: what changed from one snapshot to a later one.

use std::fmt;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::call_change::CallChange;
use super::steering::{Delivered, check_sent, conversation};
use super::{Carried, Compacted, OpenStep, Settlements, Snapshot, State, Step};
use crate::message::{
    ByModel, History, List, LoadError, LoadErrorKind, Message, Shortening, Usage,
};
use crate::tool::{Metadata, RunRules, StateChange};

/// What changed in a run between two snapshots: new steps, changed calls and counters. Its size
/// does not grow with the run, so store a snapshot once, and these from then on.
///
/// They serialize, and later releases read them. They are as trusted as a [`Snapshot`].
///
/// ```
/// # use agent_core::run::{Changes, Snapshot};
/// # fn example(saved: Snapshot, latest: Snapshot) -> anyhow::Result<()> {
/// let entry = serde_json::to_string(&latest.changes_since(&saved))?;
///
/// let mut loaded = saved;
/// loaded.apply(serde_json::from_str::<Changes>(&entry)?)?;
/// assert_eq!(loaded.to_json(), latest.to_json());
/// # Ok(()) }
/// ```
#[derive(Clone, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Changes(Entry);

#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Entry {
    /// There was no earlier snapshot to build on.
    Whole(Snapshot),
    Since(Box<Difference>),
}

/// A field that is left out has not changed. One that a later release adds is not passed over.
#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Difference {
    from: u64,
    to: u64,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    usage: Option<Usage>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    usage_between_steps: Option<ByModel>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    compacted: Option<Arc<Compacted>>,
    /// That of the current messages. One that cuts nothing stands for none.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    shortening: Option<Arc<Shortening>>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    metadata: Option<Arc<Metadata>>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    rules: Option<Arc<RunRules>>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    settlements: Option<Settlements>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    inbox: Option<List<Message>>,
    /// Only those that are new.
    #[serde(default, skip_serializing_if = "List::is_empty")]
    delivered: List<Delivered>,
    /// Only those that are new.
    #[serde(default, skip_serializing_if = "List::is_empty")]
    state_changes: List<StateChange>,
    /// For the step that was open.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    calls: Vec<(usize, CallChange)>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    step_usage: Option<Usage>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    response_usage: Option<Usage>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    counted: Option<bool>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    closed: bool,
    /// Those that began and finished in between.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    steps: Vec<Step>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    opened: Option<OpenStep>,
    /// How many carried messages stay, once those of the finished steps are added, and what follows.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    carried_messages: Option<(usize, Vec<Message>)>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    carried_instructions: Option<Arc<str>>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    untrusted: Option<Arc<str>>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    review_due: Option<bool>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    output_refusals: Option<u32>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    choice_used: Option<bool>,
    /// Empty if there is none any more.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    unfinished_text: Option<Arc<str>>,
}

impl Snapshot {
    /// What changed since `earlier`, which must be a snapshot that this one went on from. For one
    /// that is plainly not, such as another run's, the changes hold this whole snapshot.
    pub fn changes_since(&self, earlier: &Snapshot) -> Changes {
        match Difference::between(&earlier.0, &self.0) {
            Some(difference) => Changes(Entry::Since(Box::new(difference))),
            None => Changes::whole(self.clone()),
        }
    }

    /// Makes this the snapshot that `changes` were [taken](Self::changes_since) from.
    ///
    /// # Errors
    /// If they do not follow this snapshot, or contradict it. It is then as it was.
    pub fn apply(&mut self, changes: Changes) -> Result<(), LoadError> {
        *self = changes.applied_to(Some(self)).map_err(|why| {
            LoadError::new(LoadErrorKind::Malformed, format!("the changes do not fit: {why}"))
        })?;
        Ok(())
    }
}

impl Changes {
    fn whole(snapshot: Snapshot) -> Self {
        Self(Entry::Whole(snapshot))
    }

    pub(in crate::run) fn between(earlier: Option<&Snapshot>, later: &Snapshot) -> Self {
        earlier.map_or_else(|| Self::whole(later.clone()), |earlier| later.changes_since(earlier))
    }

    pub(in crate::run) fn applied_to(self, earlier: Option<&Snapshot>) -> Result<Snapshot, String> {
        match (self.0, earlier) {
            (Entry::Whole(snapshot), _) => Ok(snapshot),
            (Entry::Since(difference), Some(earlier)) => {
                let mut state = State::clone(&earlier.0);
                difference.apply(&mut state)?;
                Ok(Snapshot(Arc::new(state)))
            }
            (Entry::Since(_), None) => Err("there is no run for them to change".into()),
        }
    }
}

fn if_changed<T: Clone + PartialEq>(old: &T, new: &T) -> Option<T> {
    (old != new).then(|| new.clone())
}

fn set<T>(field: &mut T, change: Option<T>) {
    if let Some(value) = change {
        *field = value;
    }
}

impl Difference {
    /// `None` if `new` did not go on from `old`.
    fn between(old: &State, new: &State) -> Option<Self> {
        // Every field is named, so that a new one cannot be forgotten here.
        let State {
            run_id,
            metadata,
            rules,
            settlements,
            inbox,
            delivered,
            changes,
            revision,
            usage,
            usage_between_steps,
            compacted,
            history: _,
            provenance: _,
            earlier_len,
            initial_len,
            steps,
            open,
            review_due,
            carried,
            output_refusals,
            choice_used,
            unfinished_text,
        } = new;
        let same_start = *run_id == old.run_id
            && (*earlier_len, *initial_len) == (old.earlier_len, old.initial_len);
        let is_shorter = steps.len() < old.steps.len()
            || delivered.len() < old.delivered.len()
            || changes.len() < old.changes.len();
        if !same_start || *revision < old.revision || is_shorter {
            return None;
        }
        let (finished, delivered) =
            (steps.skip(old.steps.len()), delivered.skip(old.delivered.len()));
        let closed = old.open.is_some() && !finished.is_empty();
        let (mut calls, mut step_usage, mut response_usage, mut counted) =
            (Vec::new(), None, None, None);
        if let Some(was) = &old.open {
            let now = finished.get(0).or(open.as_ref().map(|open| &open.step))?;
            calls = CallChange::of_step(&was.step, now)?;
            step_usage = if_changed(&was.step.usage(), &now.usage());
            response_usage =
                if_changed(&was.step.0.response_usage, &now.0.response_usage).flatten();
            if let Some(open) = open.as_ref().filter(|_| !closed) {
                counted = if_changed(&was.counted, &open.counted);
            }
        }
        let opened = open.clone().filter(|_| closed || old.open.is_none());
        let compacted = if_changed(&old.compacted, compacted).flatten();
        let has_requested = opened.is_some() || !finished.is_empty() || compacted.is_some();
        let carried_messages =
            has_requested.then(|| carried_change(old, carried, &finished, &delivered)).flatten();
        // Messages that are carried anew have none.
        let before =
            old.current_messages().shortening.clone().filter(|_| carried_messages.is_none());
        let shortening = if_changed(&before, &new.current_messages().shortening);
        let same_metadata = Arc::ptr_eq(metadata, &old.metadata) || *metadata == old.metadata;
        Some(Self {
            from: old.revision,
            to: *revision,
            usage: if_changed(&old.usage, usage),
            usage_between_steps: if_changed(&old.usage_between_steps, usage_between_steps),
            compacted,
            shortening: shortening.map(Option::unwrap_or_default),
            metadata: (!same_metadata).then(|| metadata.clone()),
            rules: if_changed(&old.rules, rules).flatten(),
            settlements: if_changed(&old.settlements, settlements).flatten(),
            inbox: if_changed(&old.inbox, inbox),
            delivered: delivered.clone(),
            state_changes: changes.skip(old.changes.len()),
            calls,
            step_usage,
            response_usage,
            counted,
            closed,
            steps: finished.iter().skip(usize::from(closed)).cloned().collect(),
            opened,
            carried_messages,
            carried_instructions: if_changed(&old.carried.instructions, &carried.instructions)
                .flatten(),
            untrusted: if_changed(&old.carried.untrusted, &carried.untrusted).flatten(),
            review_due: if_changed(&old.review_due, review_due),
            output_refusals: if_changed(&old.output_refusals, output_refusals),
            choice_used: if_changed(&old.choice_used, choice_used),
            unfinished_text: if_changed(&old.unfinished_text, unfinished_text)
                .map(Option::unwrap_or_default),
        })
    }

    fn apply(mut self, state: &mut State) -> Result<(), String> {
        if self.from != state.revision {
            return Err(format!("they follow revision {}, not {}", self.from, state.revision));
        }
        check_sent(self.inbox.iter().flatten().chain(self.delivered.iter().map(|(_, it)| it)))?;
        self.apply_to_steps(state)?;
        if let Some((staying, added)) = self.carried_messages {
            let before = state.carried.messages.take().unwrap_or_default();
            let mut messages = History::from(before.take(staying));
            messages.extend(added);
            state.carry(messages);
        }
        if let Some(shortening) = self.shortening {
            state.shorten(Some(shortening).filter(|it| **it != Shortening::default()));
        }
        set(&mut state.compacted, self.compacted.map(Some));
        set(&mut state.usage_between_steps, self.usage_between_steps);
        state.changes.extend(self.state_changes.iter().cloned());
        state.revision = self.to;
        set(&mut state.usage, self.usage);
        set(&mut state.metadata, self.metadata);
        set(&mut state.rules, self.rules.map(Some));
        set(&mut state.carried.instructions, self.carried_instructions.map(Some));
        set(&mut state.carried.untrusted, self.untrusted.map(Some));
        set(&mut state.settlements, self.settlements.map(Some));
        set(&mut state.inbox, self.inbox);
        set(&mut state.review_due, self.review_due);
        set(&mut state.output_refusals, self.output_refusals);
        set(&mut state.choice_used, self.choice_used);
        if let Some(text) = self.unfinished_text {
            state.unfinished_text = Some(text).filter(|text| !text.is_empty());
        }
        state.check_review_due()
    }

    fn apply_to_steps(&mut self, state: &mut State) -> Result<(), String> {
        if let Some(open) = &mut state.open {
            let step = open.step.edit();
            for (at, change) in self.calls.drain(..) {
                change
                    .apply(step.calls.get_mut(at).ok_or("they change a call that is not there")?)?;
            }
            set(&mut step.usage, self.step_usage);
            set(&mut step.response_usage, self.response_usage.map(Some));
            set(&mut open.counted, self.counted);
        } else if self.closed || !self.calls.is_empty() {
            return Err("they change a step that is not open".into());
        }
        let closed = state.open.take_if(|_| self.closed).map(|open| open.step);
        let follows = |state: &State, step: &Step| {
            let fits = state.open.is_none() && step.number() == state.steps.len() + 1;
            if fits && step.is_consistent() {
                Ok(())
            } else {
                Err(format!("step {} is out of place", step.number()))
            }
        };
        let mut delivered = self.delivered.iter().cloned().peekable();
        for step in closed.into_iter().chain(self.steps.drain(..)) {
            follows(state, &step)?;
            if !step.is_answered() {
                return Err(format!("step {} is not finished", step.number()));
            }
            while let Some(message) = delivered.next_if(|(before, _)| *before <= step.number()) {
                state.push_delivered(message);
            }
            state.push_step(step);
        }
        delivered.for_each(|message| state.push_delivered(message));
        if let Some(opened) = self.opened.take() {
            follows(state, &opened.step)?;
            state.open = Some(opened);
        }
        Ok(())
    }
}

/// How the carried messages differ from those of `old` with what is new added.
fn carried_change(
    old: &State,
    new: &Carried,
    finished: &List<Step>,
    delivered: &List<Delivered>,
) -> Option<(usize, Vec<Message>)> {
    let new = new.messages.as_ref()?;
    let Some(old) = &old.carried.messages else { return Some((0, new.iter().cloned().collect())) };
    let added = conversation(finished, delivered);
    let staying = old.iter().chain(&added).zip(new).take_while(|(old, new)| old == new).count();
    let is_same = staying == new.len() && staying == old.len() + added.len();
    (!is_same).then(|| (staying, new.iter().skip(staying).cloned().collect()))
}

impl fmt::Debug for Changes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Changes").finish_non_exhaustive()
    }
}
