use std::fmt;
use std::sync::{Arc, Mutex};

use crate::message::Prompt;
use crate::run::machine::Machine;
use crate::tool::lock;

/// Takes messages for a run that is under way. Cheap to clone.
///
/// Each reaches the model once, at the next step, and is in the history. If the run ends early
/// before that, it is in the snapshot, and is delivered when that is resumed. If the run gives its
/// output first, the result [hands it back](crate::run::RunResult::undelivered).
///
/// ```
/// use agent_core::prelude::*;
/// use agent_core::run::Inbox;
///
/// # #[tokio::main] async fn main() -> anyhow::Result<()> {
/// # let agent = Agent::builder(agent_core::testing::ScriptedModel::new().reply("Booked.")).build()?;
/// let inbox = Inbox::new();
/// let run = agent.run("Book a table").inbox(inbox.clone());
/// // From any task:
/// inbox.send("Make it for four.")?;
///
/// assert_eq!(run.await?.messages()[1].text(), "Make it for four.");
/// assert!(inbox.send("And a cake.").is_err());
/// # Ok(()) }
/// ```
#[derive(Clone, Default)]
pub struct Inbox(Arc<Mutex<Contents>>);

#[derive(Default)]
struct Contents {
    messages: Vec<Prompt>,
    closed: bool,
}

impl Inbox {
    /// An open inbox, for [`Run::inbox`](crate::agent::Run::inbox).
    pub fn new() -> Self {
        Self::default()
    }

    /// Leaves a message for the run's next step.
    ///
    /// # Errors
    /// If the run has ended, in whatever way. The error holds the message.
    pub fn send(&self, message: impl Into<Prompt>) -> Result<(), TooLate> {
        let (message, mut contents) = (message.into(), lock(&self.0));
        if contents.closed {
            return Err(TooLate(message));
        }
        contents.messages.push(message);
        Ok(())
    }

    /// Refuses further messages, and hands back those that no run took, as when it was dropped.
    pub fn close(&self) -> Vec<Prompt> {
        let mut contents = lock(&self.0);
        contents.closed = true;
        std::mem::take(&mut contents.messages)
    }

    /// Opens it for one run.
    pub(crate) fn open(self) -> OpenInbox {
        lock(&self.0).closed = false;
        OpenInbox(self)
    }
}

/// A run's hold on its inbox, which closes when this is dropped.
pub(crate) struct OpenInbox(Inbox);

impl OpenInbox {
    pub(super) fn empty_into(&self, machine: &mut Machine) {
        let messages = std::mem::take(&mut lock(&self.0.0).messages);
        messages.into_iter().for_each(|message| machine.send(message));
    }

    pub(super) fn close_into(self, machine: &mut Machine) {
        self.0.close().into_iter().for_each(|message| machine.send(message));
    }
}

impl Drop for OpenInbox {
    fn drop(&mut self) {
        lock(&self.0.0).closed = true;
    }
}

impl fmt::Debug for Inbox {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Inbox").finish_non_exhaustive()
    }
}

/// A message for a run that has ended.
#[derive(Debug, Clone)]
pub struct TooLate(Prompt);

impl TooLate {
    /// For whoever takes messages for a run in some other way than an [`Inbox`].
    pub fn new(message: impl Into<Prompt>) -> Self {
        Self(message.into())
    }

    /// The message, perhaps to begin the next run with.
    pub fn into_message(self) -> Prompt {
        self.0
    }
}

impl fmt::Display for TooLate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the message came too late: the run has ended")
    }
}

impl std::error::Error for TooLate {}
