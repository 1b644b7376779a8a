use std::time::{Duration, SystemTime};

use agent_core::prelude::*;
use agent_store::{Error, Review, Status};
use serde_json::json;

use crate::lab::{Lab, refusal, soon, until};
use crate::world::{World, agent, output, pause};

#[tokio::test]
async fn a_decision_is_stored_with_who_when_and_why() {
    let lab = Lab::new().await;
    lab.runs().await.start("r", &(), "do pay 100").await.unwrap();
    let run = lab.runs().await.handle("r");
    let calls = pause(&run).await;
    let review: Review =
        serde_json::from_value(json!({"action": "edit", "arguments": {"n": 150}})).unwrap();
    run.decide(calls[0].id(), review).by("staff:17").comment("With postage.").await.unwrap();
    let result = soon(run.result()).await.unwrap();
    assert_eq!(lab.world.log(), ["pay 150"]);

    let [question] = &run.questions().await.unwrap()[..] else { panic!("one was asked") };
    assert!(matches!(question.decision(), Some(Decision::Edit(_))));
    assert_eq!(question.call().arguments(), &json!({ "n": 100 }));
    assert_eq!(
        (question.decided_by(), question.comment()),
        (Some("staff:17"), Some("With postage."))
    );
    let record = result.calls().next().unwrap().approval().unwrap();
    assert_eq!((record.decided_by(), record.comment()), (Some("staff:17"), Some("With postage.")));
    assert_eq!(record.decided_at(), question.decided_at());
    assert!(question.decided_at().unwrap() >= question.asked_at());
}

#[tokio::test]
async fn the_first_decision_wins_and_the_other_learns_whose() {
    let lab = Lab::new().await;
    let (ann, bob) = (lab.runs().await, lab.runs().await);
    for id in (0..10).map(|n| n.to_string()) {
        let run = ann.start(&id, &(), "do pay 100").await.unwrap();
        let call = pause(&run).await.remove(0);
        let paid_before = lab.world.log().len();
        let approved = run.decide(call.id(), Decision::Approve).by("ann");
        let denied = bob.handle(&id).decide(call.id(), Decision::Deny(None)).by("bob");
        let winner = match tokio::join!(approved, denied) {
            (Ok(()), Err(Error::AlreadyDecided { by, .. })) => by.filter(|by| by == "ann"),
            (Err(Error::AlreadyDecided { by, .. }), Ok(())) => by.filter(|by| by == "bob"),
            answers => panic!("{answers:?}"),
        };
        output(&run).await;
        assert_eq!(lab.world.log().len() - paid_before, usize::from(winner.unwrap() == "ann"));
        assert!(refusal(run.decide(call.id(), Decision::Approve)).await.contains("decided by"));
    }
}

#[tokio::test]
async fn a_wrong_decision_is_refused_and_changes_nothing() {
    let lab = Lab::new().await;
    let run = lab.runs().await.start("r", &(), "do pay 100, pay 200").await.unwrap();
    let calls = pause(&run).await;
    let (first, second) = (calls[0].id(), calls[1].id());
    let bad_edit = Decision::Edit(json!({ "n": 0 }));
    assert!(
        refusal(run.decide_all([(first, Decision::Approve), (second, bad_edit)]))
            .await
            .contains("not valid")
    );
    assert!(refusal(run.decide(first, Decision::RunAgain)).await.contains("not interrupted"));
    assert!(refusal(run.decide("nobody", Decision::Approve)).await.contains("does not wait"));
    let twice = [(first, Decision::Approve), (first, Decision::Deny(None))];
    assert!(refusal(run.decide_all(twice)).await.contains("already decided"));
    assert_eq!((pause(&run).await.len(), lab.world.log().len()), (2, 0));

    run.decide(second, Decision::Approve).await.unwrap();
    assert_eq!(pause(&run).await[0].id(), first);
    assert_eq!(lab.world.log(), ["pay 200"]);
}

#[tokio::test]
async fn a_decision_beside_a_running_call_is_kept_for_it() {
    let lab = Lab::new().await;
    let runs = lab.runs().await;
    let run = runs.start("r", &(), "do hold 1, pay 100").await.unwrap();
    until(async || !runs.waiting().await.unwrap().items().is_empty()).await;
    let question = runs.waiting().await.unwrap().items()[0].clone();
    run.decide(question.call().id(), Decision::Approve).await.unwrap();
    assert!(runs.waiting().await.unwrap().items().is_empty());
    lab.world.open();
    assert!(soon(run.next_pause()).await.unwrap().is_none());
    assert_eq!(output(&run).await, "held 1 | paid 100");
}

#[tokio::test]
async fn a_decision_answers_only_its_own_question() {
    let lab = Lab::new().await;
    let runs = lab.runs().await;
    let run = runs.start("r", &(), "do pay 100").await.unwrap();
    let call = pause(&run).await.remove(0);
    let (late, first) = (run.clone(), runs.waiting().await.unwrap().items()[0].number());
    lab.world.suspect();
    run.decide(call.id(), Decision::Approve).by("ann").await.unwrap();
    assert!(pause(&run).await[0].reasons().iter().any(|it| it.contains("fraud")));

    let approve = || runs.handle("r").decide(call.id(), Decision::Approve);
    assert!(refusal(late.decide(call.id(), Decision::Approve)).await.contains("decided by ann"));
    assert!(refusal(approve().question(first)).await.contains("decided by ann"));
    assert!(refusal(approve().question(u64::MAX)).await.contains("that was named"));
    assert!(refusal(approve()).await.contains("name the `question`"));
    assert!(lab.world.log().is_empty());
    run.decide(call.id(), Decision::Approve).await.unwrap();
    assert_eq!(output(&run).await, "paid 100");
}

#[tokio::test]
async fn a_deadline_denies_even_if_no_process_was_up() {
    let lab = Lab::new().await;
    let runs = lab.runs().await;
    let start = runs.start("r", &(), "do pay 100").approval_timeout(Duration::from_secs(2));
    let run = start.await.unwrap();
    let call = pause(&run).await.remove(0);
    runs.shutdown().await;
    let deadline = run.questions().await.unwrap()[0].deadline().unwrap();
    tokio::time::sleep(deadline.duration_since(SystemTime::now()).unwrap_or_default()).await;
    until(async || runs.waiting().await.unwrap().items().is_empty()).await;
    assert!(
        refusal(run.decide(call.id(), Decision::Approve)).await.contains("decided by deadline")
    );

    let _later = lab.runs().await;
    assert!(output(&run).await.contains("Nobody approved it in time"));
    assert_eq!(run.questions().await.unwrap()[0].decided_at(), Some(deadline));
    assert!(lab.world.log().is_empty());
}

#[tokio::test]
async fn what_waits_is_listed_in_pages() {
    let lab = Lab::new().await;
    let runs = lab.builder().await.approval_timeout(Duration::MAX).build();
    for n in 100..107 {
        pause(&runs.start(n.to_string(), &(), format!("do pay {n}")).await.unwrap()).await;
    }
    let status = runs.handle("100").status().await.unwrap();
    assert!(matches!(status, Status::Paused { deadline: Some(_), .. }));
    let (mut after, mut pages) = (None, Vec::new());
    loop {
        let page = runs.waiting().after(after).limit(3).await.unwrap();
        pages.push(Vec::from_iter(page.items().iter().map(|it| it.run_id())).join(" "));
        // Deciding what is on a page does not move the next one.
        for it in page.items() {
            let decide = runs.handle(it.run_id()).decide(it.call().id(), Review::Approve);
            decide.question(it.number()).await.unwrap();
        }
        let Some(next) = page.next() else { break };
        after = Some(next.to_string().parse().unwrap());
    }
    assert_eq!(pages, ["100 101 102", "103 104 105", "106"]);
}

#[tokio::test]
async fn an_inner_agents_call_waits_too() {
    let lab = Lab::new().await;
    let run = lab.runs().await.start("r", &(), "do clerk pay 1+ pay 100").await.unwrap();
    let calls = pause(&run).await;
    assert!(calls[0].id().as_str().contains('/'));
    lab.runs().await.handle("r").decide(calls[0].id(), Decision::Approve).await.unwrap();
    assert_eq!(output(&run).await, "paid 1 | paid 100");
    assert_eq!(lab.world.log(), ["pay 1", "pay 100"]);
}

#[tokio::test]
async fn a_decision_outlasts_a_failure_to_resume() {
    let lab = Lab::new().await;
    let runs = lab.runs().await;
    let run = runs.start("r", &(), "do pay 100").await.unwrap();
    let call = pause(&run).await.remove(0);
    runs.shutdown().await;
    run.decide(call.id(), Decision::Approve).await.unwrap();
    lab.world.withhold_deps(true);
    let _later = lab.runs().await;
    assert!(refusal(run.result()).await.contains("deps"));
    lab.world.withhold_deps(false);
    run.resume().await.unwrap();
    assert_eq!(output(&run).await, "paid 100");
}

#[tokio::test]
async fn a_reviewer_who_comes_before_the_agents_approver_wins() {
    let lab = Lab::new().await;
    let agent = agent().approver(async |ctx: RunContext<World>, _| {
        ctx.deps().opened().await;
        Decision::Approve
    });
    let runs = lab.builder_for(agent.build().unwrap()).await.build();
    let run = runs.start("r", &(), "do pay 100; pay 200").await.unwrap();
    until(async || !runs.waiting().await.unwrap().items().is_empty()).await;
    let question = runs.waiting().await.unwrap().items()[0].clone();
    run.decide(question.call().id(), Decision::Deny(None)).await.unwrap();
    lab.world.open();
    assert!(output(&run).await.contains("denied"));
    assert_eq!(lab.world.log(), ["pay 200"]);
}

#[tokio::test]
async fn a_cancellation_voids_an_approval_that_was_not_taken_but_no_denial_or_answer() {
    let lab = Lab::new().await;
    let runs = lab.runs().await;
    let run = runs.start("r", &(), "do hold 1, pay 100, pay 200, pay 300").await.unwrap();
    until(async || run.questions().await.unwrap().len() == 3).await;
    let asked = run.questions().await.unwrap();
    let call = |n: u32| asked.iter().map(|it| it.call()).find(|it| it.arguments()["n"] == n);
    let [denied, answered, approved] = [100, 200, 300].map(|n| call(n).unwrap().id());
    run.decide(denied, Decision::Deny(None)).by("ann").await.unwrap();
    run.decide(answered, Decision::result("paid in cash")).await.unwrap();
    run.decide(approved, Decision::Approve).await.unwrap();
    run.cancel().await.unwrap();
    assert!(refusal(run.result()).await.contains("cancelled"));

    let overrule = run.resume().decide(denied, Decision::Approve);
    assert!(refusal(overrule).await.contains("decided by ann"));
    run.resume().await.unwrap();
    let [waiting] = &pause(&run).await[..] else { panic!("one is asked about again") };
    run.decide(waiting.id(), Decision::Approve).await.unwrap();
    let output = output(&run).await;
    assert!(output.contains("denied") && output.contains("paid in cash"), "{output}");
    assert_eq!(lab.world.log(), ["hold 1", "pay 300"]);
}

#[tokio::test]
async fn a_denial_outlasts_the_loss_of_its_tool() {
    let lab = Lab::new().await;
    let runs = lab.runs().await;
    let run = runs.start("r", &(), "do pay 100, pay 200").await.unwrap();
    let calls = pause(&run).await;
    let (first, second) = (calls[0].id(), calls[1].id());
    runs.shutdown().await;
    run.decide(first, Decision::deny("Ann says no.")).await.unwrap();
    let without_pay = agent().active_tools(["hold"]).build().unwrap();
    let later = lab.builder_for(without_pay).await.build();
    let run = later.handle("r");
    assert!(refusal(run.result()).await.contains("no longer offered"));

    run.resume().decide(second, Decision::deny("It is gone.")).await.unwrap();
    let output = output(&run).await;
    assert!(output.contains("Ann says no.") && output.contains("It is gone."), "{output}");
}

#[tokio::test]
async fn no_decision_is_accepted_once_a_cancellation_is_stored() {
    let lab = Lab::new().await;
    let runs = lab.runs().await;
    let run = runs.start("r", &(), "do pay 100").await.unwrap();
    let call = pause(&run).await.remove(0);
    runs.shutdown().await;
    run.cancel().await.unwrap();
    assert!(refusal(run.decide(call.id(), Decision::Approve)).await.contains("cancelled"));
}
