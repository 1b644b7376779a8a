use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use agent_core::async_trait;
use agent_core::message::ResultStatus::{Success, Unknown};
use agent_core::prelude::*;
use agent_temporal::{BoxError, Error, PayloadCodec, PayloadStore};
use serde_json::{Value, json};

use crate::lab::{self, LAB, failure, pause, serve, start, statuses};
use crate::server::Server;

pub fn bulk(bytes: usize, random: bool) -> Value {
    json!([["bulk", { "bytes": bytes, "random": random }]])
}

fn returned_bytes(result: &RunResult) -> usize {
    result.calls().map(|call| call.output().unwrap().parse::<String>().unwrap().len()).sum()
}

pub fn history_bytes(server: &Server, id: &str) -> f64 {
    server.describe(id)["historySizeBytes"].as_str().unwrap().parse().unwrap()
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs a Temporal server"]
async fn a_run_of_500_steps_continues_as_new_and_ends() {
    let server = Server::start().await;
    let temporal = server.connect().await;
    let (notes, _worker) = serve(&temporal, lab::agent());
    let plan = Vec::from_iter((0..500).map(|number| json!([["echo", { "number": number }]])));

    let run = start(&temporal, "a", plan.into()).await;
    let result = run.result().await.unwrap();

    assert_eq!(statuses(&result), [Success; 500]);
    assert_eq!(notes.all(), Vec::from_iter((0..500).map(|number| format!("echo {number}"))));
    assert!(run.histories().await.unwrap().len() > 1);
}

/// It also prints the figures of `docs/durable.md`.
#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs a Temporal server"]
async fn each_step_adds_the_same_to_the_history() {
    let server = Server::start().await;
    let temporal = server.connect().await;
    let _worker = serve(&temporal, lab::agent());
    let mut costs = Vec::new();
    for steps in [1, 6, 11, 16] {
        let (id, began) = (format!("{steps:03}"), Instant::now());
        let plan = vec![json!([["echo", { "number": 1 }]]); steps];
        start(&temporal, &id, plan.into()).await.result().await.unwrap();
        costs.push((began.elapsed(), history_bytes(&server, &id)));
    }

    let [early, middle, late] = [1, 2, 3].map(|at| (costs[at].1 - costs[at - 1].1) / 5.0);
    let time = costs[3].0.saturating_sub(costs[1].0) / 10;
    println!("a step takes {time:.0?} and adds {middle:.0} bytes to a history of {}", costs[0].1);
    assert!(late < early * 1.1 && late < 6000.0, "{early} {middle} {late}");
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs a Temporal server"]
async fn without_a_store_a_large_result_is_compressed_or_ends_the_run_clearly() {
    let server = Server::start().await;
    let temporal = server.connect().await;
    let (notes, _worker) = serve(&temporal, lab::agent());

    let plain = start(&temporal, "plain", json!([bulk(3_000_000, false)])).await;
    assert_eq!(returned_bytes(&plain.result().await.unwrap()), 3_000_000);

    let random = start(&temporal, "random", json!([bulk(3_000_000, true)])).await;
    let error = failure(&random).await;
    let message = error.to_string();
    assert!(message.contains("`bulk`") && message.contains("payload_store"), "{message}");
    let snapshot = error.into_snapshot();
    let resumed = temporal.resume(LAB, "resumed", &(), snapshot.clone()).await.unwrap();
    assert_eq!(statuses(&resumed.result().await.unwrap()), [Unknown]);
    assert_eq!(notes.count("bulk"), 2);

    let interrupted = snapshot.interrupted()[0].id().clone();
    let answered = temporal.resume(LAB, "answered", &(), snapshot);
    let answered = answered.decide(interrupted, Decision::result("less")).await.unwrap();
    assert_eq!(statuses(&answered.result().await.unwrap()), [Success]);

    let prompt = String::from_iter(std::iter::repeat_with(fastrand::alphanumeric).take(3_000_000));
    assert!(matches!(temporal.start(LAB, "prompt", &(), prompt).await, Err(Error::Payload(_))));
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs a Temporal server"]
async fn a_run_that_outgrows_a_payload_goes_on_and_its_result_is_read_from_its_history() {
    let server = Server::start().await;
    let temporal = server.connect().await;
    let _worker = serve(&temporal, lab::agent());

    let mut calls = vec![bulk(1_500_000, true)[0].take(); 4];
    calls.push(json!(["locate", {}]));

    let run = start(&temporal, "a", json!([calls])).await;
    run.decide(pause(&run).await[0].id(), Decision::result("Oslo")).await.unwrap();

    assert_eq!(returned_bytes(&run.result().await.unwrap()), 6_000_004);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs a Temporal server"]
async fn a_run_that_cannot_continue_as_new_ends_clearly_when_its_history_is_full() {
    let server = Server::start_with(&["limit.historySize.suggestContinueAsNew=2000000"]).await;
    let temporal = server.connect().await;
    let (notes, _worker) = serve(&temporal, lab::agent());
    let too_large = json!(vec![bulk(1_500_000, true)[0].take(); 2]);
    let plan = [vec![too_large], vec![bulk(8_000_000, false); 6]].concat();

    let error = failure(&start(&temporal, "a", plan.into()).await).await;

    let message = error.to_string();
    assert!(message.contains("history is full") && message.contains("payload_store"), "{message}");
    assert_eq!((error.snapshot().steps().len(), notes.count("bulk")), (5, 6));
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs a Temporal server"]
async fn a_run_whose_results_overflow_the_history_at_once_is_not_lost() {
    let server = Server::start_with(&["limit.historySize.error=500000"]).await;
    let temporal = server.connect().await;
    let (notes, _worker) = serve(&temporal, lab::agent());
    let calls = vec![bulk(200_000, true)[0].take(); 8];
    let run = start(&temporal, "a", json!([[["echo", { "number": 1 }]], calls])).await;

    let error = failure(&run).await;

    let message = error.to_string();
    assert!(message.contains("by force") && message.contains("payload_store"), "{message}");
    assert_eq!(server.describe("a")["status"], "WORKFLOW_EXECUTION_STATUS_TERMINATED");
    let later = lab::Notes::new();
    let resumed = lab::agent().build().unwrap().resume_with(later.clone(), error.into_snapshot());
    let statuses = statuses(&resumed.await.unwrap());
    assert!(statuses.len() == 9 && statuses.contains(&Unknown), "{statuses:?}");
    assert_eq!((notes.count("echo"), later.all()), (1, vec![]));
}

#[derive(Clone, Default)]
struct Shelf(Arc<Mutex<HashMap<String, Vec<u8>>>>);

#[async_trait]
impl PayloadStore for Shelf {
    async fn put(&self, key: &str, data: &[u8]) -> Result<(), BoxError> {
        self.0.lock().unwrap().insert(key.into(), data.into());
        Ok(())
    }

    async fn get(&self, key: &str) -> Result<Vec<u8>, BoxError> {
        Ok(self.0.lock().unwrap().get(key).ok_or("no such payload")?.clone())
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs a Temporal server"]
async fn with_a_store_a_large_result_stays_out_of_the_history() {
    let (server, shelf) = (Server::start().await, Shelf::default());
    let temporal = server.builder().payload_store(shelf.clone()).connect().await.unwrap();
    let _worker = serve(&temporal, lab::agent());

    let run = start(&temporal, "a", json!([bulk(3_000_000, true)])).await;

    assert_eq!(returned_bytes(&run.result().await.unwrap()), 3_000_000);
    assert!(history_bytes(&server, "a") < 20_000.0);
    let storeless = server.connect().await.handle(LAB, "a").result().await.unwrap_err();
    assert!(storeless.to_string().contains("no `payload_store`"), "{storeless}");
    shelf.0.lock().unwrap().values_mut().for_each(|data| data[100] ^= 1);
    assert!(run.result().await.unwrap_err().to_string().contains("has been changed"));
}

pub struct Inverting;

#[async_trait]
impl PayloadCodec for Inverting {
    async fn encode(&self, data: &[u8]) -> Result<Vec<u8>, BoxError> {
        Ok(data.iter().map(|byte| !byte).collect())
    }

    async fn decode(&self, data: &[u8]) -> Result<Vec<u8>, BoxError> {
        self.encode(data).await
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs a Temporal server"]
async fn the_history_holds_no_deps_and_with_a_codec_no_conversation() {
    let server = Server::start().await;
    for (id, builder) in [("clear", server.builder()), ("coded", server.builder())] {
        let builder = if id == "coded" { builder.payload_codec(Inverting) } else { builder };
        let temporal = builder.connect().await.unwrap();
        let worker = lab::worker(&temporal, lab::agent().max_steps(1), &lab::Notes::new());
        let using = async {
            let run = start(&temporal, id, json!([[["pay", { "cents": 5 }]]])).await;
            run.decide(pause(&run).await[0].id(), Decision::Approve).await.unwrap();
            assert_eq!(failure(&run).await.snapshot().steps().len(), 1);
        };
        worker.run_until(using).await.unwrap();

        let histories = temporal.handle(LAB, id).histories().await.unwrap();
        let history = String::from_utf8_lossy(&histories[0]);
        assert!(!history.contains(lab::SECRET));
        let words = ["\"pay\"", "cents", "paid"];
        assert_eq!(words.map(|it| history.contains(it)), [id == "clear"; 3]);
    }

    let coding = server.builder().payload_codec(Inverting).connect().await.unwrap();
    assert_eq!(failure(&coding.handle(LAB, "clear")).await.snapshot().steps().len(), 1);
    let codecless = server.connect().await.handle(LAB, "coded").result().await.unwrap_err();
    assert!(codecless.to_string().contains("no `payload_codec`"), "{codecless}");
}
