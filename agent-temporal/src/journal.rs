//! How activities learn the state of a run without its being written into each one's input, which
//! would make the history grow with the square of the run's length.
//!
//! The workflow keeps a journal of all that it does to its machine. An activity is told only the
//! number of its effect. It reads the entries that its worker has not yet seen through a query,
//! which leaves nothing in the history, and applies them to a replica of the machine.

use std::collections::BTreeMap;

use agent_core::message::Content;
use agent_core::run::{Action, Effect, End, Machine, Report, RunErrorKind};
use serde::{Deserialize, Serialize};
use temporalio_client::WorkflowQueryOptions;

use crate::BoxError;
use crate::payload::STORED_ABOVE;
use crate::stored::{Decisions, Ending, Json, Output, Target};
use crate::workflow::{AgentRun, Handle};

/// Even with every byte escaped, a page is not large enough to be sent to the payload store.
const PAGE_BYTES: usize = STORED_ABOVE / 2 - 1024;

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Entry {
    /// Asks the machine for effects until it waits or ends.
    Advance,
    Complete {
        effect: u32,
        report: Report,
        output: Option<Output>,
    },
    /// Its effect stays in flight.
    Interim(Report),
    Decide(Decisions),
    Send(Vec<Content>),
    Fail(RunErrorKind),
    End(End),
}

/// A machine with the effects that it has in flight.
#[derive(Serialize, Deserialize)]
pub(crate) struct Replica {
    pub(crate) target: Target,
    pub(crate) machine: Machine,
    #[serde(skip)]
    pub(crate) effects: BTreeMap<u32, Effect>,
    /// The number that the next effect gets.
    #[serde(skip)]
    pub(crate) issued: u32,
    /// What the machine last ended with, and after [`Entry::End`] what the run did.
    #[serde(skip)]
    pub(crate) end: Option<End>,
    #[serde(skip)]
    output: Option<Output>,
}

impl Replica {
    pub(crate) fn new(target: Target, machine: Machine) -> Self {
        Self { target, machine, effects: BTreeMap::new(), issued: 0, end: None, output: None }
    }

    pub(crate) fn apply(&mut self, entry: Entry) {
        match entry {
            Entry::Advance => {
                self.end = loop {
                    match self.machine.next_action() {
                        Action::Perform(effect) => self.effects.insert(self.issued, effect),
                        Action::Wait => break None,
                        Action::End(end) => break Some(end),
                    };
                    self.issued += 1;
                }
            }
            Entry::Complete { effect, report, output } => {
                let Some(effect) = self.effects.remove(&effect) else { return };
                self.output = output.or(self.output.take());
                if let Err(unexpected) = self.machine.complete(report) {
                    self.machine.fail(RunErrorKind::Effect(unexpected.to_string()));
                    let _ = self.machine.complete(effect.lost());
                }
            }
            Entry::Interim(report) => {
                // The workflow has tried it on a copy of the machine.
                let _ = self.machine.complete(report);
            }
            Entry::Decide(decisions) => {
                for (id, decision) in decisions {
                    // The workflow has tried each on a copy of the machine.
                    let _ = self.machine.decide(id, decision);
                }
            }
            Entry::Send(message) => self.machine.send(message),
            Entry::Fail(why) => self.machine.fail(why),
            Entry::End(end) => self.end = Some(end),
        }
    }

    pub(crate) fn has_output(&self) -> bool {
        self.output.is_some()
    }

    pub(crate) fn ending(&self) -> Option<Ending> {
        let (machine, output) = (self.machine.clone(), self.output.clone());
        Some(Ending { machine, end: self.end.clone()?, output })
    }

    /// The ending of a run whose workflow got no further.
    pub(crate) fn cut_short(&self) -> Ending {
        let why = "Temporal ended the run by force: it was terminated, or its history reached the \
            server's limit, which a `payload_store` prevents";
        let end = match self.output {
            Some(_) => End::Done,
            None => End::Failed(RunErrorKind::Effect(why.into())),
        };
        Ending { machine: self.machine.clone(), end, output: self.output.clone() }
    }
}

/// The workflow's side: a replica as it began, and then the entries, as JSON.
#[derive(Default)]
pub(crate) struct Journal {
    text: String,
    starts: Vec<usize>,
}

/// Counted in entries, because another release may spell the same entries differently.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Position {
    entry: usize,
    byte: usize,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Page {
    text: String,
    is_last: bool,
}

impl Journal {
    pub(crate) fn write(&mut self, entry: &impl Serialize) {
        self.starts.push(self.text.len());
        self.text += &serde_json::to_string(entry).expect("a run's state holds only JSON types");
    }

    pub(crate) fn bytes(&self) -> usize {
        self.text.len()
    }

    pub(crate) fn page(&self, from: Position) -> Page {
        let start = self.starts.get(from.entry).map(|start| start.saturating_add(from.byte));
        let rest = start.and_then(|start| self.text.get(start..)).unwrap_or_default();
        let end = rest.floor_char_boundary(PAGE_BYTES);
        Page { text: rest[..end].to_owned(), is_last: end == rest.len() }
    }
}

/// The reader's side: a replica, and how far it has been brought.
#[derive(Default)]
pub(crate) struct Follower {
    pub(crate) replica: Option<Replica>,
    entries_read: usize,
}

impl Follower {
    pub(crate) async fn catch_up(&mut self, workflow: &Handle) -> Result<&Replica, BoxError> {
        let mut text = String::new();
        loop {
            let from = Json(Position { entry: self.entries_read, byte: text.len() });
            let options = WorkflowQueryOptions::default();
            let Json(page) = workflow.query(AgentRun::journal, from, options).await?;
            text += &page.text;
            if page.is_last {
                break;
            }
        }
        let mut entries = serde_json::Deserializer::from_str(&text);
        let replica = match &mut self.replica {
            Some(replica) => replica,
            none => {
                let first = Replica::deserialize(&mut entries)?;
                self.entries_read = 1;
                none.insert(first)
            }
        };
        for entry in entries.into_iter() {
            replica.apply(entry?);
            self.entries_read += 1;
        }
        Ok(replica)
    }
}
