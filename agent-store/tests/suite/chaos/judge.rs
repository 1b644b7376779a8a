//! Holding the ledger, the decisions, the results and the events against each other.

use std::collections::{HashMap, HashSet};
use std::path::Path;

use agent_core::message::ResultStatus;
use agent_core::run::Decision;
use agent_store::RunHandle;
use serde_json::{Value, json};

use crate::world::{follow, word};

pub struct Judge {
    /// The cents of each idempotency key that no run has accounted for yet.
    ledger: HashMap<String, u64>,
    winners: [(&'static str, HashSet<u64>); 2],
    entered: usize,
    denied: usize,
    unknown: usize,
}

impl Judge {
    pub fn new(file: &Path, winners: [(&'static str, HashSet<u64>); 2]) -> Self {
        let mut ledger = HashMap::new();
        for line in std::fs::read_to_string(file).unwrap().lines() {
            let (key, cents) = line.split_once(' ').unwrap();
            let earlier = ledger.insert(key.to_owned(), cents.parse().unwrap());
            assert!(earlier.is_none(), "{key} was entered twice");
        }
        Self { entered: ledger.len(), ledger, winners, denied: 0, unknown: 0 }
    }

    /// `seen` is what the run's reader was given while it went on.
    pub async fn run(&mut self, run: &RunHandle, seen: &[Value]) {
        let (result, questions) = (run.result().await.unwrap(), run.questions().await.unwrap());
        let events = follow(run, 0).await;
        assert_eq!(json!(events), json!(seen), "run {}", run.id());
        let words = Vec::from_iter(events.iter().filter_map(word));
        let times = |word: String| words.iter().filter(|it| **it == word).count();

        assert_eq!((result.calls().count(), questions.len()), (2, 2), "run {}", run.id());
        for (call, question) in result.calls().zip(&questions) {
            let (id, key, status) =
                (call.id(), question.call().idempotency_key(), call.status().unwrap());
            for (name, won) in &self.winners {
                assert!(!won.contains(&question.number()) || question.decided_by() == Some(name));
            }
            assert_eq!(call.approval().unwrap().decided_by(), question.decided_by(), "{key}");
            let approved = match question.decision().unwrap() {
                Decision::Approve => Some(500),
                Decision::Edit(arguments) => arguments["cents"].as_u64(),
                _ => None,
            };
            match (status, approved, self.ledger.remove(key)) {
                (ResultStatus::Success, Some(approved), Some(entered)) if approved == entered => {}
                (ResultStatus::Unknown, Some(approved), entered)
                    if entered.is_none_or(|it| it == approved) =>
                {
                    self.unknown += 1;
                }
                (ResultStatus::Denied, None, None) => self.denied += 1,
                other => panic!("{key} has the status, approval and entry {other:?}"),
            }
            for once in ["called", "asked", "decided"] {
                assert_eq!(times(format!("{once} {id}")), 1, "{words:?}");
            }
            assert_eq!(
                times(format!("started {id}")),
                usize::from(approved.is_some()),
                "{words:?}"
            );
            assert_eq!(times(format!("ended {id} {status:?}")), 1, "{words:?}");
        }
        for step in 1..=3 {
            assert!(times(format!("step {step}")) >= 1, "{words:?}");
            assert_eq!(times(format!("step {step} ended")), 1, "{words:?}");
        }
        assert_eq!(words.last().unwrap(), "end");
    }

    pub fn verdict(self) -> String {
        assert!(self.ledger.is_empty(), "no run accounts for {:?}", self.ledger);
        let Self { entered, denied, unknown, .. } = self;
        format!("{entered} transfers entered, {denied} denied, {unknown} of unknown outcome")
    }
}
