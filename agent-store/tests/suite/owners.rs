use agent_core::prelude::*;
use agent_core::testing::FnModel;
use agent_store::{Error, Stage};
use tokio::time::sleep;

use crate::lab::{LEASE, Lab, soon, until};
use crate::world::{World, agent, output, pause, words};

#[tokio::test]
async fn a_long_call_is_not_taken_over() {
    let lab = Lab::new().await;
    let (owner, _other) = (lab.runs().await, lab.runs().await);
    let run = owner.start("r", &(), "do look 1").await.unwrap();
    sleep(LEASE * 3).await;
    lab.world.open();
    assert_eq!(output(&run).await, "saw 1");
    assert_eq!(lab.world.log(), ["look 1"]);
}

#[tokio::test]
async fn after_a_crash_only_idempotent_calls_run_again() {
    let lab = Lab::new().await;
    let process = lab.process().await;
    process.runs.start("r", &(), "do pay 1; hold 2, look 3; pay 4").await.unwrap();
    lab.world.logged(3).await;
    process.kill();
    lab.world.open();
    let run = lab.runs().await.handle("r");
    assert!(output(&run).await.contains("outcome is unknown"));
    assert_eq!(lab.world.log(), ["pay 1", "hold 2", "look 3", "look 3", "pay 4"]);
    let words = words(&run).await;
    for word in ["called call_2_1", "started call_2_1", "ended call_2_1 Unknown", "step 2 ended"] {
        assert_eq!(words.iter().filter(|it| *it == word).count(), 1, "{word} in {words:?}");
    }
}

#[tokio::test]
async fn an_inner_agent_goes_on_after_a_crash() {
    let lab = Lab::new().await;
    let process = lab.process().await;
    process.runs.start("r", &(), "do clerk pay 1+ look 2+ pay 3").await.unwrap();
    lab.world.logged(2).await;
    process.kill();
    lab.world.open();
    assert_eq!(output(&lab.runs().await.handle("r")).await, "paid 1 | saw 2 | paid 3");
    assert_eq!(lab.world.log(), ["pay 1", "look 2", "look 2", "pay 3"]);
}

#[tokio::test]
async fn an_approval_is_spent_by_a_call_that_was_cut_short() {
    let lab = Lab::new().await;
    lab.world.suspect();
    let process = lab.process().await;
    let run = process.runs.start("r", &(), "do hold 1").await.unwrap();
    run.decide(pause(&run).await[0].id(), Decision::Approve).await.unwrap();
    lab.world.logged(1).await;
    process.kill();
    assert!(output(&lab.runs().await.handle("r")).await.contains("outcome is unknown"));
    assert_eq!(lab.world.log(), ["hold 1"]);
}

#[tokio::test]
async fn a_frozen_process_starts_nothing_when_it_wakes() {
    let lab = Lab::new().await;
    let process = lab.process().await;
    process.runs.start("r", &(), "do hold 1; pay 2").await.unwrap();
    lab.world.logged(1).await;
    let frozen = process.freeze().await;
    lab.world.open();
    let run = lab.runs().await.handle("r");
    let result = output(&run).await;
    drop(frozen);
    soon(process.runs.shutdown()).await;
    assert_eq!(lab.world.log(), ["hold 1", "pay 2"]);
    assert_eq!(output(&run).await, result);
}

#[tokio::test]
async fn a_process_frozen_between_a_save_and_its_call_does_not_start_it() {
    let lab = Lab::new().await;
    let waits = agent().approval(async |ctx: RunContext<World>, _| {
        ctx.deps().note("asked");
        ctx.deps().opened().await;
        Approval::NotApplicable
    });
    let process = lab.process_for(waits.build().unwrap()).await;
    process.runs.start("r", &(), "do pay 1").await.unwrap();
    lab.world.logged(1).await;
    sleep(LEASE / 10).await;
    let mut locker = lab.lock().await;
    lab.world.open();
    sleep(LEASE / 10).await;
    let frozen = process.freeze().await;
    locker.sql("ROLLBACK").await;

    // On a slow machine the save may not have been under way, and then the next owner pays.
    let was_saved = output(&lab.runs().await.handle("r")).await.contains("outcome is unknown");
    drop(frozen);
    soon(process.runs.shutdown()).await;
    let payments = lab.world.log().iter().filter(|line| *line == "pay 1").count();
    assert_eq!(payments, usize::from(!was_saved));
}

#[tokio::test]
async fn a_frozen_process_goes_on_if_nobody_took_its_run() {
    let lab = Lab::new().await;
    let process = lab.process().await;
    let run = process.runs.start("r", &(), "do hold 1; pay 2").await.unwrap();
    lab.world.logged(1).await;
    let frozen = process.freeze().await;
    lab.world.open();
    sleep(LEASE * 2).await;
    drop(frozen);
    assert_eq!(output(&run).await, "held 1 | paid 2");
}

#[tokio::test]
async fn a_run_that_keeps_losing_its_process_is_set_aside() {
    let lab = Lab::new().await;
    for attempt in 1..=3 {
        let process = lab.process().await;
        process.runs.start("r", &(), "do look 1").await.unwrap();
        lab.world.logged(attempt).await;
        process.kill();
    }
    let runs = lab.builder().await.max_take_overs(2).build();
    let run = runs.handle("r");
    let error = soon(run.result()).await.unwrap_err();
    assert!(matches!(error, Error::SetAside { take_overs: 2, .. }), "{error}");
    assert_eq!(runs.list_at(Stage::Failed).await.unwrap().items().len(), 1);
    assert_eq!(lab.world.log().len(), 3);

    lab.world.open();
    run.resume().await.unwrap();
    assert_eq!(output(&run).await, "saw 1");
}

#[tokio::test]
async fn shutting_down_lets_calls_finish_and_hands_the_runs_back() {
    let lab = Lab::new().await;
    let hour = std::time::Duration::from_secs(3600);
    let runs = lab.builder().await.lease(hour).build();
    runs.start("flat", &(), "do hold 1; pay 2").await.unwrap();
    runs.start("nested", &(), "do clerk hold 3+ pay 4").await.unwrap();
    lab.world.logged(2).await;
    let open = async {
        sleep(LEASE / 10).await;
        lab.world.open();
    };
    soon(async { tokio::join!(runs.shutdown(), open) }).await;
    runs.start("later", &(), "do pay 5").await.unwrap();
    assert_eq!(lab.world.log().len(), 2);

    let next = lab.builder().await.max_take_overs(0).build();
    assert_eq!(output(&next.handle("flat")).await, "held 1 | paid 2");
    assert_eq!(output(&next.handle("nested")).await, "held 3 | paid 4");
    assert_eq!(output(&next.handle("later")).await, "paid 5");
    assert_eq!(lab.world.log().len(), 5);
}

#[tokio::test]
async fn shutting_down_does_not_wait_for_a_model() {
    let lab = Lab::new().await;
    let world = lab.world.clone();
    let silent = FnModel::new(move |_| {
        world.note("asked");
        std::future::pending::<agent_core::model::ModelResponse>()
    });
    let runs = lab.builder_for(Agent::builder(silent).build().unwrap()).await.build();
    runs.start("r", &(), "Hi").await.unwrap();
    until(async || lab.world.log() == ["asked"]).await;
    soon(runs.shutdown()).await;
    assert_eq!(output(&lab.runs().await.handle("r")).await, "Hi");
}

#[tokio::test]
async fn a_run_goes_on_when_its_handles_are_dropped() {
    let lab = Lab::new().await;
    drop(lab.runs().await.start("r", &(), "do hold 1; pay 2").await.unwrap());
    lab.world.logged(1).await;
    lab.world.open();
    assert_eq!(output(&lab.client().await.handle("r")).await, "held 1 | paid 2");
}
