//! The form in which a run is stored.

use std::collections::{BTreeSet, HashSet};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::run_state::call_ids;
use super::steering::{Delivered, check_sent, conversation};
use super::{Carried, Compacted, OpenStep, Phase, Settlements, State, Step};
use crate::message::{ByModel, History, List, Message, Provenance, Shortening, Usage};
use crate::tool::{Metadata, RunRules, StateChange, ToolErrorKind};

/// A reader passes over fields that it does not know. So a run that would not be safe without one
/// is written with this version, which the first release refuses, and lists what it needs.
const WITH_NEEDS: u64 = 2;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Need {
    /// Rules that were given to the run.
    RunRules,
    /// A call of an agent counts on its inner run being saved with it.
    InnerRuns,
    /// Messages that were sent to the run.
    Steering,
    /// Business keys.
    Once,
    /// Errors of the kind `Internal`.
    InternalErrors,
    /// Changes to run state.
    State,
    /// Calls that the conversation has in another form than their records.
    WrappedCalls,
    /// Results that are kept beside what the model saw of them.
    Offloading,
    /// Tools that are untrusted or sensitive.
    Marks,
}

fn add_needs(state: &State, needs: &mut BTreeSet<Need>) {
    if state.rules.is_some() {
        needs.insert(Need::RunRules);
    }
    if !(state.inbox.is_empty() && state.delivered.is_empty()) {
        needs.insert(Need::Steering);
    }
    if state.calls().any(|call| call.data.once.is_some()) {
        needs.insert(Need::Once);
    }
    if state.calls().filter_map(|call| call.error()).any(|it| it.kind() == ToolErrorKind::Internal)
    {
        needs.insert(Need::InternalErrors);
    }
    if !state.changes.is_empty() {
        needs.insert(Need::State);
    }
    if state.calls().any(|call| call.data.wrapper.is_some()) {
        needs.insert(Need::WrappedCalls);
    }
    if state.calls().filter_map(|call| call.result()).any(|result| result.whole.is_some()) {
        needs.insert(Need::Offloading);
    }
    if state
        .steps
        .iter()
        .chain(state.open.as_ref().map(|open| &open.step))
        .any(|step| step.0.marked)
    {
        needs.insert(Need::Marks);
    }
    for call in state.open_calls() {
        // A call that waits is held against its tool again before it goes on.
        let waits = matches!(call.phase(), Phase::Waiting(_) | Phase::InnerPaused | Phase::Done(_));
        if call.tool_is(|tool| tool.followed) && !waits {
            needs.insert(Need::InnerRuns);
        }
        if let Some(inner) = &call.data.inner_run {
            add_needs(&inner.0, needs);
        }
    }
}

/// The newest version that this release can be sure to read, for a snapshot with this `text`.
pub(super) fn newest_readable(text: &str) -> u64 {
    #[derive(Deserialize)]
    struct Header {
        needs: BTreeSet<Need>,
    }

    match serde_json::from_str(text.trim_start_matches('\u{feff}')) {
        Ok(Header { needs }) if !needs.is_empty() => WITH_NEEDS,
        _ => 1,
    }
}

/// The conversation is not stored beside the steps: it is made from them again.
#[derive(Serialize, Deserialize)]
#[serde(expecting = "a snapshot")]
pub(super) struct Stored {
    version: u64,
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    needs: BTreeSet<Need>,
    run_id: Arc<str>,
    revision: u64,
    metadata: Arc<Metadata>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    rules: Option<Arc<RunRules>>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    settlements: Option<Settlements>,
    #[serde(default, skip_serializing_if = "List::is_empty")]
    inbox: List<Message>,
    #[serde(default, skip_serializing_if = "List::is_empty")]
    delivered: List<Delivered>,
    #[serde(default, skip_serializing_if = "List::is_empty")]
    state_changes: List<StateChange>,
    usage: Usage,
    #[serde(default, skip_serializing_if = "ByModel::is_empty")]
    usage_between_steps: ByModel,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    compacted: Option<Arc<Compacted>>,
    /// That of the whole conversation.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    shortening: Option<Arc<Shortening>>,
    earlier_messages: List<Message>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    provenance: Option<Arc<Provenance>>,
    prompt: Option<Message>,
    steps: List<Step>,
    open_step: Option<OpenStep>,
    review_due: bool,
    carried: Carried,
    output_refusals: u32,
    choice_used: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    unfinished_text: Option<Arc<str>>,
}

impl From<State> for Stored {
    fn from(state: State) -> Self {
        let mut needs = BTreeSet::new();
        add_needs(&state, &mut needs);
        Self {
            version: if needs.is_empty() { 1 } else { WITH_NEEDS },
            needs,
            run_id: state.run_id,
            revision: state.revision,
            metadata: state.metadata,
            rules: state.rules,
            settlements: state.settlements,
            inbox: state.inbox,
            delivered: state.delivered,
            state_changes: state.changes,
            usage: state.usage,
            usage_between_steps: state.usage_between_steps,
            compacted: state.compacted,
            shortening: state.history.shortening.clone(),
            earlier_messages: state.history.take(state.earlier_len),
            provenance: state.provenance,
            prompt: state.history.take(state.initial_len).get(state.earlier_len).cloned(),
            steps: state.steps,
            open_step: state.open,
            review_due: state.review_due,
            carried: state.carried,
            output_refusals: state.output_refusals,
            choice_used: state.choice_used,
            unfinished_text: state.unfinished_text,
        }
    }
}

impl TryFrom<Stored> for State {
    type Error = String;

    fn try_from(stored: Stored) -> Result<Self, String> {
        if stored.version != if stored.needs.is_empty() { 1 } else { WITH_NEEDS } {
            return Err(format!(
                "this release cannot read it as format version {}",
                stored.version
            ));
        }
        check_steps(&stored)?;
        check_sent(stored.inbox.iter().chain(stored.delivered.iter().map(|(_, message)| message)))?;
        let open = stored.open_step.as_ref().map(|open| &open.step);
        let own_ids = call_ids(stored.steps.iter().chain(open));
        let mut history = History::from(stored.earlier_messages).paired_before(&own_ids);
        let earlier_len = history.len();
        history.extend(stored.prompt.map(|prompt| Message::user(prompt.content().to_vec())));
        let initial_len = history.len();
        history.extend(conversation(&stored.steps, &stored.delivered));
        history.shortening = stored.shortening;
        let messages = stored.carried.messages.map(|it| it.paired_before(&call_ids(open)));
        let state = Self {
            run_id: stored.run_id,
            metadata: stored.metadata,
            rules: stored.rules,
            settlements: stored.settlements,
            inbox: stored.inbox,
            delivered: stored.delivered,
            changes: stored.state_changes,
            revision: stored.revision,
            usage: stored.usage,
            usage_between_steps: stored.usage_between_steps,
            compacted: stored.compacted,
            history,
            provenance: stored.provenance,
            earlier_len,
            initial_len,
            steps: stored.steps,
            open: stored.open_step,
            review_due: stored.review_due,
            carried: Carried { messages, ..stored.carried },
            output_refusals: stored.output_refusals,
            choice_used: stored.choice_used,
            unfinished_text: stored.unfinished_text,
        };
        state.check_review_due()?;
        Ok(state)
    }
}

fn check_steps(stored: &Stored) -> Result<(), String> {
    let open = stored.open_step.as_ref().map(|open| &open.step);
    let mut ids = HashSet::new();
    for (number, step) in (1..).zip(stored.steps.iter().chain(open)) {
        let answered = number > stored.steps.len() || step.is_answered();
        let unique = step.calls().iter().all(|call| *call.id() != *"" && ids.insert(call.id()));
        if !(step.number() == number && answered && unique && step.is_consistent()) {
            return Err(format!("step {number} contradicts itself"));
        }
    }
    Ok(())
}
