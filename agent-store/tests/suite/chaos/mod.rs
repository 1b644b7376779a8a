//! Three processes carry gated transfers while they are killed and frozen, two reviewers race on
//! every approval, and the database is restarted by the command in `AGENT_STORE_TEST_RESTART`.

mod bank;
mod judge;
mod mayhem;

use std::collections::HashSet;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use agent_store::{Error, Review, Runs};
use futures_util::future::join_all;
use serde_json::json;
use tokio::time::{sleep, timeout};

use crate::lab::Lab;

/// Runs are started at this pace, so that there is work under way whenever something goes wrong.
const PACE: Duration = Duration::from_millis(30);

#[tokio::test(flavor = "multi_thread")]
async fn a_few_transfers() {
    transfers(60).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "takes about a minute"]
async fn a_thousand_transfers() {
    transfers(1000).await;
}

async fn transfers(count: usize) {
    let lab = Lab::new().await;
    let ledger = lab.folder.path().join("ledger");
    let client = async || bank::runs(&lab.url, &ledger).await.max_running(0).build();
    let (runs, ann, bob) = (client().await, client().await, client().await);
    let mut mayhem = mayhem::Mayhem::new(&lab.url, &ledger);
    let (mut won_by_ann, mut won_by_bob) = (HashSet::new(), HashSet::new());
    let started = AtomicUsize::new(0);

    let customers = (0..count).map(|number| {
        let (runs, started) = (runs.clone(), &started);
        async move {
            sleep(PACE * number as u32).await;
            started.fetch_add(1, Ordering::Relaxed);
            tokio::spawn(customer(runs, number)).await.unwrap()
        }
    });
    let progress = || started.load(Ordering::Relaxed) * 100 / count;
    let seen = tokio::select! {
        seen = timeout(Duration::from_secs(400), join_all(customers)) => seen.expect("a run never ended"),
        () = mayhem.go_on(progress) => unreachable!(),
        () = review(&ann, "ann", &mut won_by_ann) => unreachable!(),
        () = review(&bob, "bob", &mut won_by_bob) => unreachable!(),
    };
    let harm = mayhem.end().await;

    assert!(won_by_ann.is_disjoint(&won_by_bob), "two reviewers were told that they had decided");
    let mut judge = judge::Judge::new(&ledger, [("ann", won_by_ann), ("bob", won_by_bob)]);
    for (number, seen) in seen.iter().enumerate() {
        judge.run(&runs.handle(number.to_string()), seen).await;
    }
    println!("{count} runs, {harm}: {}", judge.verdict());
}

/// Starts a run and follows it, now and then leaving and joining again.
async fn customer(runs: Runs, number: usize) -> Vec<serde_json::Value> {
    let id = number.to_string();
    while let Err(error) = runs.start(&id, &(), "Pay twice.").await {
        wait_out(error).await;
    }
    let mut seen = Vec::new();
    loop {
        let mut events = runs.handle(&id).events(seen.len() as u64);
        for _ in 0..fastrand::usize(1..30) {
            match events.next().await {
                Some(Ok((number, event))) => {
                    seen.push(json!(event));
                    assert_eq!(number, seen.len() as u64);
                }
                Some(Err(error)) => {
                    wait_out(error).await;
                    break;
                }
                None => return seen,
            }
        }
    }
}

/// Answers all that waits, and notes the questions of which it was told that it came first.
async fn review(runs: &Runs, name: &str, won: &mut HashSet<u64>) {
    loop {
        sleep(Duration::from_millis(fastrand::u64(20..80))).await;
        let page = match runs.waiting().await {
            Ok(page) => page,
            Err(error) => {
                wait_out(error).await;
                continue;
            }
        };
        let answers = page.items().iter().map(async |question| {
            let review = match fastrand::u8(..4) {
                0 => Review::Deny { reason: None },
                1 => Review::Edit { arguments: json!({ "cents": fastrand::u32(1..100) }) },
                _ => Review::Approve,
            };
            let decide = runs.handle(question.run_id()).decide(question.call().id(), review);
            match decide.question(question.number()).by(name).await {
                Ok(()) => return Some(question.number()),
                Err(Error::AlreadyDecided { by, .. }) => assert!(by.is_some()),
                Err(error) => wait_out(error).await,
            }
            None
        });
        won.extend(join_all(answers).await.into_iter().flatten());
    }
}

async fn wait_out(error: Error) {
    use agent_store::Fault::{Locked, Unavailable};
    assert!(matches!(error.fault(), Some(Locked | Unavailable)), "{error}");
    sleep(Duration::from_millis(200)).await;
}
