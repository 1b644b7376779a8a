//! What long runs need: state, compaction, offloading, search, and limits on cost and on circles.

mod compaction;
mod cost;
mod futility;
mod offload;
mod search;
mod state;
mod stored;

use agent_core::agent::Run;
use agent_core::prelude::*;
use agent_core::run::{Action, End};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::support::{Log, through_json};

fn over_the_wire<T: Serialize + DeserializeOwned>(value: &T) -> T {
    serde_json::from_str(&serde_json::to_string(value).unwrap()).unwrap()
}

/// Drives `run` as a workflow engine does: all effects that are ready are issued before any reports,
/// each has a performer of its own, and all passes through JSON. The journal must keep up.
pub async fn across_processes<S>(
    agent: &Agent<Log>,
    log: &Log,
    run: Run<Log, String, S>,
) -> (End, Snapshot) {
    let (mut machine, _) = run.manual();
    let (mut saved, mut journaled) = (machine.snapshot(), through_json(&machine.snapshot()));
    let mut effects = Vec::new();
    loop {
        match machine.next_action() {
            Action::Perform(effect) => effects.push(over_the_wire(&effect)),
            Action::Wait => {
                let report = agent.performer(log.clone()).perform(effects.pop().unwrap()).await;
                machine.complete(over_the_wire(&report)).unwrap();
                let latest = machine.snapshot();
                journaled.apply(over_the_wire(&latest.changes_since(&saved))).unwrap();
                assert_eq!(journaled.to_json(), latest.to_json());
                machine = over_the_wire(&machine);
                saved = machine.snapshot();
            }
            Action::End(end) => return (end, machine.snapshot()),
        }
    }
}

#[track_caller]
fn limit_of(error: &RunError) -> &str {
    match error.kind() {
        RunErrorKind::Limit(limit) => limit.setting(),
        other => panic!("expected a limit, got {other:?}"),
    }
}
