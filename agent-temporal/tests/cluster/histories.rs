//! Histories that a release wrote. Every later release must replay them: never change one.

use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{env, fs};

use agent_core::prelude::*;
use agent_temporal::{Temporal, TemporalBuilder};
use serde_json::json;

use crate::inner::{delegated, office};
use crate::lab::{self, LAB, Notes, failure, pause, start};
use crate::server::Server;
use crate::sizes::{Inverting, bulk};

fn folder(version: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/histories").join(version)
}

/// The codec is for the histories that were written with it.
fn replayer() -> TemporalBuilder {
    Temporal::builder("tests").payload_codec(Inverting)
}

#[tokio::test]
async fn committed_histories_replay() {
    let entries = ["v1", "v2"].into_iter().flat_map(|it| fs::read_dir(folder(it)).unwrap());
    let files = Vec::from_iter(entries.map(|entry| entry.unwrap().path()));

    assert!(files.len() >= 11);
    for file in files {
        let replayed = replayer().replay(&fs::read(&file).unwrap()).await;
        assert!(replayed.is_ok(), "{}: {replayed:?}", file.display());
    }
}

#[tokio::test]
async fn a_history_of_other_work_does_not_replay() {
    let history = fs::read(folder("v1").join("decided-0.binpb")).unwrap();

    let changed = replace(history.clone(), b"agent.execute", b"agent.request");

    assert!(replayer().replay(&changed).await.is_err());
    assert!(replayer().replay(&history[..100]).await.is_err());
}

/// With `SAVE_HISTORIES=1`, it also saves those that the folder lacks.
#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs a Temporal server"]
async fn new_histories_of_every_kind_replay() {
    let server = Server::start_with(&["limit.historyCount.suggestContinueAsNew=60"]).await;
    let (temporal, notes) = (server.connect().await, Notes::new());
    let worker = async || {
        let agent = lab::agent().max_steps(7).run_timeout(Duration::from_secs(3600));
        lab::spawn(lab::worker(&server.connect().await, agent, &notes))
    };
    let (echo, pay) = (json!(["echo", { "number": 1 }]), json!(["pay", { "cents": 1 }]));

    let first = worker().await;
    let lost = start(&temporal, "lost", json!([[["hang", {}], ["second_time", {}]]])).await;
    notes.wait_for("hang", 1).await;
    notes.wait_for("second_time", 1).await;
    drop(first);
    let _second = worker().await;
    lost.result().await.unwrap();

    let decided = start(&temporal, "decided", json!([[echo, pay, ["locate", {}]]])).await;
    let calls = pause(&decided).await;
    decided.decide(calls[0].id(), Decision::Edit(json!({}))).await.unwrap_err();
    let decisions = [(calls[0].id(), Decision::Approve), (calls[1].id(), Decision::result("Oslo"))];
    decided.decide_all(decisions).await.unwrap();
    decided.result().await.unwrap();

    let overdue = temporal.start(LAB, "overdue", &(), json!([[pay]]).to_string());
    overdue.approval_timeout(Duration::from_secs(1)).await.unwrap().result().await.unwrap();

    let cancelled = start(&temporal, "cancelled", json!([[["hang", {}]]])).await;
    notes.wait_for("hang", 2).await;
    cancelled.cancel().await.unwrap();
    let snapshot = failure(&cancelled).await.into_snapshot();
    temporal.resume(LAB, "resumed", &(), snapshot).await.unwrap().result().await.unwrap();

    let long = [vec![bulk(40_000, false)], vec![json!([echo]); 7]].concat();
    failure(&start(&temporal, "long", long.into()).await).await;

    let coding = Temporal::builder("coded").address(server.address()).payload_codec(Inverting);
    let coding = coding.connect().await.unwrap();
    let _coder = lab::serve(&coding, lab::agent());
    start(&coding, "coded", json!([bulk(40_000, false)])).await.result().await.unwrap();

    for id in ["lost", "decided", "overdue", "cancelled", "resumed", "long", "coded"] {
        let count = replay_and_save(&temporal, id, "v1").await;
        assert!(id != "long" || count > 1);
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs a Temporal server"]
async fn new_histories_with_inner_runs_replay() {
    let server = Server::start_with(&["limit.historyCount.suggestContinueAsNew=60"]).await;
    let (temporal, notes) = (server.connect().await, Notes::new());
    let worker = async || lab::spawn(lab::worker(&server.connect().await, office(), &notes));
    let echo = json!([["echo", { "number": 1 }]]);
    let plan = json!([[["pay", { "cents": 1 }]], [["hang", {}]], echo, echo, echo]);

    let first = worker().await;
    let run = start(&temporal, "inner", delegated(plan)).await;
    run.decide(pause(&run).await[0].id(), Decision::Approve.by("staff:17")).await.unwrap();
    notes.wait_for("hang", 1).await;
    run.send("Hurry.").await.unwrap();
    drop(first);
    let _second = worker().await;
    run.result().await.unwrap();

    assert!(replay_and_save(&temporal, "inner", "v2").await > 1);
}

/// Gives the number of the run's histories.
pub async fn replay_and_save(temporal: &Temporal, id: &str, version: &str) -> usize {
    let histories = temporal.handle(LAB, id).histories().await.unwrap();
    for (number, history) in histories.iter().enumerate() {
        replayer().replay(history).await.unwrap();
        let file = folder(version).join(format!("{id}-{number}.binpb"));
        if env::var_os("SAVE_HISTORIES").is_some() && !file.exists() {
            // Workers are named after their machine.
            let host = format!("@{}", fs::read_to_string("/proc/sys/kernel/hostname").unwrap());
            let host = host.trim().as_bytes();
            fs::write(file, replace(history.clone(), host, &vec![b'x'; host.len()])).unwrap();
        }
    }
    histories.len()
}

fn replace(mut bytes: Vec<u8>, old: &[u8], new: &[u8]) -> Vec<u8> {
    while let Some(at) = bytes.windows(old.len()).position(|window| window == old) {
        bytes[at..at + old.len()].copy_from_slice(new);
    }
    bytes
}
