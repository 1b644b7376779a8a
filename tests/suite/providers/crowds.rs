//! Many requests on one key: shared limits, and the cool-down after a 429.

use std::collections::HashSet;
use std::sync::Mutex;
use std::time::Duration;

use agent_core::model::{Model, ModelError, ModelErrorKind, ModelRequest};
use agent_core::prelude::*;
use agent_core::provider::HttpModel;
use futures_util::future::join_all;
use serde_json::json;
use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep};

use super::samples::*;
use super::server::{Answer, Ending, Received, Server};

const SECOND: Duration = Duration::from_secs(1);

fn refusal() -> Answer {
    Answer::new(429, json!({ "error": { "message": "Slow down." } }))
}

/// A server that admits `most` requests in each `window`.
async fn rationed(most: usize, window: Duration, refusal: Answer) -> Server {
    let current = Mutex::new((Instant::now(), 0));
    Server::answering(move |_, _| {
        let (began, count) = &mut *current.lock().unwrap();
        if began.elapsed() >= window {
            (*began, *count) = (Instant::now(), 0);
        }
        *count += 1;
        if *count <= most { saying(CHAT, "Fine.") } else { refusal.clone() }
    })
    .await
}

/// Starts a request that says `text`, and lets it get as far as it can.
async fn send(model: &HttpModel, text: &str) -> JoinHandle<Result<(), ModelError>> {
    let (model, request) = (model.clone(), ModelRequest::new(vec![Message::user(text)]));
    let task = tokio::spawn(async move { model.request(&request).await.map(drop) });
    sleep(SECOND / 20).await;
    task
}

fn said(request: &Received) -> String {
    request.json()["messages"][0]["content"].as_str().unwrap().to_owned()
}

fn seconds(server: &Server) -> Vec<u64> {
    let received = server.received();
    received
        .iter()
        .map(|request| (request.at - received[0].at).as_secs_f64().round() as u64)
        .collect()
}

#[tokio::test(start_paused = true)]
async fn a_thousand_runs_finish_with_few_wasted_requests() {
    pace_the_clock();
    for refusal in [refusal().header("retry-after", "2"), refusal()] {
        let server = rationed(100, 2 * SECOND, refusal).await;
        let model =
            agent_core::provider::from_name(CHAT).unwrap().base_url(&server.url).api_key(KEY);
        let agent: Agent = Agent::builder(model).build().unwrap();
        let began = Instant::now();

        let runs = (0..1000).map(|_| tokio::spawn(agent.run("Hello").into_future()));
        for run in join_all(runs).await {
            assert_eq!(run.unwrap().unwrap().output(), "Fine.");
        }

        let requests = server.received().len();
        println!("{requests} requests in {:.0?}", began.elapsed());
        assert!(requests <= 1500 && began.elapsed() < 60 * SECOND, "{requests}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_crowd_outlasts_a_quota_by_the_minute_that_names_no_delay() {
    pace_the_clock();
    let server = rationed(10, 60 * SECOND, refusal()).await;
    let (model, request) = (model(CHAT, &server).max_retries(2), hello());
    for answer in join_all((0..25).map(|_| model.request(&request))).await {
        answer.unwrap();
    }
}

#[tokio::test(start_paused = true)]
async fn clones_wait_out_a_cool_down_at_no_cost_and_other_keys_do_not() {
    pace_the_clock();
    let server = Server::start([refusal().header("retry-after", "5"), saying(CHAT, "Fine.")]).await;
    let model = model(CHAT, &server);
    model.request(&hello()).await.unwrap_err();

    model.clone().api_key("another-key").request(&hello()).await.unwrap();
    model.clone().header("api-key", "a-third-key").request(&hello()).await.unwrap();
    model.clone().header("x-team", "same key").request(&hello()).await.unwrap();

    assert_eq!(seconds(&server), [0, 0, 0, 5]);
}

#[tokio::test(start_paused = true)]
async fn requests_wait_in_order_and_a_cancelled_one_frees_its_place() {
    pace_the_clock();
    let server =
        Server::start([Answer::new(200, "").ending(Ending::Hang), saying(CHAT, "Fine.")]).await;
    let model = model(CHAT, &server).max_concurrent_requests(1);
    let mut tasks = Vec::new();
    for text in ["a", "b", "c", "d", "e"] {
        tasks.push(send(&model, text).await);
    }
    assert_eq!(server.received().len(), 1);

    for cancelled in [1, 3, 0] {
        tasks[cancelled].abort();
    }
    join_all(tasks).await;

    assert_eq!(Vec::from_iter(server.received().iter().map(said)), ["a", "c", "e"]);
}

#[tokio::test(start_paused = true)]
async fn a_server_that_admits_nothing_fails_all_in_bounded_time() {
    pace_the_clock();
    let server = Server::start([refusal().header("retry-after", "2")]).await;
    let model = model(CHAT, &server).max_retries(2).max_retry_delay(10 * SECOND);
    let (model, request, began) = (model.max_concurrent_requests(4), hello(), Instant::now());

    for answer in join_all((0..200).map(|_| model.request(&request))).await {
        assert_eq!(answer.unwrap_err().kind(), ModelErrorKind::RateLimit);
    }

    assert!(began.elapsed() < 20 * SECOND && server.received().len() < 30);
}

#[tokio::test(start_paused = true)]
async fn a_lone_request_is_refused_only_as_often_as_its_retries_allow() {
    pace_the_clock();
    let server = Server::start([refusal()]).await;
    model(CHAT, &server).max_retries(2).request(&hello()).await.unwrap_err();
    assert_eq!(server.received().len(), 3);
}

#[tokio::test(start_paused = true)]
async fn a_request_that_is_always_refused_takes_no_other_with_it() {
    pace_the_clock();
    let server =
        Server::answering(
            |_, request| {
                if said(request) == "huge" { refusal() } else { saying(CHAT, "Fine.") }
            },
        )
        .await;
    let model = model(CHAT, &server).max_retries(2);
    let huge = send(&model, "huge").await;

    let request = hello();
    for answer in join_all((0..50).map(|_| model.request(&request))).await {
        answer.unwrap();
    }
    assert_eq!(huge.await.unwrap().unwrap_err().status(), Some(429));
}

#[tokio::test(start_paused = true)]
async fn requests_a_minute_are_limited() {
    pace_the_clock();
    let server = Server::start([saying(CHAT, "Fine.")]).await;
    let (model, request) = (model(CHAT, &server).requests_per_minute(2), hello());
    join_all((0..5).map(|_| model.request(&request))).await;
    assert_eq!(seconds(&server), [0, 0, 60, 60, 120]);
}

#[tokio::test(start_paused = true)]
async fn tokens_a_minute_go_by_the_servers_count_and_a_huge_request_goes_alone() {
    pace_the_clock();
    let answer = json!({ "choices": [{ "message": { "content": "Fine." }, "finish_reason": "stop" }],
        "usage": { "prompt_tokens": 100, "completion_tokens": 400 } });
    let server = Server::start([Answer::new(200, answer)]).await;
    let model = model(CHAT, &server).tokens_per_minute(1000);
    for text in ["a", "b", "c", &"long ".repeat(2000)] {
        send(&model, text).await.await.unwrap().unwrap();
    }
    assert_eq!(seconds(&server), [0, 0, 60, 120]);
}

#[tokio::test]
async fn few_connections_are_kept_after_a_burst() {
    let server = Server::start([saying(CHAT, "Fine.")]).await;
    let (model, request) = (model(CHAT, &server), hello());
    for _ in 0..2 {
        join_all((0..100).map(|_| model.request(&request))).await;
        // A connection goes back to the pool a moment after its response has ended.
        sleep(SECOND / 5).await;
    }
    let received = server.received();
    let [first, second] = [&received[..100], &received[100..]]
        .map(|burst| HashSet::<_>::from_iter(burst.iter().map(|request| request.connection)));
    assert!(first.len() > 64);
    assert!((1..=64).contains(&first.intersection(&second).count()));
}
