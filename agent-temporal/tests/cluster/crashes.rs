use std::collections::HashSet;
use std::io::Write as _;
use std::process::{Command, Stdio};
use std::time::Duration;
use std::{env, fs};

use agent_core::message::ResultStatus::{Success, Unknown};
use agent_core::prelude::*;
use agent_core::run::StepContext;
use agent_temporal::{AgentId, Temporal};
use serde_json::json;

use crate::lab::{self, Notes, failure, pause, serve, start, statuses};
use crate::server::{Process, Server, eventually};

/// Its input is the path of the ledger.
const TRANSFERS: AgentId<String> = AgentId::new("transfers");

/// Make a transfer.
#[tool]
async fn transfer(ctx: &RunContext<String>) -> std::io::Result<()> {
    // Nothing here would stop a transfer from being entered twice.
    let line = format!("{} {}\n", ctx.idempotency_key().unwrap(), std::process::id());
    fs::File::options().append(true).open(ctx.deps())?.write_all(line.as_bytes())?;
    tokio::time::sleep(Duration::from_secs(1)).await;
    Ok(())
}

async fn be_a_worker() {
    let agent = Agent::builder(lab::obedient()).tools(tools![transfer]).build().unwrap();
    let temporal = Temporal::builder("tests").connect().await.unwrap();
    let worker = temporal.worker().register(TRANSFERS, agent, async |path| anyhow::Ok(path));
    // Stdin closes if the test dies.
    let orphaned = tokio::task::spawn_blocking(|| std::io::stdin().lines().count());
    worker.run_until(async { drop(orphaned.await) }).await.unwrap();
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs a Temporal server"]
async fn when_a_worker_is_killed_every_run_ends_and_no_transfer_is_made_twice() {
    if env::var_os("BE_A_WORKER").is_some() {
        return be_a_worker().await;
    }
    let server = Server::start().await;
    let (temporal, path) = (server.connect().await, server.path("ledger"));
    fs::write(&path, "").unwrap();
    let [doomed, _survivor] = [(); 2].map(|()| {
        let mut command = Command::new(env::current_exe().unwrap());
        command.args(["--ignored", "when_a_worker_is_killed"]).env("BE_A_WORKER", "1");
        command.env("TEMPORAL_ADDRESS", server.address()).env("TEMPORAL_NAMESPACE", "default");
        Process(command.stdin(Stdio::piped()).stdout(Stdio::null()).spawn().unwrap())
    });
    let plan = json!([[["transfer", {}], ["transfer", {}]], [["transfer", {}]]]).to_string();
    let (input, mut runs) = (path.display().to_string(), Vec::new());
    let ledger = || fs::read_to_string(&path).unwrap();
    for number in 0..200 {
        runs.push(
            temporal.start(TRANSFERS, format!("run-{number}"), &input, &*plan).await.unwrap(),
        );
    }

    let by_doomed = || ledger().matches(&format!(" {}\n", doomed.0.id())).count();
    let so_far = by_doomed().max(20);
    eventually("the worker is in mid-transfer", async || by_doomed() > so_far).await;
    drop(doomed);

    let mut calls = Vec::new();
    for run in runs {
        let result = run.result().await.unwrap();
        let key = |call: &agent_core::run::CallRecord| format!("{}:{}", run.id(), call.id());
        calls.extend(result.calls().map(|call| (key(call), call.status().unwrap())));
    }
    let ledger = ledger();
    let entered: HashSet<_> = ledger.lines().filter_map(|line| line.split(' ').next()).collect();
    let unknown = calls.iter().filter(|(_, status)| *status == Unknown).count();
    println!("{} of 600 transfers were entered; {unknown} have an unknown outcome", entered.len());
    assert_eq!(entered.len(), ledger.lines().count(), "a transfer was made twice");
    assert!(calls.len() == 600 && unknown > 0);
    for (key, status) in calls {
        assert!(
            status == Unknown || status == Success && entered.contains(&*key),
            "{key} {status:?}"
        );
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs a Temporal server"]
async fn after_a_lost_worker_only_an_idempotent_tool_runs_again_and_with_the_same_key() {
    let server = Server::start().await;
    let (temporal, notes) = (server.connect().await, Notes::new());
    let worker = async || lab::spawn(lab::worker(&server.connect().await, lab::agent(), &notes));
    let first = worker().await;
    let run = start(&temporal, "a", json!([[["hang", {}], ["second_time", {}]]])).await;
    notes.wait_for("hang", 1).await;
    notes.wait_for("second_time", 1).await;

    drop(first);
    let _second = worker().await;

    assert_eq!(statuses(&run.result().await.unwrap()), [Unknown, Success]);
    let keys = Vec::from_iter(notes.all().into_iter().filter(|it| it.starts_with("second_time")));
    assert!(keys.len() == 2 && keys[0] == keys[1], "{keys:?}");
    assert_eq!(notes.count("hang"), 1);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs a Temporal server"]
async fn a_worker_that_is_asked_to_stop_finishes_its_calls() {
    let server = Server::start().await;
    let (temporal, notes) = (server.connect().await, Notes::new());
    let run = start(&temporal, "a", json!([[["meet", { "parties": 2 }]]])).await;

    let stop = async {
        notes.wait_for("meet", 1).await;
        let notes = notes.clone();
        tokio::spawn(async move {
            tokio::time::sleep(Duration::from_secs(2)).await;
            notes.add("meet");
        });
    };
    lab::worker(&temporal, lab::agent(), &notes).run_until(stop).await.unwrap();

    assert_eq!(notes.count("meet"), 2);
    let _next = serve(&temporal, lab::agent());
    assert_eq!(statuses(&run.result().await.unwrap()), [Success]);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs a Temporal server"]
async fn a_pause_survives_a_restart_of_the_server_and_of_all_workers() {
    let mut server = Server::start_on_disk().await;
    let temporal = server.connect().await;
    let (before, worker) = serve(&temporal, lab::agent());
    let plan = json!([[["echo", { "number": 1 }], ["pay", { "cents": 5 }]]]);
    let run = start(&temporal, "a", plan).await;
    pause(&run).await;
    let awaiting = tokio::spawn(async move { run.result().await });
    // By then the SDK's own time for retrying that poll is over.
    tokio::time::sleep(Duration::from_secs(12)).await;

    drop((worker, temporal));
    server.restart().await;
    let temporal = server.connect().await;
    let (after, _worker) = serve(&temporal, lab::agent());

    let run = temporal.handle(lab::LAB, "a");
    run.decide(pause(&run).await[0].id(), Decision::Approve).await.unwrap();
    assert_eq!(statuses(&awaiting.await.unwrap().unwrap()), [Success, Success]);
    assert_eq!([before.all(), after.all()], [["echo 1"], ["pay 5"]]);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs a Temporal server"]
async fn a_call_that_loses_five_workers_ends_its_run() {
    /// Never return.
    #[tool(idempotent)]
    async fn poison(ctx: &RunContext<Notes>) {
        ctx.deps().add("poison");
        std::future::pending().await
    }
    let (server, notes) = (Server::start().await, Notes::new());
    let worker = async || {
        lab::spawn(lab::worker(&server.connect().await, lab::agent().tools(tools![poison]), &notes))
    };
    let run = start(&server.connect().await, "a", json!([[["poison", {}]]])).await;

    for attempt in 1..=5 {
        let _doomed = worker().await;
        notes.wait_for("poison", attempt).await;
    }
    let _last = worker().await;

    let error = failure(&run).await;
    assert!(error.to_string().contains("of `poison` lost 5 workers"), "{error}");
    assert_eq!((error.snapshot().interrupted().len(), notes.count("poison")), (1, 5));
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs a Temporal server"]
async fn the_checks_and_requests_of_a_lost_worker_are_made_again_however_many() {
    let (server, notes) = (Server::start().await, Notes::new());
    let temporal = server.connect().await;
    let hang = async |notes: Notes, line| {
        notes.add(line);
        std::future::pending::<()>().await;
    };
    let checked = |hangs: bool| {
        lab::echo::tool().name("checked").validator(move |ctx: RunContext<Notes>, _| async move {
            if hangs {
                hang(ctx.deps().clone(), "check").await;
            }
            anyhow::Ok(())
        })
    };
    let agent = lab::agent().tool(checked(true));
    let agent = agent.prepare_step(move |ctx: StepContext<Notes>| async move {
        if ctx.run_id() == "asking" {
            hang(ctx.deps().clone(), "request").await;
        }
        StepSettings::new()
    });
    let first = lab::spawn(lab::worker(&server.connect().await, agent, &notes));
    let calls = vec![json!(["checked", { "number": 1 }]); 6];
    let checking = start(&temporal, "checking", json!([calls])).await;
    let asking = start(&temporal, "asking", json!([])).await;
    notes.wait_for("check", 6).await;
    notes.wait_for("request", 1).await;

    drop(first);
    let _second = lab::spawn(lab::worker(&temporal, lab::agent().tool(checked(false)), &notes));

    assert_eq!(statuses(&checking.result().await.unwrap()), [Success; 6]);
    assert_eq!(asking.result().await.unwrap().output(), "Done.");
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs a Temporal server"]
async fn heartbeats_keep_a_call_from_being_lost_however_long_it_takes() {
    let (server, notes) = (Server::start().await, Notes::new());
    let temporal = server.connect().await;
    let worker = lab::worker(&temporal, lab::agent(), &notes);
    let _worker = lab::spawn(worker.heartbeat_timeout(Duration::from_secs(6)));
    let run = start(&temporal, "a", json!([[["meet", { "parties": 2 }]]])).await;
    notes.wait_for("meet", 1).await;

    tokio::time::sleep(Duration::from_secs(9)).await;
    notes.add("meet");

    assert_eq!(statuses(&run.result().await.unwrap()), [Success]);
    let history = server.ask(&["workflow", "show", "--workflow-id", "a"]).unwrap().to_string();
    assert!(history.contains(r#""heartbeatTimeout":"6s""#), "{history}");
}
