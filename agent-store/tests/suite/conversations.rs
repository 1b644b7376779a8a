use agent_core::prelude::*;
use agent_store::{Error, Status, WhenBusy};

use crate::lab::{Lab, refusal, soon};
use crate::world::{output, pause};

#[tokio::test]
async fn each_turn_knows_the_earlier_ones_and_stores_only_its_own() {
    let lab = Lab::new().await;
    let (one, other) = (lab.runs().await, lab.runs().await);
    let first = one.start("0", &(), "do pay 77").history(vec![Message::user("Imported")]);
    output(&first.conversation("c").await.unwrap()).await;
    for turn in 1..10 {
        let runs = if turn % 2 == 0 { &one } else { &other };
        let run = runs.start(turn.to_string(), &(), "do pay 1").conversation("c").await.unwrap();
        assert_eq!(soon(run.result()).await.unwrap().messages().len(), 5 + turn * 4);
    }
    assert_eq!(one.conversation("c").messages().await.unwrap().len(), 41);
    let turns = lab.sql("SELECT messages FROM agent_turns").await;
    assert_eq!(turns.concat().matches("do pay 77").count(), 1);
    let later =
        lab.sql("SELECT entry FROM agent_journal JOIN agent_runs ON key = run AND id <> '0'");
    assert!(!later.await.concat().contains("pay 77"));
    assert!(one.conversation("other").messages().await.unwrap().is_empty());
}

#[tokio::test]
async fn a_busy_conversation_refuses_or_queues() {
    let lab = Lab::new().await;
    let runs = lab.runs().await;
    let start = |id: &str, prompt: &str| runs.start(id, &(), prompt.to_owned()).conversation("c");
    let first = start("a", "do pay 100").await.unwrap();
    let calls = pause(&first).await;
    start("a", "The same id is no second run.").await.unwrap();
    assert!(matches!(start("b", "Refused").await, Err(Error::Busy { run, .. }) if run == "a"));

    let mut queued = Vec::new();
    for id in ["b", "c", "d"] {
        queued.push(start(id, id).when_busy(WhenBusy::Queue).await.unwrap());
    }
    assert!(matches!(queued[0].status().await, Ok(Status::Queued)));
    queued[1].send("also this").await.unwrap();
    queued[1].cancel().await.unwrap();
    let Err(Error::Run(error)) = soon(queued[1].result()).await else { panic!("it did not fail") };
    assert_eq!(error.snapshot().messages_received(), 1);
    assert!(matches!(queued[1].resume().await, Err(Error::Busy { .. })));

    let followed = crate::world::follow(&queued[2], 0);
    let (events, decided) = tokio::join!(followed, first.decide(calls[0].id(), Decision::Approve));
    decided.unwrap();
    let Some(Event::RunEnded { outcome: Outcome::Done(last), .. }) = events.last() else {
        panic!()
    };
    assert_eq!((last.output().as_str(), last.messages().len()), ("do pay 100 | b | d", 8));
    queued[1].resume().await.unwrap();
    assert_eq!(output(&queued[1]).await, "do pay 100 | b | d | c | also this");
}

#[tokio::test]
async fn of_two_that_race_for_a_conversation_one_gets_it() {
    let lab = Lab::new().await;
    let (one, other) = (lab.runs().await, lab.runs().await);
    for chat in (0..10).map(|n| n.to_string()) {
        let first = one.start(format!("{chat}a"), &(), "do pay 100").conversation(&chat);
        let second = other.start(format!("{chat}b"), &(), "do pay 100").conversation(&chat);
        let (first, second) = tokio::join!(first, second);
        assert!(matches!(
            (first, second),
            (Ok(_), Err(Error::Busy { .. })) | (Err(Error::Busy { .. }), Ok(_))
        ));
    }
}

#[tokio::test]
async fn a_failed_turn_is_told_truly_and_resumes_only_while_it_is_the_last() {
    let lab = Lab::new().await;
    let runs = lab.runs().await;
    let run = runs.start("a", &(), "do pay 1; look 2; pay 100").conversation("c").await.unwrap();
    lab.world.logged(2).await;
    run.cancel().await.unwrap();
    refusal(run.result()).await;
    let messages = runs.conversation("c").messages().await.unwrap();
    assert!(messages[4].results()[0].text().contains("unknown"));

    lab.world.open();
    run.resume().await.unwrap();
    pause(&run).await;
    run.cancel().await.unwrap();
    refusal(run.result()).await;
    let next = runs.start("b", &(), "Next").conversation("c").await.unwrap();
    assert_eq!(output(&next).await, "do pay 1; look 2; pay 100 | Next");
    assert!(refusal(run.resume()).await.contains("has gone on"));
}

#[tokio::test]
async fn appended_messages_are_made_fit_to_send() {
    let lab = Lab::new().await;
    let runs = lab.runs().await;
    let unanswered = Message::assistant([agent_core::testing::call("pay", "{}")]);
    runs.conversation("c").append(vec![Message::user("Imported"), unanswered]).await.unwrap();
    let run = runs.start("r", &(), "do pay 100").conversation("c").await.unwrap();
    let calls = pause(&run).await;
    assert!(matches!(runs.conversation("c").append(History::new()).await, Err(Error::Busy { .. })));
    run.decide(calls[0].id(), Decision::Approve).await.unwrap();
    let result = soon(run.result()).await.unwrap();
    assert_eq!(result.messages().len(), 7);
    assert_eq!(runs.conversation("c").messages().await.unwrap(), *result.messages());
}
