use std::time::Duration;

use agent_core::model::ModelRequest;
use agent_core::prelude::*;
use agent_core::testing::FnModel;
use agent_store::Error;

use crate::lab::{Lab, soon};
use crate::world::{World, agent, output, pause, pay, respond, words};

const HOUR: Duration = Duration::from_secs(3600);

/// Its model takes long over its last answer.
fn slow_to_answer(world: &World) -> Agent<World> {
    let world = world.clone();
    let model = FnModel::new(move |request: ModelRequest| {
        let (world, response) = (world.clone(), respond(&request));
        async move {
            if !response.text().is_empty() {
                world.note("answering");
                world.opened().await;
            }
            response
        }
    });
    Agent::builder(model).tools(tools![pay]).build().unwrap()
}

#[tokio::test]
async fn a_message_from_another_process_is_there_at_the_very_next_step() {
    let lab = Lab::new().await;
    let agent = agent().on_step_end(|_, _| {}).build().unwrap();
    let deaf = lab.builder_for(agent).await.poll_interval(HOUR).build();
    let run = deaf.start("r", &(), "do hold 1; pay 2").conversation("c").await.unwrap();
    lab.world.logged(1).await;
    let elsewhere = lab.client().await.handle("r");
    elsewhere.send("also this").await.unwrap();
    elsewhere.send("also that").await.unwrap();
    lab.world.open();
    assert_eq!(output(&run).await, "held 1 | also this | also that | paid 2");
    assert_eq!(words(&run).await[4..8], ["step 1 ended", "also this", "also that", "step 2"]);
    assert_eq!(deaf.conversation("c").messages().await.unwrap()[3].text(), "also this");

    let Err(Error::TooLate(late)) = elsewhere.send("also late").await else { panic!("taken") };
    assert_eq!(late.into_message(), "also late".into());
}

#[tokio::test]
async fn a_message_is_delivered_once_through_pauses_and_crashes() {
    let lab = Lab::new().await;
    let process = lab.process().await;
    let run = process.runs.start("r", &(), "do pay 100; look 2").await.unwrap();
    let calls = pause(&run).await;
    run.send("also a").await.unwrap();
    run.decide(calls[0].id(), Decision::Approve).await.unwrap();
    lab.world.logged(2).await;
    run.send("also b").await.unwrap();
    process.kill();
    lab.world.open();
    let run = lab.runs().await.handle("r");
    assert_eq!(output(&run).await, "paid 100 | also a | saw 2 | also b");
    let told = words(&run).await.into_iter().filter(|word| word.starts_with("also"));
    assert_eq!(Vec::from_iter(told), ["also a", "also b"]);
}

#[tokio::test]
async fn a_message_during_the_last_answer_is_handed_back() {
    let lab = Lab::new().await;
    let deaf = lab.builder_for(slow_to_answer(&lab.world)).await.poll_interval(HOUR).build();
    let run = deaf.start("r", &(), "do pay 1").await.unwrap();
    lab.world.logged(2).await;
    run.send("also heard").await.unwrap();
    tokio::time::sleep(Duration::from_millis(200)).await;
    lab.client().await.handle("r").send("also unheard").await.unwrap();
    lab.world.open();
    let result = soon(run.result()).await.unwrap();
    assert_eq!(result.output(), "paid 1");
    assert_eq!(result.undelivered(), ["also heard".into(), "also unheard".into()]);
}

#[tokio::test]
async fn a_message_for_a_request_that_was_given_up_is_not_repeated() {
    let lab = Lab::new().await;
    let client = lab.client().await;
    let run = client.start("r", &(), "Hi").await.unwrap();
    run.send("also this").await.unwrap();
    let first = lab.builder_for(slow_to_answer(&lab.world)).await.build();
    lab.world.logged(1).await;
    first.shutdown().await;
    let _next = lab.runs().await;
    assert_eq!(output(&run).await, "Hi | also this");
    assert_eq!(words(&run).await, ["also this", "step 1", "step 1", "step 1 ended", "end"]);
}

#[tokio::test]
async fn a_cancelled_runs_snapshot_holds_its_messages() {
    let lab = Lab::new().await;
    let run = lab.runs().await.start("r", &(), "do pay 100").await.unwrap();
    let calls = pause(&run).await;
    run.send("also this").await.unwrap();
    run.cancel().await.unwrap();
    let Err(Error::Run(error)) = soon(run.result()).await else { panic!("it did not fail") };
    assert_eq!(error.snapshot().messages_received(), 1);
    run.resume().decide(calls[0].id(), Decision::Approve).await.unwrap();
    assert_eq!(output(&run).await, "paid 100 | also this");
}
