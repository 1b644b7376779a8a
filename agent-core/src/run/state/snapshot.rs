use std::fmt;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::stored::newest_readable;
use super::{PendingCall, PendingKind, State, Step};
use crate::message::{History, List, LoadError, Message, Part, Prompt, Text, Usage, load};
use crate::tool::{Metadata, RunState, ToolError, apply_changes, storable};

/// A run that has not ended, with all that is needed to go on except its deps and its agent.
/// Cheap to take and to clone.
///
/// A snapshot is trusted: whoever can edit it can approve its calls. Keep it on the server, or
/// seal it (see `Sealer`, with the feature `seal`).
///
/// ```
/// # use agent_core::prelude::*;
/// # async fn example(agent: Agent) -> anyhow::Result<()> {
/// if let Outcome::Paused(snapshot) = agent.run("Pay the rent").outcome().await? {
///     let stored = snapshot.to_json();
///     let snapshot = Snapshot::from_json(&stored)?;
///     let call = snapshot.pending()[0].id().clone();
///     agent.resume(snapshot).decide(call, Decision::Approve).await?;
/// }
/// # Ok(()) }
/// ```
#[derive(Clone, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Snapshot(pub(crate) Arc<State>);

impl Snapshot {
    /// A run that has not begun, for whoever stores runs before an agent takes them up. To resume it
    /// is to run `prompt` with this id, history and metadata.
    pub fn new(
        run_id: impl Into<String>,
        history: impl Into<History>,
        prompt: impl Into<Prompt>,
        metadata: Metadata,
    ) -> Self {
        let metadata = metadata.into_iter().map(|(key, value)| (key, storable(value))).collect();
        Self(Arc::new(State::new(Some(run_id.into()), metadata, history.into(), prompt.into())))
    }

    /// The stored form, which every later release opens.
    pub fn to_json(&self) -> String {
        serde_json::to_string(self).expect("a run's state holds only JSON types")
    }

    /// Opens what [`to_json`](Self::to_json) wrote.
    ///
    /// # Errors
    /// If the text is cut short, malformed or from a later release.
    pub fn from_json(text: &str) -> Result<Self, LoadError> {
        load("snapshot", || newest_readable(text), text)
    }

    /// An id that no earlier or later snapshot of the run has.
    ///
    /// Resuming one snapshot twice runs its calls twice. If a run is stored only when it ends, claim
    /// this id in your database before resuming, and refuse if it is taken. If resuming hands back
    /// a snapshot with the same id, nothing happened, and the claim can be released.
    ///
    /// With a checkpoint that is not enough, since each save has a new id: claim the
    /// [run](Self::run_id), for as long as it is being driven.
    pub fn id(&self) -> String {
        format!("{}@{}", self.0.run_id, self.0.revision)
    }

    /// The run's id.
    pub fn run_id(&self) -> &str {
        &self.0.run_id
    }

    /// What the caller attached to the run.
    pub fn metadata(&self) -> &Metadata {
        &self.0.metadata
    }

    /// What the run has consumed.
    pub fn usage(&self) -> Usage {
        self.0.usage
    }

    /// The [`RunState`] `S`, with the changes of all finished calls.
    ///
    /// # Errors
    /// If a stored change does not decode.
    pub fn state<S: RunState>(&self) -> Result<S, ToolError> {
        apply_changes(S::default(), &self.0.changes)
    }

    /// The finished steps.
    pub fn steps(&self) -> &List<Step> {
        &self.0.steps
    }

    /// The step whose calls are not all answered, if there is one.
    pub fn open_step(&self) -> Option<&Step> {
        self.0.open.as_ref().map(|open| &open.step)
    }

    /// The whole conversation, for a new run that goes on in another way. Unfinished calls are
    /// answered as not run or of unknown outcome, so any provider accepts it. Text that was
    /// streamed of a response that never ended is there too, [marked](Text::is_unfinished).
    pub fn messages(&self) -> History {
        let mut messages = self.0.history.clone();
        messages.extend(self.open_step().into_iter().flat_map(Step::messages));
        if let Some(text) = &self.0.unfinished_text {
            messages.push(Message::assistant([Part::Text(Text::unfinished(&**text))]));
        }
        if !self.0.is_finished() {
            messages.extend(self.0.waiting_messages());
        }
        self.0.vouch_for(messages.clone(), &messages)
    }

    /// The calls that wait for approval or for an external result, in the model's order.
    pub fn pending(&self) -> Vec<PendingCall> {
        self.undecided(|kind| kind != PendingKind::Interrupted)
    }

    /// The calls that were running when the snapshot was taken. A call of an agent is not among
    /// them, since its run is resumed; the calls that were running inside it are.
    ///
    /// On resuming, one whose tool is idempotent runs again. For any other the model is told that
    /// the outcome is unknown, unless it is given a [`Decision`](crate::run::Decision).
    pub fn interrupted(&self) -> Vec<PendingCall> {
        self.undecided(|kind| kind == PendingKind::Interrupted)
    }

    /// The same run after another conversation, which `change` makes of the one before its prompt.
    #[cfg(feature = "ui")]
    pub(crate) fn with_earlier(&self, change: impl FnOnce(List<Message>) -> List<Message>) -> Self {
        let mut state = State::clone(&self.0);
        let own = state.history.skip(state.earlier_len);
        let prompts = state.initial_len - state.earlier_len;
        let own_ids = super::run_state::call_ids(self.steps().iter().chain(self.open_step()));
        let earlier = change(state.history.take(state.earlier_len));
        state.history = History::from(earlier).paired_before(&own_ids);
        (state.provenance, state.earlier_len) = (None, state.history.len());
        state.initial_len = state.earlier_len + prompts;
        state.history.extend(own.iter().cloned());
        Self(Arc::new(state))
    }

    fn undecided(&self, wanted: impl Fn(PendingKind) -> bool) -> Vec<PendingCall> {
        let mut found = Vec::new();
        for record in self.0.open_calls() {
            PendingCall::gather(record, self.run_id(), "", &wanted, &mut found);
        }
        found
    }
}

impl fmt::Debug for Snapshot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Snapshot")
            .field("id", &self.id())
            .field("steps", &self.steps().len())
            .field("pending", &self.pending().len())
            .finish_non_exhaustive()
    }
}
