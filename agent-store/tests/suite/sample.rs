//! The files in `tests/stored` are as a release wrote them, and never change. Every later release
//! must open them, and go on with their runs.

use agent_core::prelude::*;
use agent_store::{Error, RunHandle, Stage, Store, WhenBusy};

use crate::lab::{Lab, builder, soon};
use crate::world::{World, agent, follow, output, pause, word};

async fn numbered_words(run: &RunHandle) -> String {
    let events = (1..).zip(follow(run, 0).await);
    events.filter_map(|(number, event)| Some(format!("{number} {}\n", word(&event)?))).collect()
}

#[tokio::test]
async fn version_1_opens_and_goes_on() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("runs.db");
    std::fs::write(&file, include_bytes!("../stored/v1/runs.sqlite")).unwrap();
    let store = Store::open(&format!("sqlite:{}", file.display())).await.unwrap();
    let world = World::default();
    world.open();
    let runs = builder(store.clone(), agent().build().unwrap(), world.clone()).build();

    let done = runs.handle("done");
    let result = done.result().await.unwrap();
    assert!(result.output().ends_with("paid 150 | also this | paid 1 | refunded 100"));
    assert_eq!(
        (result.messages()[0].text().as_str(), &result.metadata()["tier"]),
        ("Hi", &3.into())
    );
    let question = done.questions().await.unwrap().remove(0);
    assert_eq!((question.decided_by(), question.comment()), (Some("ann"), Some("With postage.")));
    assert_eq!(numbered_words(&done).await, include_str!("../stored/v1/events.txt"));

    assert_eq!(output(&runs.handle("decided")).await, "paid 300");
    assert!(output(&runs.handle("crashed")).await.contains("outcome is unknown"));
    assert_eq!(store.unsettled().await.unwrap().items()[0].arguments()["n"], 700);

    let failed = runs.list_at(Stage::Failed).await.unwrap();
    let cancelled = runs.handle(failed.items()[0].id());
    assert!(matches!(cancelled.result().await, Err(Error::Run(_))));
    cancelled.resume().await.unwrap();
    cancelled.decide(pause(&cancelled).await[0].id(), Decision::Approve).await.unwrap();
    assert_eq!(output(&cancelled).await, "paid 400");

    let waiting = runs.waiting().await.unwrap().into_iter().next().unwrap();
    assert!(waiting.deadline().is_some());
    let paused = runs.handle(waiting.run_id());
    paused.decide(waiting.call().id(), Decision::Approve).await.unwrap();
    assert_eq!(output(&paused).await, "paid 2 | paid 200 | also that");
    assert!(output(&runs.handle("queued")).await.contains("done before"));
    assert_eq!(runs.conversation("chat").messages().await.unwrap().len(), 19);
    assert_eq!(world.log(), ["pay 300", "pay 400", "pay 200"]);
}

#[tokio::test]
#[ignore = "writes the sample for a new format to the folder that NEW_SAMPLE names"]
async fn write() {
    let Ok(folder) = std::env::var("NEW_SAMPLE") else { return };
    let lab = Lab::new().await;
    let process = lab.process().await;
    let start = |id: &str, prompt: &str| process.runs.start(id, &(), prompt.to_owned());

    let done = start("done", "do pay 100; clerk pay 1; refund 100").conversation("chat");
    let done = done.history(vec![Message::user("Hi")]).metadata("tier", 3).await.unwrap();
    let (calls, edit) = (pause(&done).await, Decision::Edit(serde_json::json!({ "n": 150 })));
    done.send("also this").await.unwrap();
    done.decide(calls[0].id(), edit).by("ann").comment("With postage.").await.unwrap();
    std::fs::write(format!("{folder}/events.txt"), numbered_words(&done).await).unwrap();

    let paused = start("paused", "do clerk pay 2+ pay 200").conversation("chat");
    let paused = paused.approval_timeout(std::time::Duration::MAX).await.unwrap();
    pause(&paused).await;
    paused.send("also that").await.unwrap();
    start("queued", "do refund 100").conversation("chat").when_busy(WhenBusy::Queue).await.unwrap();

    let cancelled = start("cancelled", "do pay 400").await.unwrap();
    pause(&cancelled).await;
    cancelled.cancel().await.unwrap();
    soon(cancelled.result()).await.unwrap_err();

    let calls = pause(&start("decided", "do pay 300").await.unwrap()).await;
    start("crashed", "do refund 700").await.unwrap();
    lab.world.logged(5).await;
    process.kill();
    lab.client().await.handle("decided").decide(calls[0].id(), Decision::Approve).await.unwrap();
    lab.sql(&format!("VACUUM INTO '{folder}/runs.sqlite'")).await;
}
