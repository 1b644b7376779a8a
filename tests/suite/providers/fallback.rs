use std::time::Duration;

use agent_core::model::{Model, ModelErrorKind};
use agent_core::provider::Fallback;

use super::samples::*;
use super::server::{Answer, Said, Server};

async fn pair(first: Answer, second: Answer) -> (Fallback, [Server; 2]) {
    let servers = [Server::start([first]).await, Server::start([second]).await];
    (Fallback::new(model(CHAT, &servers[0])).or(model(ANTHROPIC, &servers[1])), servers)
}

#[tokio::test]
async fn the_next_model_answers_and_the_failure_is_a_warning() {
    let (fallback, _servers) = pair(Answer::new(503, "Down."), saying(ANTHROPIC, "Fine.")).await;
    let mut said = Said::default();
    let response = fallback.stream(&hello(), &mut said).await.unwrap();
    assert_eq!((&*said.text, response.model()), ("Fine.", Some("claude-sonnet-4-6")));
    assert_has(&response.warnings()[0], "gpt-4.1");
    assert_has(&response.warnings()[0], "Down.");
}

#[tokio::test]
async fn later_models_are_not_asked_when_the_first_answers() {
    let (fallback, servers) = pair(saying(CHAT, "Fine."), saying(ANTHROPIC, "Unheard.")).await;
    assert!(fallback.request(&hello()).await.unwrap().warnings().is_empty());
    assert!(servers[1].received().is_empty());
}

#[tokio::test]
async fn when_all_fail_the_last_error_names_every_cause() {
    let (fallback, _servers) = pair(Answer::new(503, "Down."), Answer::new(429, "Full.")).await;
    let error = fallback.request(&hello()).await.unwrap_err();
    assert_eq!((error.kind(), error.status()), (ModelErrorKind::RateLimit, Some(429)));
    assert_has(&error, "Down.");
    assert_has(&error, "Full.");
}

#[tokio::test]
async fn streamed_output_or_the_condition_stops_the_fall() {
    let (fallback, servers) =
        pair(streaming(&events(CHAT, "f")[..2]), saying(ANTHROPIC, "Unheard.")).await;
    fallback.stream(&hello(), &mut Said::default()).await.unwrap_err();
    let fallback = fallback.when(|error| error.kind() == ModelErrorKind::RateLimit);
    fallback.request(&hello()).await.unwrap_err();
    assert!(servers[1].received().is_empty());
}

#[tokio::test(start_paused = true)]
async fn a_model_that_has_just_failed_is_passed_over_and_tried_again_later() {
    pace_the_clock();
    let first = Server::start([Answer::new(503, "Down."), saying(CHAT, "First.")]).await;
    let second = Server::start([saying(ANTHROPIC, "Second.")]).await;
    let fallback = Fallback::new(model(CHAT, &first)).or(model(ANTHROPIC, &second));
    let request = hello();
    fallback.request(&request).await.unwrap();

    let response = fallback.clone().request(&request).await.unwrap();
    assert_eq!((&*response.text(), first.received().len()), ("Second.", 1));
    assert_has(&response.warnings()[0], "passed over");

    tokio::time::sleep(Duration::from_secs(30)).await;
    let (probe, other) = tokio::join!(fallback.request(&request), fallback.request(&request));
    assert_eq!([probe.unwrap().text(), other.unwrap().text()], ["First.", "Second."]);
    assert_eq!(fallback.request(&request).await.unwrap().text(), "First.");
}

#[tokio::test]
async fn a_model_that_was_passed_over_is_the_last_resort() {
    let first = Server::start([Answer::new(503, "Down."), saying(CHAT, "First.")]).await;
    let second = Server::start([saying(ANTHROPIC, "Second."), Answer::new(503, "Down.")]).await;
    let fallback = Fallback::new(model(CHAT, &first)).or(model(ANTHROPIC, &second));
    for expected in ["Second.", "First."] {
        assert_eq!(fallback.request(&hello()).await.unwrap().text(), expected);
    }
}

#[tokio::test]
async fn a_bad_request_or_a_cool_down_of_zero_passes_over_nothing() {
    for (status, cool_down) in [(400, 30), (503, 0)] {
        let (fallback, servers) =
            pair(Answer::new(status, "No."), saying(ANTHROPIC, "Fine.")).await;
        let fallback = fallback.cool_down(Duration::from_secs(cool_down));
        for _ in 0..2 {
            fallback.request(&hello()).await.unwrap();
        }
        assert_eq!(servers[0].received().len(), 2);
    }
}
