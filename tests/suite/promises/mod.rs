//! The promises where features meet: nothing runs unapproved, nothing runs twice, nothing is lost.

mod bindings;
mod call_tree;
mod executions;
mod journal;
mod once;
mod ownership;
mod readers;
mod rules;
mod saves;
mod steering;

use std::sync::{Arc, Mutex};
use std::time::Duration;

use agent_core::agent::AgentBuilder;
use agent_core::model::ModelResponse;
use agent_core::prelude::*;
use agent_core::testing::{FnModel, call};
use serde_json::{Value, json};

use crate::support::Log;

/// An agent that makes these calls, one in each step. It reads its place from the conversation, so
/// any number of runs can share it.
fn planning(calls: impl IntoIterator<Item = (&'static str, Value)>) -> AgentBuilder<Log> {
    let calls = Vec::from_iter(calls);
    Agent::builder(FnModel::new(move |request| {
        let done = request.messages().iter().filter(|it| !it.results().is_empty()).count();
        match calls.get(done) {
            Some((name, arguments)) => ModelResponse::new([call(name, arguments)]),
            None => ModelResponse::from_text("Done"),
        }
    }))
}

/// An agent that leaves all to the tool `helper`.
fn delegating() -> AgentBuilder<Log> {
    planning([("helper", json!({ "prompt": "Do it" }))])
}

fn ms(count: u64) -> Duration {
    Duration::from_millis(count)
}

/// Holds the last checkpoint as text.
#[derive(Clone, Default)]
struct Disk(Arc<Mutex<String>>);

impl Disk {
    fn hook(&self) -> impl Fn(RunContext<Log>, Snapshot) + Send + Sync + use<> {
        let disk = self.clone();
        move |_, snapshot| disk.write(snapshot.to_json())
    }

    fn write(&self, text: String) {
        *self.0.lock().unwrap() = text;
    }

    fn text(&self) -> String {
        self.0.lock().unwrap().clone()
    }

    fn load(&self) -> Snapshot {
        Snapshot::from_json(&self.text()).unwrap()
    }
}

/// Resumes with the first waiting call approved.
fn approving(
    agent: &Agent<Log>,
    log: &Log,
    snapshot: Snapshot,
) -> agent_core::agent::Run<Log, String, agent_core::agent::Resumed> {
    let id = snapshot.pending()[0].id().clone();
    agent.resume_with(log.clone(), snapshot).decide(id, Decision::Approve)
}
