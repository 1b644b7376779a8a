//! The form in which a run is stored.

use std::collections::HashSet;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::run_state::call_ids;
use super::{CallRecord, Carried, OpenStep, State, Step};
use crate::message::{History, List, Message, Usage, Version};
use crate::tool::Metadata;

pub(super) const FORMAT: u64 = 1;

/// The conversation is not stored beside the steps: it is made from them again.
#[derive(Serialize, Deserialize)]
#[serde(expecting = "a snapshot")]
pub(super) struct Stored {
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
