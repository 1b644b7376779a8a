use agent_core::model::{ModelError, ModelErrorKind};
use agent_core::prelude::*;
use agent_core::testing::ScriptedModel;
use agent_store::{Error, Runs, Status};
use serde_json::json;

use crate::lab::{Lab, refusal, soon};
use crate::world::{World, agent, output, pause, pay};

#[tokio::test]
async fn the_same_id_twice_is_one_run() {
    let lab = Lab::new().await;
    let (one, other) = tokio::join!(lab.runs(), lab.runs());
    let (first, second) =
        tokio::join!(one.start("r", &(), "do pay 1"), other.start("r", &(), "do pay 1"));
    assert_eq!(output(&first.unwrap()).await, "paid 1");
    assert_eq!(output(&second.unwrap()).await, "paid 1");
    assert_eq!(output(&one.start("r", &(), "do pay 2").await.unwrap()).await, "paid 1");
    assert_eq!(lab.world.log(), ["pay 1"]);
}

#[tokio::test]
async fn input_metadata_history_and_a_typed_output_are_stored() {
    /// The answer.
    #[output_tool]
    #[derive(Debug, PartialEq, serde::Serialize)]
    struct Sum {
        total: u64,
    }

    let lab = Lab::new().await;
    let model = ScriptedModel::new().call("Sum", json!({ "total": u64::MAX }));
    let agent = Agent::<u64>::builder(model.clone())
        .instructions_with(|ctx| format!("{} {}", ctx.deps(), ctx.metadata()["tier"]))
        .output(Sum::tool().name("Sum"));
    let make_deps = |number: u64| async move { anyhow::Ok(number + 1) };
    let runs = Runs::new(lab.store().await, "adder", agent.build().unwrap(), make_deps);
    let start = runs.start("r", &41, "Add").metadata("tier", 3).history(vec![Message::user("Hi")]);
    let result = soon(start.await.unwrap().result()).await.unwrap();
    assert_eq!(*result.output(), Sum { total: u64::MAX });
    assert_eq!((result.run_id(), result.messages()[0].text().as_str()), ("r", "Hi"));
    assert_eq!(model.requests()[0].instructions(), Some("42 3"));
}

#[tokio::test]
async fn any_text_stays_text() {
    let lab = Lab::new().await;
    let runs = lab.runs().await;
    let odd = "'); DROP TABLE agent_runs; -- $1 ?1 {now} \\u0000 \u{1F980}";
    let prompt = format!("{odd}\0");
    let run = runs.start(odd, &(), &*prompt).conversation(odd).await.unwrap();
    assert_eq!(output(&run).await, prompt);
    assert_eq!(runs.conversation(odd).messages().await.unwrap()[1].text(), prompt);

    let run = runs.start("r", &(), "do pay 100").await.unwrap();
    let calls = pause(&run).await;
    assert!(refusal(run.decide("\0", Decision::Approve)).await.contains("does not wait"));
    run.decide(calls[0].id(), Decision::deny("\0")).by("a\0b").comment("\0").await.unwrap();
    assert_eq!(run.questions().await.unwrap()[0].decided_by(), Some("a\0b"));
}

#[tokio::test]
async fn what_cannot_be_stored_is_refused_at_once() {
    let lab = Lab::new().await;
    let runs = lab.runs().await;
    for id in ["", "a\0b", &"x".repeat(513)] {
        assert!(refusal(runs.start(id, &(), "Hi")).await.contains("a run's id must"));
        assert!(refusal(runs.start("r", &(), "Hi").conversation(id)).await.contains("id must"));
        assert!(matches!(runs.handle(id).result().await, Err(Error::NoSuchRun { .. })));
    }
    let deep = (0..200).fold(json!(0), |inner, _| json!([inner]));
    assert!(refusal(runs.start("r", &(), "Hi").metadata("deep", deep)).await.contains("metadata"));
    assert!(runs.list().await.unwrap().items().is_empty());
}

#[tokio::test]
async fn an_agent_sees_only_its_own_runs() {
    let lab = Lab::new().await;
    let run = lab.runs().await.start("r", &(), "do pay 100").await.unwrap();
    pause(&run).await;
    let make_deps = |()| async { anyhow::Ok(World::default()) };
    let other = Runs::new(lab.store().await, "other", agent().build().unwrap(), make_deps);
    assert!(matches!(other.handle("r").cancel().await, Err(Error::NoSuchRun { .. })));
    assert!(refusal(other.start("r", &(), "Hi")).await.contains("a run of `teller`"));
    assert!(other.waiting().await.unwrap().items().is_empty());
}

#[tokio::test]
async fn a_failed_run_is_resumed_without_repeating_a_call() {
    let lab = Lab::new().await;
    let model = ScriptedModel::new()
        .call("pay", json!({ "n": 1 }))
        .fail(ModelError::new(ModelErrorKind::Server, "overloaded"))
        .reply("Done.");
    let agent = Agent::builder(model).tools(tools![pay]).build().unwrap();
    let run = lab.builder_for(agent).await.build().start("r", &(), "Pay").await.unwrap();
    let Err(Error::Run(error)) = soon(run.result()).await else { panic!("it did not fail") };
    assert!(matches!(error.kind(), RunErrorKind::Model(_)));
    assert_eq!(error.snapshot().steps().len(), 1);

    let (one, other) = tokio::join!(run.resume(), run.resume());
    assert!(one.is_ok() != other.is_ok());
    assert_eq!(output(&run).await, "Done.");
    assert_eq!(lab.world.log(), ["pay 1"]);
    assert!(refusal(run.resume()).await.contains("has not failed"));
}

#[tokio::test]
async fn deps_that_cannot_be_made_fail_the_run_until_it_is_resumed() {
    let lab = Lab::new().await;
    lab.world.withhold_deps(true);
    let run = lab.runs().await.start("r", &(), "do pay 1").await.unwrap();
    assert!(refusal(run.result()).await.contains("the vault is shut"));
    lab.world.withhold_deps(false);
    run.resume().await.unwrap();
    assert_eq!(output(&run).await, "paid 1");
}

#[tokio::test]
async fn another_process_cancels_a_run_and_settles_its_call() {
    let lab = Lab::new().await;
    let runs = lab.runs().await;
    runs.start("r", &(), "do pay 1; hold 2; pay 3").await.unwrap();
    lab.world.logged(2).await;
    let run = lab.client().await.handle("r");
    assert!(matches!(run.status().await, Ok(Status::Running { steps: 1, .. })));
    run.cancel().await.unwrap();
    let Err(Error::Run(error)) = soon(run.result()).await else { panic!("it did not fail") };
    assert!(matches!(error.kind(), RunErrorKind::Cancelled));

    let held = &error.snapshot().interrupted()[0];
    assert!(refusal(run.resume().decide(held.id(), Decision::Approve)).await.contains("not fit"));
    run.resume().decide(held.id(), Decision::result("looked up")).await.unwrap();
    assert_eq!(output(&run).await, "paid 1 | looked up | paid 3");
    run.cancel().await.unwrap();
    assert_eq!(lab.world.log(), ["pay 1", "hold 2", "pay 3"]);
}

#[tokio::test]
async fn no_call_starts_once_a_cancellation_is_stored() {
    let lab = Lab::new().await;
    let deaf = lab.builder().await.poll_interval(std::time::Duration::from_secs(3600)).build();
    let run = deaf.start("r", &(), "do hold 1; pay 2").await.unwrap();
    lab.world.logged(1).await;
    lab.client().await.handle("r").cancel().await.unwrap();
    lab.world.open();
    assert!(refusal(run.result()).await.contains("cancelled"));
    assert_eq!(lab.world.log(), ["hold 1"]);
}

#[tokio::test]
async fn a_cancelled_pause_goes_on_outside_the_store() {
    let lab = Lab::new().await;
    let runs = lab.runs().await;
    let run = runs.start("r", &(), "do pay 1; pay 100").await.unwrap();
    let calls = pause(&run).await;
    run.cancel().await.unwrap();
    let Err(Error::Run(error)) = soon(run.result()).await else { panic!("it did not fail") };
    assert!(runs.waiting().await.unwrap().items().is_empty());
    assert!(
        refusal(run.decide(calls[0].id(), Decision::Approve)).await.contains("no longer waits")
    );

    let snapshot = Snapshot::from_json(&error.snapshot().to_json()).unwrap();
    let outside = agent().build().unwrap().resume_with(lab.world.clone(), snapshot);
    let result = outside.decide(calls[0].id(), Decision::Approve).await.unwrap();
    assert_eq!(result.output(), "paid 1 | paid 100");
}

#[tokio::test]
async fn runs_past_the_limit_wait_for_room() {
    let lab = Lab::new().await;
    let runs = lab.builder().await.max_running(2).build();
    for n in 0..5 {
        runs.start(n.to_string(), &(), format!("do hold {n}")).await.unwrap();
    }
    lab.world.logged(2).await;
    tokio::time::sleep(std::time::Duration::from_millis(100)).await;
    assert_eq!(lab.world.log().len(), 2);
    lab.world.open();
    for n in 0..5 {
        assert_eq!(output(&runs.handle(n.to_string())).await, format!("held {n}"));
    }
}

#[tokio::test]
async fn an_external_call_waits_for_its_result() {
    let lab = Lab::new().await;
    let agent = Agent::builder(agent_core::testing::FnModel::new(|it| crate::world::respond(&it)));
    let agent = agent.toolset(tools![pay].external()).build().unwrap();
    let runs = lab.builder_for(agent).await.approval_timeout(std::time::Duration::ZERO).build();
    let run = runs.start("r", &(), "do pay 1").await.unwrap();
    let calls = pause(&run).await;
    assert!(refusal(run.decide(calls[0].id(), Decision::Approve)).await.contains("external"));
    run.decide(calls[0].id(), Decision::result("paid elsewhere")).await.unwrap();
    assert_eq!(output(&run).await, "paid elsewhere");
}

/// It only has to compile.
#[expect(dead_code)]
fn everything_can_be_spawned(runs: Runs<std::rc::Rc<()>>, store: agent_store::Store) {
    tokio::spawn(async move {
        let (run, chat, age) = (runs.handle("r"), runs.conversation("c"), Default::default());
        let _ = (run.result().await, run.status().await, run.next_pause().await);
        let _ = (run.send("").await, run.cancel().await, run.resume().await, run.delete().await);
        let _ = (run.questions().await, run.snapshot().await, run.events(0).next().await);
        let _ = (chat.messages().await, chat.append(History::new()).await, chat.delete().await);
        let _ = (runs.expire(age).await, runs.expire_conversations(age).await, runs.list().await);
        let _ = store.settle("", "", agent_core::tool::Settlement::NotDone).await;
        let _ = (store.expire_once_keys(age).await, agent_store::Store::open("").await);
        runs.shutdown().await;
    });
}
