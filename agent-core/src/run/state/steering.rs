//! Messages that were sent to a live run.

use std::sync::Arc;

use super::{Snapshot, State, Step};
use crate::message::{List, Message, Prompt, Role};

/// A message with the number of the step that it came before.
pub(in crate::run) type Delivered = (usize, Message);

impl State {
    /// Adds the first message of the inbox to the conversation, for the step that is about to begin.
    pub(in crate::run) fn deliver_next(&mut self) -> Option<Message> {
        let message = self.inbox.get(0)?.clone();
        self.inbox = self.inbox.skip(1);
        self.push_delivered((self.step_number(), message.clone()));
        Some(message)
    }

    pub(super) fn push_delivered(&mut self, delivered: Delivered) {
        if !is_empty(&delivered.1) {
            self.push_message(delivered.1.clone());
        }
        self.delivered.push(delivered);
    }

    /// The messages in the inbox that a provider can be sent.
    pub(super) fn waiting_messages(&self) -> impl Iterator<Item = Message> {
        self.inbox.iter().filter(|message| !is_empty(message)).cloned()
    }
}

/// It is counted, so that a sender's numbers stay right, but no provider takes it.
fn is_empty(message: &Message) -> bool {
    message.content().is_empty()
}

pub(super) fn check_sent<'a>(
    mut messages: impl Iterator<Item = &'a Message>,
) -> Result<(), String> {
    if messages.all(|message| message.role() == Role::User) {
        Ok(())
    } else {
        Err("a message that was sent to the run is no user's".into())
    }
}

/// What finished `steps` and the messages `delivered` among and after them add to a conversation.
pub(super) fn conversation(steps: &List<Step>, delivered: &List<Delivered>) -> Vec<Message> {
    let mut delivered = delivered.iter().filter(|(_, message)| !is_empty(message)).peekable();
    let mut messages = Vec::new();
    for step in steps {
        while let Some((_, message)) = delivered.next_if(|(before, _)| *before <= step.number()) {
            messages.push(message.clone());
        }
        messages.extend(step.messages());
    }
    messages.extend(delivered.map(|(_, message)| message.clone()));
    messages
}

impl Snapshot {
    /// Leaves a message for the run's next step, as [`Inbox::send`](crate::run::Inbox::send) does
    /// for one that is under way. If the run is finished, its result hands the message back.
    pub fn send(&mut self, message: impl Into<Prompt>) {
        let state = Arc::make_mut(&mut self.0);
        state.inbox.push(Message::user(message));
        state.revision = state.revision.wrapping_add(1);
    }

    /// How many messages the run has taken from its [`Inbox`](crate::run::Inbox), over all its
    /// resumptions. Whoever stores such messages sends on from this number.
    ///
    /// Those that [came too late](crate::run::RunResult::undelivered) do not count.
    pub fn messages_received(&self) -> usize {
        let waiting = if self.0.is_finished() { 0 } else { self.0.inbox.len() };
        self.0.delivered.len() + waiting
    }
}
