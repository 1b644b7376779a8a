use std::time::Duration;

use agent_store::{Error, Listing, RunInfo, Stage};

use crate::lab::{Lab, refusal};
use crate::world::{output, pause};

async fn ids(listing: Listing<RunInfo>) -> String {
    Vec::from_iter(listing.await.unwrap().items().iter().map(RunInfo::id)).join(" ")
}

#[tokio::test]
async fn only_what_has_ended_is_deleted_and_nothing_of_it_is_left() {
    let lab = Lab::new().await;
    let runs = lab.runs().await;
    output(&runs.start("alone", &(), "Hi").await.unwrap()).await;
    output(&runs.start("old", &(), "Hi").conversation("over").await.unwrap()).await;
    output(&runs.start("first", &(), "Hi").conversation("open").await.unwrap()).await;
    let waiting = runs.start("waiting", &(), "do pay 100").conversation("open").await.unwrap();
    pause(&waiting).await;
    assert_eq!(ids(runs.list()).await, "alone old first waiting");
    assert_eq!(ids(runs.list_at(Stage::Paused)).await, "waiting");
    assert_eq!(ids(runs.conversation("open").runs()).await, "first waiting");
    assert_eq!(runs.conversations().await.unwrap().items().len(), 2);

    assert!(refusal(waiting.delete()).await.contains("has not ended"));
    assert!(matches!(runs.conversation("open").delete().await, Err(Error::Busy { .. })));
    assert_eq!(runs.expire(Duration::MAX).await.unwrap(), 0);
    assert_eq!(runs.expire_conversations(Duration::from_secs(3600)).await.unwrap(), 0);
    assert_eq!(runs.expire_conversations(Duration::ZERO).await.unwrap(), 1);
    runs.handle("alone").delete().await.unwrap();
    assert_eq!(runs.expire(Duration::ZERO).await.unwrap(), 1);
    assert_eq!(ids(runs.list()).await, "waiting");
    assert_eq!(waiting.snapshot().await.unwrap().messages()[0].text(), "Hi");

    waiting.cancel().await.unwrap();
    refusal(waiting.result()).await;
    runs.conversation("open").delete().await.unwrap();
    assert!(matches!(waiting.status().await, Err(Error::NoSuchRun { .. })));
    for table in ["runs", "journal", "questions", "inbox", "conversations", "turns"] {
        assert!(lab.sql(&format!("SELECT 'left' FROM agent_{table}")).await.is_empty(), "{table}");
    }
}

#[tokio::test]
async fn more_runs_expire_than_one_transaction_takes() {
    let lab = Lab::new().await;
    let runs = lab.runs().await;
    let run = async |n: u32| output(&runs.start(n.to_string(), &(), "Hi").await.unwrap()).await;
    futures_util::future::join_all((0..250).map(run)).await;
    assert_eq!(runs.list().limit(usize::MAX).await.unwrap().items().len(), 250);
    assert_eq!(runs.expire(Duration::ZERO).await.unwrap(), 250);
}
