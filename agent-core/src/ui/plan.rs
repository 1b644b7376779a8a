//! What to run for a request that brings its own conversation.

use serde_json::json;

use super::error::{ChatError, ChatErrorKind};
use super::memory::Memory;
use super::parts::CLOSED_PART;
use super::pause::Answered;
use super::request::UiMessage;
use super::settings::Settings;
use super::used::UsedApprovals;
use super::{history, recall};
use crate::message::{History, Message, Role};

/// Few providers go on from an answer of their own unless they are asked to.
const GO_ON: &str = "Go on from where your answer ended, without repeating it.";

pub(super) struct Plan {
    /// What comes before the run that is answered, or else all that a new run begins with.
    pub(super) history: History,
    /// How many of those come from the messages before the one that the response writes.
    pub(super) earlier: usize,
    /// It has been claimed.
    pub(super) answered: Option<Answered>,
    /// The last message, if it is the assistant's: the response then adds to it.
    pub(super) continued: Option<UiMessage>,
    /// What the response begins with.
    pub(super) chunks: Vec<String>,
}

impl Plan {
    pub(super) async fn make(
        mut messages: Vec<UiMessage>,
        memory: &Memory,
        used: &dyn UsedApprovals,
        settings: &Settings,
    ) -> Result<Self, ChatError> {
        let (proofs, until) = (recall::proofs(&messages, memory), recall::deadline());
        let mut continued = messages.pop_if(|last| !last.is_users);
        let (mut answered, mut chunks) = (None, Vec::new());
        if let Some(message) = &mut continued {
            if !recall::was_missed(message, memory) {
                answered = Answered::read(message, memory)?;
            }
            if answered.is_none() {
                let recalled = recall::outcomes(message, memory, until).await;
                if recalled.is_running {
                    let text = "A call of this answer is still running. Try again in a moment.";
                    return Err(ChatError::new(ChatErrorKind::Busy, text));
                }
                chunks = recalled.chunks;
            }
        } else if let Some(new) = messages.last() {
            // A message that is refused must not withdraw anything.
            history::prompt(&new.parts, true, settings)?;
        }

        for message in &mut messages {
            recall::outcomes(message, memory, until).await;
        }
        if let Some(proof) = recall::withdraw_pauses(&mut messages, proofs, memory, used).await {
            chunks.push(json!({ "type": CLOSED_PART, "data": proof }).to_string());
        }
        let mut history = history::convert(&messages, &memory.envelopes, settings);
        let earlier = history.len();
        match (&continued, &answered) {
            (Some(message), Some(answered)) => {
                // Last of all, so that nothing can drop the request between this and the run.
                if !answered.pause.take(used).await? {
                    return Err(recall::answered_before(message, memory));
                }
            }
            (Some(message), None) => history::add_answer(&mut history, message, &memory.envelopes),
            (None, _) => {}
        }
        if answered.is_none() && history.last().is_none_or(|last| last.role() == Role::Assistant) {
            if earlier == 0 || continued.is_none() {
                return Err(ChatError::malformed("it holds no message to answer"));
            }
            history.push(Message::user(GO_ON));
        }
        Ok(Self { history, earlier, answered, continued, chunks })
    }
}
