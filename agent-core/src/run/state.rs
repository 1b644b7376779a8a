//! All that a run knows, apart from its deps and its code, and the form in which that is stored.

use std::collections::HashSet;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{CallRecord, Step};
use crate::message::{CallId, History, List, Message, Prompt, Usage, Version};
use crate::tool::Metadata;

pub(super) const FORMAT: u64 = 1;

#[derive(Clone, Serialize, Deserialize)]
#[serde(into = "Stored", try_from = "Stored")]
pub(crate) struct State {
    pub(crate) run_id: Arc<str>,
    pub(crate) metadata: Arc<Metadata>,
    /// Counts changes, so that no two snapshots of a run have the same id.
    pub(super) revision: u64,
    pub(super) usage: Usage,
    /// The earlier conversation, the prompt, and the messages of all finished steps.
    pub(super) history: History,
    pub(super) earlier_len: usize,
    pub(super) initial_len: usize,
    pub(super) steps: List<Step>,
    pub(super) open: Option<OpenStep>,
    /// The last finished step has not been shown to callbacks and stop conditions.
    pub(super) review_due: bool,
    pub(super) carried: Carried,
    pub(super) output_refusals: u32,
    /// A valid call was made, so a forced tool choice has served its purpose.
    pub(super) choice_used: bool,
}

/// A step whose calls are not all answered.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct OpenStep {
    pub(super) step: Step,
    /// Toolsets are asked again on resuming, and must see what they saw the first time.
    pub(super) usage_before: Usage,
    /// Its calls fitted the limits and are part of the usage.
    pub(super) counted: bool,
}

/// What `prepare_step` put in the place of the conversation and the instructions.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Carried {
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) messages: Option<History>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) instructions: Option<Arc<str>>,
}

impl State {
    pub(crate) fn new(
        run_id: Option<String>,
        metadata: Metadata,
        earlier: History,
        prompt: Prompt,
    ) -> Self {
        let run_id = run_id.map_or_else(
            || Arc::from(&*uuid::Uuid::new_v4().hyphenated().encode_lower(&mut [0; 36])),
            Arc::from,
        );
        let mut history = earlier.paired();
        let earlier_len = history.len();
        if !prompt.0.is_empty() {
            history.push(Message::user(prompt));
        }
        Self {
            run_id,
            metadata: Arc::new(metadata),
            revision: 0,
            usage: Usage::new(),
            earlier_len,
            initial_len: history.len(),
            history,
            steps: List::new(),
            open: None,
            review_due: false,
            carried: Carried::default(),
            output_refusals: 0,
            choice_used: false,
        }
    }

    /// The number of the step that is open, under review or about to begin.
    pub(super) fn step_number(&self) -> usize {
        self.steps.len() + usize::from(!self.review_due)
    }

    pub(super) fn is_finished(&self) -> bool {
        self.steps.last().is_some_and(Step::has_output)
    }

    pub(super) fn open_calls(&self) -> &[CallRecord] {
        self.open.as_ref().map_or(&[], |open| &open.step.0.calls)
    }

    pub(super) fn in_own_sandbox(&self) -> bool {
        self.open.as_ref().is_some_and(|open| open.step.0.own_sandbox)
    }

    /// What the model is sent next.
    pub(super) fn current_messages(&self) -> &History {
        self.carried.messages.as_ref().unwrap_or(&self.history)
    }

    pub(super) fn push_step(&mut self, step: Step) {
        for message in step.messages() {
            if let Some(carried) = &mut self.carried.messages {
                carried.push(message.clone());
            }
            self.history.push(message);
        }
        self.steps.push(step);
    }
}

/// The conversation is not stored beside the steps: it is made from them again.
#[derive(Serialize, Deserialize)]
#[serde(expecting = "a snapshot")]
struct Stored {
    version: Version<FORMAT>,
    run_id: Arc<str>,
    revision: u64,
    metadata: Arc<Metadata>,
    usage: Usage,
    earlier_messages: List<Message>,
    prompt: Option<Message>,
    steps: List<Step>,
    open_step: Option<OpenStep>,
    review_due: bool,
    carried: Carried,
    output_refusals: u32,
    choice_used: bool,
}

impl From<State> for Stored {
    fn from(state: State) -> Self {
        Self {
            version: Version,
            run_id: state.run_id,
            revision: state.revision,
            metadata: state.metadata,
            usage: state.usage,
            earlier_messages: state.history.take(state.earlier_len),
            prompt: state.history.take(state.initial_len).get(state.earlier_len).cloned(),
            steps: state.steps,
            open_step: state.open,
            review_due: state.review_due,
            carried: state.carried,
            output_refusals: state.output_refusals,
            choice_used: state.choice_used,
        }
    }
}

impl TryFrom<Stored> for State {
    type Error = String;

    fn try_from(stored: Stored) -> Result<Self, String> {
        check_steps(&stored)?;
        let open = stored.open_step.as_ref().map(|open| &open.step);
        let own_ids = call_ids(stored.steps.iter().chain(open));
        let mut history = History::from(stored.earlier_messages).paired_before(&own_ids);
        let earlier_len = history.len();
        history.extend(stored.prompt.map(|prompt| Message::user(prompt.content().to_vec())));
        let initial_len = history.len();
        history.extend(stored.steps.iter().flat_map(Step::messages));
        let messages = stored.carried.messages.map(|it| it.paired_before(&call_ids(open)));
        Ok(Self {
            run_id: stored.run_id,
            metadata: stored.metadata,
            revision: stored.revision,
            usage: stored.usage,
            history,
            earlier_len,
            initial_len,
            steps: stored.steps,
            open: stored.open_step,
            review_due: stored.review_due,
            carried: Carried { messages, ..stored.carried },
            output_refusals: stored.output_refusals,
            choice_used: stored.choice_used,
        })
    }
}

pub(super) fn call_ids<'a>(steps: impl IntoIterator<Item = &'a Step>) -> Vec<&'a CallId> {
    steps.into_iter().flat_map(Step::calls).map(CallRecord::id).collect()
}

fn check_steps(stored: &Stored) -> Result<(), String> {
    if stored.review_due && (stored.steps.is_empty() || stored.open_step.is_some()) {
        return Err("it awaits the review of a step that is not finished".into());
    }
    let open = stored.open_step.as_ref().map(|open| &open.step);
    let mut ids = HashSet::new();
    for (number, step) in (1..).zip(stored.steps.iter().chain(open)) {
        let answered = number > stored.steps.len() || step.0.calls.iter().all(CallRecord::is_done);
        let unique = step.calls().iter().all(|call| *call.id() != *"" && ids.insert(call.id()));
        if !(step.number() == number && answered && unique && step.is_consistent()) {
            return Err(format!("step {number} contradicts itself"));
        }
    }
    Ok(())
}
