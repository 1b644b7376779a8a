//! Run state: values that a run keeps beside its conversation.

use std::any::{Any, TypeId};
use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::{RunContext, ToolError, lock};
use crate::message::{Json, List};

/// A value that a run keeps for its tools, rules and hooks. No model or client sees it or can
/// forge it, and it is saved with the run.
///
/// It starts as its default, and tools send it changes. Those are what is stored, each together
/// with its call's result, so calls that run side by side never overwrite each other.
///
/// ```
/// use agent_core::prelude::*;
/// use agent_core::tool::RunState;
///
/// #[derive(Clone, Default)]
/// struct Spent(u64);
///
/// impl RunState for Spent {
///     const NAME: &str = "spent";
///     type Change = u64;
///
///     fn apply(&mut self, cents: u64) {
///         self.0 = self.0.saturating_add(cents);
///     }
/// }
///
/// /// Pay an invoice.
/// #[tool(sequential)]
/// async fn pay(ctx: &RunContext, cents: u64) -> Result<String, ToolError> {
///     ctx.change_state::<Spent>(cents)?;
///     Ok(format!("Paid. That makes {} cents.", ctx.state::<Spent>()?.0))
/// }
/// ```
pub trait RunState: Clone + Default + Send + 'static {
    /// What its changes are stored under. Names that begin with `agent.` are reserved.
    const NAME: &'static str;

    /// One change. Stored runs hold these, so keep reading the old ones when you alter this type.
    type Change: Serialize + DeserializeOwned;

    /// Applies a change. This runs again wherever the state is read, so it must do nothing else.
    fn apply(&mut self, change: Self::Change);
}

/// The name of a state, and one change to it.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub(crate) struct StateChange(Arc<(String, Json)>);

impl StateChange {
    /// A change that could not be read back would spoil the state for good, so it is refused here.
    pub(crate) fn new<S: RunState>(change: &S::Change) -> Result<Self, ToolError> {
        let stored = Json::new(change).and_then(|json| json.parse::<S::Change>().map(|_| json));
        let json = stored.map_err(|error| {
            ToolError::feedback(format!("a change to `{}` cannot be stored: {error}", S::NAME))
        })?;
        Ok(Self(Arc::new((S::NAME.into(), json))))
    }

    /// Whether the runs around and inside this one see it too. The framework's own are not shared.
    pub(crate) fn is_shared(&self) -> bool {
        !self.0.0.starts_with("agent.")
    }
}

pub(crate) fn apply_changes<'a, S: RunState>(
    mut state: S,
    changes: impl IntoIterator<Item = &'a StateChange>,
) -> Result<S, ToolError> {
    for (_, change) in changes.into_iter().map(|it| &*it.0).filter(|(name, _)| name == S::NAME) {
        state.apply(change.parse().map_err(|error| {
            ToolError::feedback(format!(
                "a stored change to `{}` does not decode: {error}",
                S::NAME
            ))
        })?);
    }
    Ok(state)
}

/// The states that a run has read, so that a read applies only the changes since the last.
#[derive(Default)]
pub(crate) struct States {
    /// The changes of the runs around this one.
    inherited: List<StateChange>,
    read: Mutex<HashMap<TypeId, Read>>,
}

struct Read {
    state: Box<dyn Any + Send>,
    applied: usize,
    last: StateChange,
}

impl States {
    pub(crate) fn inheriting(inherited: List<StateChange>) -> Self {
        Self { inherited, read: Mutex::default() }
    }

    fn after<S: RunState>(&self, changes: &List<StateChange>) -> Result<S, ToolError> {
        // One performer may be given two resumptions of a run, which have gone different ways.
        let leads_here = |read: &&Read| {
            changes.get(read.applied - 1).is_some_and(|it| Arc::ptr_eq(&it.0, &read.last.0))
        };
        let known = lock(&self.read)
            .get(&TypeId::of::<S>())
            .filter(leads_here)
            .and_then(|read| Some((read.state.downcast_ref::<S>()?.clone(), read.applied)));
        let state = match known {
            Some((state, applied)) => apply_changes(state, &changes.skip(applied))?,
            None => apply_changes(S::default(), self.inherited.iter().chain(changes))?,
        };
        if let Some(last) = changes.last().cloned() {
            let read = Read { state: Box::new(state.clone()), applied: changes.len(), last };
            lock(&self.read).insert(TypeId::of::<S>(), read);
        }
        Ok(state)
    }
}

impl<Deps> RunContext<Deps> {
    /// The [`RunState`] `S`, with the changes of all finished calls and those of this one.
    ///
    /// # Errors
    /// If a stored change does not decode.
    pub fn state<S: RunState>(&self) -> Result<S, ToolError> {
        let committed = self.scope.run.states.after(&self.scope.changes)?;
        let own = lock(&self.scope.tally).changes.clone();
        apply_changes(committed, own.iter().flatten())
    }

    /// Changes the [`RunState`] `S`. The change is committed with the call's result, and dropped if
    /// the tool's function fails.
    ///
    /// # Errors
    /// Outside the execution of a tool, or if the change does not survive being stored as JSON.
    pub fn change_state<S: RunState>(&self, change: S::Change) -> Result<(), ToolError> {
        let change = StateChange::new::<S>(&change)?;
        // A thread that has outlived its time-out must not write into the next attempt.
        let is_live = !self.cancel.is_cancelled();
        match lock(&self.scope.tally).changes.as_mut().filter(|_| is_live) {
            Some(changes) => changes.push(change),
            None => {
                let why = format!("`{}` can be changed only while a tool executes", S::NAME);
                return Err(ToolError::feedback(why));
            }
        }
        Ok(())
    }

    /// The changes that a run inside this context begins from.
    pub(crate) fn shared_changes(&self) -> List<StateChange> {
        let all = self.scope.run.states.inherited.iter().chain(&self.scope.changes);
        all.filter(|change| change.is_shared()).cloned().collect()
    }
}
