use std::time::Duration;

use agent_core::message::ResultStatus::{Denied, Success};
use agent_core::prelude::*;
use agent_core::run::PendingKind;
use agent_temporal::{Error, Status};
use serde_json::json;

use crate::lab::{self, LAB, failure, pause, serve, start, statuses};
use crate::server::Server;

fn refusal(answer: Result<(), Error>) -> String {
    match answer {
        Err(Error::Refused { reason, .. }) => reason,
        other => panic!("{other:?}"),
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs a Temporal server"]
async fn a_wrong_decision_is_refused_and_the_run_stays_as_it_was() {
    let server = Server::start().await;
    let temporal = server.connect().await;
    let (notes, _worker) = serve(&temporal, lab::agent());
    let plan = json!([[["pay", { "cents": 1 }], ["pay", { "cents": 2 }], ["locate", {}]]]);
    let run = start(&temporal, "a", plan).await;
    let calls = pause(&run).await;
    let [one, two, locate] = [0, 1, 2].map(|at| calls[at].id());
    let too_much = || Decision::Edit(json!({ "cents": 5000 }));

    assert_eq!((calls[1].name(), calls[1].arguments()), ("pay", &json!({ "cents": 2 })));
    assert_eq!(calls[2].kind(), PendingKind::External);
    assert_eq!(calls[1].args::<lab::pay>().unwrap().cents, 2);
    assert_eq!(calls[1].idempotency_key(), format!("a:{two}"));
    assert!(matches!(run.status().await.unwrap(), Status::Paused { deadline: None, .. }));
    assert!(refusal(run.decide("nope", Decision::Approve).await).contains("no call `nope`"));
    assert!(refusal(run.decide(locate, Decision::Approve).await).contains("external"));
    assert!(refusal(run.decide(one, too_much()).await).contains("cents"));
    refusal(run.decide_all([(one, Decision::Approve), (two, too_much())]).await);
    refusal(run.decide_all([(one, Decision::Approve), (one, Decision::Deny(None))]).await);
    for depth in 120..128 {
        let deep = (0..depth).fold(json!(1), |inner, _| json!([inner]));
        refusal(run.decide(one, Decision::Edit(deep)).await);
    }
    assert_eq!((pause(&run).await.len(), notes.all()), (3, vec![]));

    run.decide(one, Decision::Edit(json!({ "cents": 7 }))).await.unwrap();
    refusal(run.decide(one, Decision::Approve).await);
    let rest = [(two, Decision::deny("No.")), (locate, Decision::result("Oslo"))];
    run.decide_all(rest).await.unwrap();

    assert_eq!(statuses(&run.result().await.unwrap()), [Success, Denied, Success]);
    assert_eq!(notes.all(), ["pay 7"]);
    assert_eq!(refusal(run.decide(two, Decision::Approve).await), "the run has ended");
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs a Temporal server"]
async fn of_decisions_that_race_for_a_call_one_takes_effect() {
    let server = Server::start().await;
    let temporal = server.connect().await;
    let (notes, _worker) = serve(&temporal, lab::agent());
    let run = start(&temporal, "a", json!([[["pay", { "cents": 0 }]], [["locate", {}]]])).await;
    let calls = pause(&run).await;

    let edit = |cents| run.decide(calls[0].id(), Decision::Edit(json!({ "cents": cents })));
    let answers = futures::future::join_all((0..6).map(edit)).await;
    let winners = Vec::from_iter((0..6).filter(|&at| answers[at].is_ok()));
    run.decide(pause(&run).await[0].id(), Decision::Error(ToolError::fatal("Gone.")))
        .await
        .unwrap();

    assert_eq!(winners.len(), 1, "{answers:?}");
    assert_eq!(notes.all(), [format!("pay {}", winners[0])]);
    assert!(matches!(failure(&run).await.kind(), RunErrorKind::Tool { .. }));
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs a Temporal server"]
async fn an_approval_that_comes_too_late_counts_as_denied_and_an_external_call_waits_on() {
    let server = Server::start().await;
    let temporal = server.connect().await;
    let (notes, _worker) = serve(&temporal, lab::agent());
    let plan = json!([[["pay", { "cents": 1 }], ["locate", {}]]]).to_string();
    let run = temporal.start(LAB, "a", &(), plan).approval_timeout(Duration::from_secs(3));
    let run = run.await.unwrap();
    let calls = pause(&run).await;
    assert!(matches!(run.status().await.unwrap(), Status::Paused { deadline: Some(_), .. }));

    crate::server::eventually("the denial", async || pause(&run).await.len() == 1).await;

    assert!(matches!(run.status().await.unwrap(), Status::Paused { deadline: None, .. }));
    refusal(run.decide(calls[0].id(), Decision::Approve).await);
    run.decide(calls[1].id(), Decision::result("Oslo")).await.unwrap();
    assert_eq!(statuses(&run.result().await.unwrap()), [Denied, Success]);
    assert_eq!(notes.count("pay"), 0);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs a Temporal server"]
async fn a_call_inside_an_agent_that_is_a_tool_is_decided_like_any_other() {
    let server = Server::start().await;
    let temporal = server.connect().await;
    let clerk = lab::agent().build().unwrap().as_tool("clerk", "Ask the clerk.");
    let (notes, _worker) = serve(&temporal, lab::agent().tool(clerk));
    let errand = json!([[["echo", { "number": 1 }]], [["pay", { "cents": 2 }]]]).to_string();
    let run = start(&temporal, "a", json!([[["clerk", { "prompt": errand }]]])).await;
    let calls = pause(&run).await;

    refusal(run.decide(calls[0].id(), Decision::Edit(json!({ "cents": 5000 }))).await);
    run.decide(calls[0].id(), Decision::Approve).await.unwrap();

    assert_eq!(statuses(&run.result().await.unwrap()), [Success]);
    assert_eq!(notes.all(), ["echo 1", "pay 2"]);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs a Temporal server"]
async fn a_message_reaches_the_next_step_once_or_is_handed_back() {
    let server = Server::start_with(&["limit.historyCount.suggestContinueAsNew=30"]).await;
    let temporal = server.connect().await;
    let (notes, _worker) = serve(&temporal, lab::agent());
    let plan = json!([[["meet", { "parties": 2 }]], [["pay", { "cents": 1 }]]]);
    let run = start(&temporal, "a", plan).await;

    notes.wait_for("meet", 1).await;
    run.send("In a call").await.unwrap();
    notes.add("meet");
    let waiting = pause(&run).await;
    run.send("In a pause").await.unwrap();
    run.decide(waiting[0].id(), Decision::Approve).await.unwrap();

    let result = run.result().await.unwrap();
    let texts = Vec::from_iter(result.messages().iter().skip(1).map(Message::text));
    assert_eq!(texts, ["", "", "In a call", "", "", "In a pause", "Done."]);
    assert!(run.histories().await.unwrap().len() > 1);
    let Err(Error::TooLate(late)) = run.send("After").await else { panic!("it was taken") };
    assert_eq!(Message::user(late.into_message()).text(), "After");
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs a Temporal server"]
async fn a_business_key_holds_across_activities_and_inner_runs() {
    let server = Server::start().await;
    let temporal = server.connect().await;
    let refunding =
        || lab::agent().tool(lab::pay::tool().name("refund").once(|_, args| args.cents));
    let clerk = refunding().build().unwrap().as_tool("clerk", "Ask the clerk.");
    let (notes, _worker) = serve(&temporal, refunding().tool(clerk));
    let refund = json!(["refund", { "cents": 5 }]);
    let delegated = json!(["clerk", { "prompt": json!([[refund]]).to_string() }]);
    let run = start(&temporal, "a", json!([[delegated, refund, delegated], [refund]])).await;

    run.decide(pause(&run).await[0].id(), Decision::Approve).await.unwrap();

    assert_eq!(statuses(&run.result().await.unwrap()), [Success; 4]);
    assert_eq!(notes.all(), ["pay 5"]);
}
