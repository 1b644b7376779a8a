//! Decisions, from their arrival to their answer.
//!
//! They are put to the machine one batch at a time, and only while it is paused, so that a wrong
//! one can undo nobody else's.

use std::collections::{BTreeMap, VecDeque};
use std::time::SystemTime;

use agent_core::run::Decision;

use super::{AgentRun, Phase};
use crate::journal::Entry;
use crate::stored::{Decisions, reads_back};

/// Whether a batch took effect, and why not.
pub(crate) type Verdict = Result<(), String>;

struct Batch {
    ticket: u32,
    /// A batch can reach a new workflow of the run before the deadlines are restored there.
    received: SystemTime,
    decisions: Decisions,
}

#[derive(Default)]
pub(super) struct Inbox {
    received: u32,
    queue: VecDeque<Batch>,
    answers: BTreeMap<u32, Verdict>,
}

impl Inbox {
    pub(super) fn is_empty(&self) -> bool {
        self.queue.is_empty()
    }

    pub(super) fn answer(&mut self, ticket: u32, verdict: Verdict) {
        self.answers.insert(ticket, verdict);
    }

    pub(super) fn is_answered(&self, ticket: u32) -> bool {
        self.answers.contains_key(&ticket)
    }

    pub(super) fn take_answer(&mut self, ticket: u32) -> Verdict {
        self.answers.remove(&ticket).unwrap_or_else(|| Err("it got no answer".into()))
    }
}

impl AgentRun {
    /// Queues a batch, and gives the ticket under which it will be answered.
    pub(super) fn receive(&mut self, decisions: Decisions, now: SystemTime) -> u32 {
        let ticket = self.inbox.received;
        self.inbox.received += 1;
        self.queue_if_good(Batch { ticket, received: now, decisions });
        ticket
    }

    fn queue_if_good(&mut self, batch: Batch) {
        let deadline = |id: &str| self.deadlines.approvals.get(id);
        let is_late = |id: &str| deadline(id).is_some_and(|at| batch.received > *at);
        let verdict = match batch.decisions.iter().find(|(id, _)| is_late(id.as_str())) {
            Some((id, _)) => Err(format!("the deadline for the call `{id}` has passed")),
            None => self.check(&batch.decisions),
        };
        match verdict {
            Ok(()) => self.inbox.queue.push_back(batch),
            refusal => self.inbox.answer(batch.ticket, refusal),
        }
    }

    /// Finds what can be found wrong without the agent. The rest is found by an activity.
    pub(super) fn check(&self, decisions: &Decisions) -> Verdict {
        reads_back(&Entry::Decide(decisions.clone())).map_err(|error| error.to_string())?;
        match (&self.replica, self.phase) {
            _ if decisions.is_empty() => Err("it names no call".into()),
            (_, Phase::Ended) => Err("the run has ended".into()),
            // A resumed run may have waiting calls. Whether it has is known when it has begun.
            (None, _) => Ok(()),
            (Some(replica), phase) => {
                let (mut trial, pending) =
                    (replica.machine.clone(), replica.machine.snapshot().pending());
                decisions.iter().try_for_each(|(id, decision)| {
                    let is_waiting = pending.iter().any(|call| call.id() == id);
                    // A busy machine refuses even a good decision, which must wait for its turn.
                    if !is_waiting || phase == Phase::Paused {
                        trial.decide(id, decision.clone()).map_err(|error| error.to_string())?;
                    }
                    is_waiting.then_some(()).ok_or(format!("the call `{id}` is not waiting"))
                })
            }
        }
    }

    /// Refuses the queued batches that what has happened since has made wrong.
    pub(super) fn refuse_stale(&mut self) {
        for batch in std::mem::take(&mut self.inbox.queue) {
            self.queue_if_good(batch);
        }
    }

    /// The batch for a paused machine: the first in the queue, or else denials of the calls whose
    /// deadline has passed. Those have no ticket.
    pub(super) fn next_batch(&mut self, now: SystemTime) -> Option<(Option<u32>, Decisions)> {
        self.refuse_stale();
        if let Some(Batch { ticket, decisions, .. }) = self.inbox.queue.pop_front() {
            return Some((Some(ticket), decisions));
        }
        let overdue = self.deadlines.approvals.iter().filter(|(_, deadline)| **deadline <= now);
        let deny = |id: &str| (id.into(), Decision::deny("Nobody approved it in time."));
        let denials: Decisions = overdue.map(|(id, _)| deny(id)).collect();
        (!denials.is_empty()).then_some((None, denials))
    }
}
