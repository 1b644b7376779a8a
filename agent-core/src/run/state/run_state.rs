//! All that a run knows, apart from its deps and its code.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::steering::Delivered;
use super::stored::Stored;
use super::{CallRecord, Compacted, Settlements, Step};
use crate::message::{ByModel, CallId, History, List, Message, Prompt, Provenance, Usage};
use crate::tool::{Metadata, RunRules, StateChange};

#[derive(Clone, Serialize, Deserialize)]
#[serde(into = "Stored", try_from = "Stored")]
pub(crate) struct State {
    pub(crate) run_id: Arc<str>,
    pub(crate) metadata: Arc<Metadata>,
    pub(crate) rules: Option<Arc<RunRules>>,
    pub(in crate::run) settlements: Option<Settlements>,
    /// Messages that were sent to the run, and wait for its next step.
    pub(in crate::run) inbox: List<Message>,
    /// Those that are in the history.
    pub(in crate::run) delivered: List<Delivered>,
    /// The committed changes to its [`RunState`](crate::tool::RunState) values.
    pub(crate) changes: List<StateChange>,
    /// Counts changes, so that no two snapshots of a run have the same id.
    pub(in crate::run) revision: u64,
    pub(in crate::run) usage: Usage,
    /// The part of it for summaries, and for responses that did not become steps.
    pub(in crate::run) usage_between_steps: ByModel,
    pub(in crate::run) compacted: Option<Arc<Compacted>>,
    /// The earlier conversation, the prompt, and the messages of all finished steps.
    pub(in crate::run) history: History,
    /// That of the earlier conversation.
    pub(in crate::run) provenance: Option<Arc<Provenance>>,
    pub(in crate::run) earlier_len: usize,
    pub(in crate::run) initial_len: usize,
    pub(in crate::run) steps: List<Step>,
    pub(in crate::run) open: Option<OpenStep>,
    /// The last finished step has not been shown to callbacks and stop conditions.
    pub(in crate::run) review_due: bool,
    pub(in crate::run) carried: Carried,
    pub(in crate::run) output_refusals: u32,
    /// A valid call was made, so a forced tool choice has served its purpose.
    pub(in crate::run) choice_used: bool,
    /// The text that was streamed of a response that never ended. It goes when the model is asked
    /// again.
    pub(in crate::run) unfinished_text: Option<Arc<str>>,
}

/// A step whose calls are not all answered.
#[derive(Clone, Serialize, Deserialize)]
pub(in crate::run) struct OpenStep {
    pub(in crate::run) step: Step,
    /// Toolsets are asked again on resuming, and must see what they saw the first time.
    pub(in crate::run) usage_before: Usage,
    /// Its calls fitted the limits and are part of the usage.
    pub(in crate::run) counted: bool,
}

/// What `prepare_step` put in the place of the conversation and the instructions, and what else
/// requests leave for later ones.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(in crate::run) struct Carried {
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(in crate::run) messages: Option<History>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(in crate::run) instructions: Option<Arc<str>>,
    /// The first untrusted text that reached the model and is in no message, in words.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(in crate::run) untrusted: Option<Arc<str>>,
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
        let (provenance, earlier_len) = (history.take_provenance(), history.len());
        if !prompt.0.is_empty() {
            history.push(Message::user(prompt));
        }
        Self {
            run_id,
            metadata: Arc::new(metadata),
            rules: None,
            settlements: None,
            inbox: List::new(),
            delivered: List::new(),
            changes: List::new(),
            revision: 0,
            usage: Usage::new(),
            usage_between_steps: ByModel::default(),
            compacted: None,
            provenance,
            earlier_len,
            initial_len: history.len(),
            history,
            steps: List::new(),
            open: None,
            review_due: false,
            carried: Carried::default(),
            output_refusals: 0,
            choice_used: false,
            unfinished_text: None,
        }
    }

    /// The number of the step that is open, under review or about to begin.
    pub(in crate::run) fn step_number(&self) -> usize {
        self.steps.len() + usize::from(!self.review_due)
    }

    pub(in crate::run) fn is_finished(&self) -> bool {
        self.open.is_none() && self.steps.last().is_some_and(Step::has_output)
    }

    pub(super) fn check_review_due(&self) -> Result<(), String> {
        if self.review_due && (self.steps.is_empty() || self.open.is_some()) {
            return Err("it awaits the review of a step that is not finished".into());
        }
        Ok(())
    }

    pub(in crate::run) fn open_calls(&self) -> &[CallRecord] {
        self.open.as_ref().map_or(&[], |open| &open.step.0.calls)
    }

    pub(in crate::run) fn in_own_sandbox(&self) -> bool {
        self.open.as_ref().is_some_and(|open| open.step.0.own_sandbox)
    }

    /// What the model is sent next, before any compaction.
    pub(in crate::run) fn current_messages(&self) -> &History {
        self.carried.messages.as_ref().unwrap_or(&self.history)
    }

    pub(in crate::run) fn push_step(&mut self, step: Step) {
        step.messages().for_each(|message| self.push_message(message));
        self.steps.push(step);
    }

    pub(super) fn push_message(&mut self, message: Message) {
        if let Some(carried) = &mut self.carried.messages {
            carried.push(message.clone());
        }
        self.history.push(message);
    }
}

pub(in crate::run) fn call_ids<'a>(steps: impl IntoIterator<Item = &'a Step>) -> Vec<&'a CallId> {
    steps.into_iter().flat_map(Step::calls).map(CallRecord::id).collect()
}
