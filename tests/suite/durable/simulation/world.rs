//! The record of what really happened: what the model asked for, what was decided and what ran.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use fastrand::Rng;
use tokio::time::Instant;

use super::coverage::Seen;
use super::oracle::Offered;
use super::store::Store;

/// The deps of every agent.
#[derive(Clone)]
pub struct World(Arc<Mutex<Facts>>);

pub struct Facts {
    pub seed: u64,
    /// For what may go another way when it is done again.
    pub luck: Rng,
    /// The tools of each agent, the outermost first.
    pub offers: Vec<Vec<Offered>>,
    /// How often the run has been taken up again.
    pub leg: u32,
    /// When this leg is cancelled or times out.
    pub deadline: Option<Instant>,
    /// How often work was thrown away, by a crash or with a lost report.
    pub losses: u32,
    /// By tag. A call inside an agent has the tag of that agent's call, a dot, and more.
    pub calls: BTreeMap<String, CallFacts>,
    pub store: Store,
    pub requests: u64,
    pub tokens: u64,
    /// Counts the requests and executions of inner agents.
    pub inner_work: u64,
    /// What happened, in order, to explain a failure.
    pub story: Vec<String>,
    pub violations: Vec<String>,
    pub seen: BTreeSet<Seen>,
}

pub struct CallFacts {
    /// `None` if the call is not valid.
    pub tool: Option<Offered>,
    pub script: Script,
    /// What the reviewer last approved.
    pub grant: Option<Grant>,
    /// The reviewer denied it, or gave its result.
    pub is_answered: bool,
    pub may_run_again: bool,
    /// The model has been told how it ended.
    pub is_told: bool,
    /// Its end is in a snapshot that was kept.
    pub is_finished: bool,
    pub executions: u32,
    pub key: Option<String>,
    pub ran_with: Option<u32>,
    /// Of the last execution; `None` while that runs.
    pub ending: Option<Ending>,
    pub losses_at_ending: u32,
}

/// What the model asks for, and what the tool then does.
#[derive(Clone, Copy)]
pub struct Script {
    pub amount: u32,
    pub ms: u64,
    pub reports: u32,
    pub behaviour: Behaviour,
}

#[derive(Clone, Copy)]
pub enum Behaviour {
    /// And then succeeds.
    Fails {
        times: u32,
    },
    Fatal,
    Panics,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Ending {
    Returned,
    Failed,
    /// It was dropped half way, so it may have taken effect.
    Cut,
}

#[derive(Clone, Debug)]
pub struct Grant {
    pub amount: u32,
    pub reasons: BTreeSet<String>,
}

impl World {
    pub fn new(seed: u64, offers: Vec<Vec<Offered>>) -> Self {
        Self(Arc::new(Mutex::new(Facts {
            seed,
            luck: Rng::with_seed(!seed),
            offers,
            leg: 0,
            deadline: None,
            losses: 0,
            calls: BTreeMap::new(),
            store: Store::default(),
            requests: 0,
            tokens: 0,
            inner_work: 0,
            story: Vec::new(),
            violations: Vec::new(),
            seen: BTreeSet::new(),
        })))
    }

    pub fn facts(&self) -> MutexGuard<'_, Facts> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Facts {
    pub fn call(&mut self, tag: &str) -> &mut CallFacts {
        self.calls.get_mut(tag).unwrap()
    }

    /// A panic would not do: the run catches those of tools and hooks, and goes on.
    pub fn forbid(&mut self, happened: bool, subject: &str, what: &str) {
        if happened {
            self.violations.push(format!("leg {}: {subject} {what}", self.leg));
            self.note(format!("BROKEN: {subject} {what}"));
        }
    }

    pub fn note(&mut self, event: String) {
        self.story.push(format!("leg {}: {event}", self.leg));
    }

    pub fn see(&mut self, event: Seen, happened: bool) {
        if happened {
            self.seen.insert(event);
        }
    }
}

impl CallFacts {
    pub fn new(tool: Option<Offered>, script: Script) -> Self {
        Self {
            tool,
            script,
            grant: None,
            is_answered: false,
            may_run_again: false,
            is_told: false,
            is_finished: false,
            executions: 0,
            key: None,
            ran_with: None,
            ending: None,
            losses_at_ending: 0,
        }
    }

    pub fn is_running(&self) -> bool {
        self.executions > 0 && self.ending.is_none()
    }
}

/// The tag of the agent's call in whose run this call is made, or the outer run's prompt.
pub fn parent(tag: &str) -> &str {
    tag.rsplit_once('.').map_or("", |(parent, _)| parent)
}

/// How many agents' calls are around this one.
pub fn depth(tag: &str) -> usize {
    tag.matches('.').count() - 1
}
