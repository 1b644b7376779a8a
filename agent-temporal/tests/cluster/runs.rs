use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

use agent_core::message::ResultStatus::{Denied, Error as Failed, Success, Unknown};
use agent_core::prelude::*;
use agent_core::testing::ScriptedModel;
use agent_temporal::{AgentId, Error, Status, Temporal};
use futures::FutureExt as _;
use serde::Serialize;
use serde_json::json;

use crate::lab::{self, LAB, Notes, failure, pause, serve, start, statuses};
use crate::ledger::Ledger;
use crate::server::Server;
use crate::teller;

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs a Temporal server"]
async fn the_bank_gives_the_same_messages_in_process_and_on_temporal() {
    const TELLER: AgentId = AgentId::new("teller");
    const PROMPT: &str = "Move 2,500.00 from checking to savings.";
    let server = Server::start().await;
    let agent = || teller::agent(teller::offline(7)).build().unwrap();
    let [here, there] = ["here", "there"].map(|name| Ledger::open(&server.path(name)).unwrap());
    let in_process = agent().run_with(here.clone(), PROMPT).approver(|_, _| Decision::Approve);
    let in_process = in_process.await.unwrap();

    let (temporal, ledger) = (server.connect().await, there.clone());
    let make_deps = move |()| std::future::ready(anyhow::Ok(ledger.clone()));
    let _worker = lab::spawn(temporal.worker().register(TELLER, agent(), make_deps));
    let run = temporal.start(TELLER, "move", &(), PROMPT).metadata("branch", 3).await.unwrap();
    run.decide(pause(&run).await[0].id(), Decision::Approve).await.unwrap();
    let durable = run.result().await.unwrap();

    assert_eq!(durable.messages().to_json(), in_process.messages().to_json());
    assert_eq!((durable.output(), durable.usage()), (in_process.output(), in_process.usage()));
    assert_eq!((durable.run_id(), &durable.metadata()["branch"]), ("move", &json!(3)));
    assert_eq!(there.balances().unwrap(), here.balances().unwrap());
    assert_eq!(there.balances().unwrap()[1], ("savings".into(), 250_000));
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs a Temporal server"]
async fn calls_run_side_by_side_are_validated_and_are_retried_in_one_layer() {
    let server = Server::start().await;
    let (temporal, ended) = (server.connect().await, Notes::new());
    let agent = lab::agent().on_step_end(|ctx, _| ctx.deps().add("step")).on_run_end({
        let ended = ended.clone();
        move |_, end| ended.add(format!("{end:?}"))
    });
    let (notes, _worker) = serve(&temporal, agent);
    let meeting = vec![json!(["meet", { "parties": 3 }]); 3];
    let plan = json!([meeting, [["flaky", {}], ["echo", { "number": -1 }]]]);

    let (run, twin) =
        (start(&temporal, "a", plan.clone()).await, start(&temporal, "a", plan).await);
    let result = run.result().await.unwrap();
    let late_twin = start(&temporal, "a", json!([[["echo", { "number": 1 }]]])).await;

    assert_eq!(statuses(&result), [Success, Success, Success, Failed, Failed]);
    for twin in [twin, late_twin] {
        assert_eq!(twin.result().await.unwrap().messages(), result.messages());
    }
    assert_eq!(["meet", "flaky", "echo", "step"].map(|it| notes.count(it)), [3, 3, 0, 3]);
    assert_eq!(ended.all(), ["Done"]);
    assert!(matches!(run.status().await.unwrap(), Status::Ended));
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs a Temporal server"]
async fn input_and_output_keep_their_types_and_their_digits() {
    /// Report.
    #[output_tool]
    #[derive(Debug, PartialEq, Serialize)]
    struct Total {
        cents: u64,
    }
    const SUM: AgentId<u128, Total> = AgentId::new("sum");
    let server = Server::start().await;
    let temporal = server.connect().await;
    let model = ScriptedModel::new().call("total", json!({ "cents": u64::MAX }));
    let agent = Agent::builder(model).output(Total::tool()).build().unwrap();
    // The first try fails, as when a database is briefly away.
    let tries = Arc::new(AtomicU32::new(0));
    let make_deps = move |input: u128| {
        let is_up = tries.fetch_add(1, Ordering::Relaxed) != 1;
        std::future::ready((is_up && input == u128::MAX).then_some(()).ok_or("no deps"))
    };
    let _worker = lab::spawn(temporal.worker().register(SUM, agent, make_deps));

    temporal.start(SUM, "sum", &u128::MAX, "Add.").await.unwrap();

    let result = temporal.handle(SUM, "sum").result().await.unwrap();
    assert_eq!(result.output(), &Total { cents: u64::MAX });
    let mistaken = temporal.handle(LAB, "sum").result().await.unwrap_err();
    assert!(mistaken.to_string().contains("output is of another type"), "{mistaken}");
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs a Temporal server"]
async fn cancellation_reaches_a_running_tool_and_hands_back_the_run() {
    let server = Server::start().await;
    let temporal = server.connect().await;
    let (notes, _worker) = serve(&temporal, lab::agent());
    let run = start(&temporal, "a", json!([[["echo", { "number": 1 }]], [["hang", {}]]])).await;
    notes.wait_for("hang", 1).await;
    assert!(matches!(run.status().await.unwrap(), Status::Running { steps: 1, .. }));

    run.cancel().await.unwrap();

    let error = failure(&run).await;
    notes.wait_for("cancelled", 1).await;
    assert!(matches!(error.kind(), RunErrorKind::Cancelled), "{error}");
    assert_eq!(server.describe("a")["status"], "WORKFLOW_EXECUTION_STATUS_CANCELED");
    run.cancel().await.unwrap();
    let resumed = lab::agent().build().unwrap().resume_with(notes.clone(), error.into_snapshot());
    assert_eq!(statuses(&resumed.await.unwrap()), [Success, Unknown]);
    assert_eq!((notes.count("echo"), notes.count("hang")), (1, 1));
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs a Temporal server"]
async fn a_snapshot_goes_into_temporal_and_out_again() {
    let server = Server::start().await;
    let temporal = server.connect().await;
    let (notes, _worker) = serve(&temporal, lab::agent());
    let plan = json!([[["pay", { "cents": 1 }]], [["pay", { "cents": 2 }]]]).to_string();
    let agent = lab::agent().build().unwrap();
    let first = agent.run_with(notes.clone(), plan).await.unwrap_err().into_snapshot();

    let run = temporal.resume(LAB, first.id(), &(), first.clone()).await.unwrap();
    run.decide(first.pending()[0].id(), Decision::Approve).await.unwrap();
    let waiting = pause(&run).await;
    run.cancel().await.unwrap();
    let second = failure(&run).await.into_snapshot();
    let result =
        agent.resume_with(notes.clone(), second).decide(waiting[0].id(), Decision::Approve);

    assert_eq!(result.await.unwrap().run_id(), first.run_id());
    assert_eq!(notes.all(), ["pay 1", "pay 2"]);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs a Temporal server"]
async fn limits_and_stop_conditions_end_a_run_with_its_snapshot() {
    let server = Server::start().await;
    let temporal = server.connect().await;
    let agent = lab::agent().max_steps(2).stop_when(Stop::on_call(["meet"]));
    let (notes, _worker) = serve(&temporal, agent.step_timeout(Duration::from_secs(8)));
    let echo = json!([["echo", { "number": 1 }]]);

    let long = start(&temporal, "long", json!([echo, echo, echo])).await;
    let stopped = start(&temporal, "stopped", json!([[["meet", { "parties": 1 }]], echo])).await;
    let paused = start(&temporal, "paused", json!([[["pay", { "cents": 1 }]]])).await;
    let waiting = pause(&paused).await;
    let slow = start(&temporal, "slow", json!([[["hang", {}]]])).await;

    let error = failure(&long).await;
    assert!(error.to_string().contains("max_steps"), "{error}");
    assert_eq!(error.snapshot().steps().len(), 2);
    assert_eq!(server.describe("long")["status"], "WORKFLOW_EXECUTION_STATUS_FAILED");
    assert!(matches!(failure(&stopped).await.kind(), RunErrorKind::Stopped));
    assert!(failure(&slow).await.to_string().contains("`step_timeout` of 8s"));
    notes.wait_for("cancelled", 1).await;
    // This one has waited for longer than a step may take.
    paused.decide(waiting[0].id(), Decision::Approve).await.unwrap();
    assert_eq!(statuses(&paused.result().await.unwrap()), [Success]);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs a Temporal server"]
async fn a_run_that_cannot_begin_says_why() {
    let server = Server::start().await;
    let temporal = server.connect().await;
    let _worker = serve(&temporal, lab::agent());
    let never_began = async |run: agent_temporal::RunHandle| match run.result().await {
        Err(Error::NeverBegan { reason, .. }) => reason,
        other => panic!("{other:?}"),
    };

    let unknown = temporal.start(AgentId::new("lob"), "a", &(), "Hi").await.unwrap();
    let mistyped = temporal.start(AgentId::new("lab"), "b", &"text", "Hi").await.unwrap();
    let missing = temporal.handle(LAB, "c");

    assert_eq!(never_began(unknown).await, "no agent is registered as `lob`; there are: lab");
    assert!(
        never_began(mistyped).await.starts_with("the run's input does not decode: invalid type")
    );
    assert!(matches!(missing.result().await, Err(Error::NoSuchRun { .. })));
    assert!(matches!(missing.status().await, Err(Error::NoSuchRun { .. })));
    assert!(matches!(missing.cancel().await, Err(Error::NoSuchRun { .. })));
    assert!(matches!(missing.decide("x", Decision::Approve).await, Err(Error::NoSuchRun { .. })));
    let deep = (0..126).fold(json!(1), |inner, _| json!([inner]));
    let unreadable = temporal.start(LAB, "d", &(), "Hi").metadata("deep", deep).await;
    assert!(matches!(unreadable, Err(Error::Payload(_))), "{unreadable:?}");
    let twice = lab::worker(&temporal, lab::agent(), &Notes::new());
    let twice = twice.register(LAB, lab::agent().build().unwrap(), |()| async { Err("no") });
    assert!(twice.run().await.unwrap_err().to_string().contains("registered as `lab`"));
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs a Temporal server"]
async fn the_calls_of_one_response_spread_over_workers() {
    let (server, notes) = (Server::start().await, Notes::new());
    let narrow_worker = async || {
        let worker = lab::worker(&server.connect().await, lab::agent(), &notes);
        lab::spawn(worker.max_concurrent_activities(1).max_cached_runs(usize::MAX))
    };
    let _workers = [narrow_worker().await, narrow_worker().await];
    let meet = json!(["meet", { "parties": 2 }]);

    let run = start(&server.connect().await, "a", json!([[meet, meet]])).await;

    assert_eq!(statuses(&run.result().await.unwrap()), [Success, Success]);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs a Temporal server"]
async fn toolsets_rules_and_barriers_hold_and_no_hook_runs_in_the_workflow() {
    /// Take a while, alone.
    #[tool(sequential)]
    async fn alone(ctx: &RunContext<Notes>) {
        ctx.deps().add("alone");
        tokio::time::sleep(Duration::from_millis(500)).await;
        ctx.deps().add("alone no more");
    }
    let server = Server::start().await;
    let temporal = server.connect().await;
    // Tokio's timers stall in workflow code.
    let after_a_nap = |answer| tokio::time::sleep(Duration::from_millis(5)).map(move |()| answer);
    let shown = tools![lab::echo].prefixed("shown_").filtered(move |_| after_a_nap(true));
    let hidden = tools![lab::echo].prefixed("hidden_").filtered(move |_| after_a_nap(false));
    let agent = lab::agent().tools(tools![alone]).toolset(shown.combine(hidden));
    let (notes, _worker) = serve(&temporal, agent.approval_for("flaky", Approval::deny()));
    let echo = |tool: &str, number: u32| json!([tool, { "number": number }]);
    let (barrier, denied) = (json!(["alone", {}]), json!(["flaky", {}]));
    let calls = [echo("echo", 1), barrier, echo("shown_echo", 2), echo("hidden_echo", 3), denied];

    let result = start(&temporal, "a", json!([calls])).await.result().await.unwrap();

    assert_eq!(statuses(&result), [Success, Success, Success, Failed, Denied]);
    assert_eq!(notes.all(), ["echo 1", "alone", "alone no more", "echo 2"]);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs a Temporal server"]
async fn the_run_timeout_cancels_a_running_tool_and_does_not_count_in_a_pause() {
    let server = Server::start().await;
    let temporal = server.connect().await;
    let (notes, _worker) = serve(&temporal, lab::agent().run_timeout(Duration::from_secs(6)));
    let paused = start(&temporal, "paused", json!([[["pay", { "cents": 1 }]]])).await;
    let waiting = pause(&paused).await;

    let slow = start(&temporal, "slow", json!([[["echo", { "number": 1 }]], [["hang", {}]]])).await;

    let error = failure(&slow).await;
    assert!(error.to_string().contains("`run_timeout` of 6s"), "{error}");
    assert_eq!(error.snapshot().interrupted()[0].name(), "hang");
    notes.wait_for("cancelled", 1).await;
    paused.decide(waiting[0].id(), Decision::Approve).await.unwrap();
    assert_eq!(statuses(&paused.result().await.unwrap()), [Success]);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs a Temporal server"]
async fn a_run_that_is_terminated_hands_back_its_snapshot_with_no_worker_up() {
    let server = Server::start().await;
    let temporal = server.connect().await;
    let terminate = |id| server.order(&["workflow", "terminate", "--workflow-id", id]);
    let untouched = start(&temporal, "untouched", json!([])).await;
    terminate("untouched");
    let (notes, worker) = serve(&temporal, lab::agent());
    let plan = json!([[["echo", { "number": 1 }]], [["hang", {}], ["pay", { "cents": 1 }]]]);
    let run = start(&temporal, "a", plan).await;
    notes.wait_for("hang", 1).await;

    terminate("a");
    notes.wait_for("cancelled", 1).await;
    drop(worker);

    assert!(matches!(untouched.result().await, Err(Error::NeverBegan { .. })));
    let error = failure(&run).await;
    assert!(error.to_string().contains("by force"), "{error}");
    let resumed = lab::agent().build().unwrap().resume_with(notes.clone(), error.into_snapshot());
    let resumed = resumed.approver(|_, _| Decision::Deny(None)).await.unwrap();
    assert_eq!(statuses(&resumed), [Success, Unknown, Denied]);
    assert_eq!(notes.all(), ["echo 1", "hang", "cancelled"]);
}

/// This need only compile.
#[expect(dead_code)]
fn everything_can_be_spawned(temporal: Temporal) {
    fn shared<T: Clone + Send + Sync + std::fmt::Debug>(value: T) -> T {
        value
    }
    fn sent<T: Send + Sync + std::fmt::Debug>(_: T) {}
    sent((temporal.worker(), temporal.start(LAB, "a", &(), "Hi"), None::<Error>));
    tokio::spawn(async move {
        let builder = shared(Temporal::builder("tests"));
        let run = shared(shared(temporal).start(shared(LAB), "a", &(), "Hi").await?);
        run.decide(pause(&run).await[0].id(), Decision::Approve).await?;
        shared((run.status().await?, run.cancel().await?, run.result().await?));
        builder.replay(&run.histories().await?[0]).await?;
        builder.connect().await?.worker().run().await
    });
}
