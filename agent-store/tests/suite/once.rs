use std::time::Duration;

use agent_core::prelude::*;
use agent_core::tool::Settlement;
use agent_store::{Error, Runs};
use futures_util::future::join_all;

use crate::lab::{Lab, refusal, soon};
use crate::world::{agent, output, pause};

async fn answer(runs: &Runs, prompt: &str) -> String {
    output(&runs.start(fastrand::u64(..).to_string(), &(), prompt.to_owned()).await.unwrap()).await
}

#[tokio::test]
async fn a_repeat_in_another_run_gets_the_first_result_unasked() {
    let lab = Lab::new().await;
    let (runs, store) = (lab.runs().await, lab.store().await);
    let run = runs.start("r", &(), "do refund 150").await.unwrap();
    run.decide(pause(&run).await[0].id(), Decision::Approve).await.unwrap();
    output(&run).await;
    run.delete().await.unwrap();

    for prompt in ["do refund 150", "do clerk refund 150"] {
        let repeat = answer(&lab.runs().await, prompt).await;
        assert!(repeat.contains("done before") && repeat.contains("refunded 150"), "{repeat}");
    }
    assert!(answer(&runs, "do refund 101").await.contains("other arguments"));
    let plain = agent().once_ledger(store.clone()).build().unwrap();
    assert!(
        plain
            .run_with(lab.world.clone(), "do refund 150")
            .await
            .unwrap()
            .output()
            .contains("before")
    );
    assert_eq!(lab.world.log(), ["refund 150"]);

    assert_eq!(store.expire_once_keys(Duration::from_secs(3600)).await.unwrap(), 0);
    assert_eq!(store.expire_once_keys(Duration::ZERO).await.unwrap(), 1);
    assert_eq!(answer(&runs, "do refund 101").await, "refunded 101");
}

#[tokio::test]
async fn of_many_runs_that_race_for_a_key_one_gets_it() {
    let lab = Lab::new().await;
    let processes = [lab.runs().await, lab.runs().await, lab.runs().await];
    join_all(processes.iter().cycle().take(30).map(|runs| answer(runs, "do refund 100"))).await;
    assert_eq!(lab.world.log(), ["refund 100"]);
}

#[tokio::test]
async fn two_approved_calls_with_one_key_run_once() {
    let lab = Lab::new().await;
    let runs = lab.runs().await;
    let mut waiting = Vec::new();
    for id in ["a", "b"] {
        let run = runs.start(id, &(), "do refund 150").await.unwrap();
        waiting.push((pause(&run).await.remove(0), run));
    }
    for (call, run) in waiting {
        run.decide(call.id(), Decision::Approve).await.unwrap();
        output(&run).await;
    }
    assert_eq!(lab.world.log(), ["refund 150"]);
}

#[tokio::test]
async fn a_call_that_failed_frees_its_key() {
    let lab = Lab::new().await;
    let runs = lab.runs().await;
    assert!(answer(&runs, "do refund 0").await.contains("Nothing was refunded"));
    assert_eq!(answer(&runs, "do refund 1").await, "refunded 1");
}

#[tokio::test]
async fn an_unknown_outcome_blocks_its_key_until_it_is_settled() {
    let lab = Lab::new().await;
    let (process, store) = (lab.process().await, lab.store().await);
    process.runs.start("r", &(), "do refund 700, refund 800").await.unwrap();
    lab.world.logged(2).await;
    let too_early = store.settle("refund", "order\x007", Settlement::NotDone);
    assert!(refusal(too_early).await.contains("still at the call"));
    process.kill();
    lab.world.open();
    let runs = lab.runs().await;
    assert!(output(&runs.handle("r")).await.contains("outcome is unknown"));
    assert!(answer(&runs, "do refund 700").await.contains("a person must"));
    assert_eq!(store.expire_once_keys(Duration::ZERO).await.unwrap(), 0);

    for held in store.unsettled().await.unwrap() {
        assert!(held.idempotency_key().starts_with("r:"));
        let was_done = held.arguments()["n"] == 700;
        let settlement =
            if was_done { Settlement::Done("found".into()) } else { Settlement::NotDone };
        store.settle(held.tool(), held.key(), settlement).await.unwrap();
        assert!(
            refusal(store.settle(held.tool(), held.key(), Settlement::NotDone))
                .await
                .contains("no call")
        );
    }
    assert!(answer(&runs, "do refund 700").await.contains("found"));
    assert_eq!(answer(&runs, "do refund 800").await, "refunded 800");
    assert_eq!(lab.world.log().len(), 3);
}

#[tokio::test]
async fn a_result_given_on_resuming_settles_the_key() {
    let lab = Lab::new().await;
    let runs = lab.runs().await;
    let run = runs.start("r", &(), "do refund 700").await.unwrap();
    lab.world.logged(1).await;
    run.cancel().await.unwrap();
    let Err(Error::Run(error)) = soon(run.result()).await else { panic!("it did not fail") };
    let call = error.snapshot().interrupted().remove(0);
    run.resume().decide(call.id(), Decision::result("found")).await.unwrap();
    assert!(answer(&runs, "do refund 700").await.contains("found"));
    assert!(lab.store().await.unsettled().await.unwrap().items().is_empty());
}
