//! An agent as a tool: its run is saved with the outer one.

use std::time::Duration;

use agent_core::agent::AgentBuilder;
use agent_core::message::ResultStatus::Success;
use agent_core::prelude::*;
use serde_json::{Value, json};

use crate::lab::{self, Notes, failure, pause, serve, start, statuses};
use crate::server::Server;

/// The lab with a clerk, who has a clerk in turn.
pub fn office() -> AgentBuilder<Notes> {
    let with_clerk = |inner: AgentBuilder<Notes>| {
        lab::agent().tool(inner.build().unwrap().as_tool("clerk", "Ask the clerk."))
    };
    with_clerk(with_clerk(lab::agent()))
}

/// A plan that leaves `plan` to the clerk.
pub fn delegated(plan: Value) -> Value {
    json!([[["clerk", { "prompt": plan.to_string() }]]])
}

fn echoes(count: u64) -> Value {
    Value::from_iter((0..count).map(|number| json!([["echo", { "number": number }]])))
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs a Temporal server"]
async fn after_a_lost_worker_an_inner_run_goes_on_and_its_approval_stays_spent() {
    let server = Server::start().await;
    let (temporal, notes) = (server.connect().await, Notes::new());
    let worker = async || lab::spawn(lab::worker(&server.connect().await, office(), &notes));
    let first = worker().await;
    let plan = json!([
        [["pay", { "cents": 5 }]],
        [["hang", {}], ["second_time", {}]],
        [["echo", { "number": 1 }]],
    ]);
    let run = start(&temporal, "a", delegated(delegated(plan))).await;
    run.decide(pause(&run).await[0].id(), Decision::Approve.by("staff:17")).await.unwrap();
    notes.wait_for("hang", 1).await;
    notes.wait_for("second_time", 1).await;

    drop(first);
    let _second = worker().await;

    let result = run.result().await.unwrap();
    assert_eq!(statuses(&result), [Success]);
    assert_eq!(["pay", "hang", "echo"].map(|tool| notes.count(tool)), [1; 3]);
    let keys = Vec::from_iter(notes.all().into_iter().filter(|it| it.starts_with("second_time")));
    assert!(keys.len() == 2 && keys[0] == keys[1], "{keys:?}");
    assert_eq!((result.usage().requests(), result.usage().tool_calls()), (8, 6));
    let clerk = &result.calls().next().unwrap().reviewed_inner_calls()[0];
    assert_eq!(clerk.reviewed_inner_calls()[0].approval().unwrap().decided_by(), Some("staff:17"));
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs a Temporal server"]
async fn a_terminated_run_hands_back_its_inner_run() {
    let server = Server::start().await;
    let temporal = server.connect().await;
    let (notes, _worker) = serve(&temporal, office());
    let run =
        start(&temporal, "a", delegated(json!([[["echo", { "number": 1 }]], [["hang", {}]]])))
            .await;
    notes.wait_for("hang", 1).await;

    server.order(&["workflow", "terminate", "--workflow-id", "a"]);

    let snapshot = failure(&run).await.into_snapshot();
    assert_eq!(snapshot.interrupted()[0].id().as_str(), "call_1_1/call_2_1");
    office().build().unwrap().resume_with(notes.clone(), snapshot).await.unwrap();
    assert_eq!((notes.count("echo"), notes.count("hang")), (1, 1));
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs a Temporal server"]
async fn a_long_inner_run_lets_its_workflow_continue_as_new() {
    let server = Server::start_with(&["limit.historyCount.suggestContinueAsNew=100"]).await;
    let temporal = server.connect().await;
    let (notes, _worker) = serve(&temporal, office());

    let run = start(&temporal, "a", delegated(delegated(echoes(20)))).await;

    assert_eq!(run.result().await.unwrap().usage().tool_calls(), 22);
    assert_eq!(notes.all(), Vec::from_iter((0..20).map(|number| format!("echo {number}"))));
    assert!(run.histories().await.unwrap().len() > 2);
}

/// It also prints the figures of `docs/durable.md`.
#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs a Temporal server"]
async fn each_inner_step_adds_the_same_to_the_history() {
    let server = Server::start().await;
    let temporal = server.connect().await;
    let _worker = serve(&temporal, office());
    let mut sizes = Vec::new();
    for steps in [1, 6, 11, 16] {
        let id = format!("{steps:03}");
        start(&temporal, &id, delegated(echoes(steps))).await.result().await.unwrap();
        sizes.push(crate::sizes::history_bytes(&server, &id));
    }

    let [early, late] = [1, 3].map(|at| (sizes[at] - sizes[at - 1]) / 5.0);
    println!("an inner step adds {late:.0} bytes to the history");
    assert!(late < early * 1.1 && late < 6000.0, "{early} {late}");
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs a Temporal server"]
async fn the_only_worker_can_stop_in_an_inner_run_and_lose_no_call() {
    let server = Server::start().await;
    let (temporal, notes) = (server.connect().await, Notes::new());
    let plan = json!([[["meet", { "parties": 2 }]], [["echo", { "number": 1 }]]]);
    let run = start(&temporal, "a", delegated(plan)).await;

    let stop = async {
        notes.wait_for("meet", 1).await;
        let notes = notes.clone();
        tokio::spawn(async move {
            tokio::time::sleep(Duration::from_secs(2)).await;
            notes.add("meet");
        });
    };
    lab::worker(&temporal, office(), &notes).run_until(stop).await.unwrap();

    assert_eq!(notes.all(), ["meet", "meet"]);
    let (later, _next) = serve(&temporal, office());
    assert_eq!(statuses(&run.result().await.unwrap()), [Success]);
    assert_eq!(later.all(), ["echo 1"]);
}
