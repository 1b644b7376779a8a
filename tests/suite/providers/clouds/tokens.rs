//! Tokens from a function, which any model takes.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use agent_core::model::{Model, ModelErrorKind};
use agent_core::provider::{AccessToken, Credentials};
use futures_util::future::join_all;
use tokio::time::{sleep, timeout};

use super::*;
use crate::providers::samples::*;

const MINUTE: Duration = Duration::from_secs(60);

/// Gives `secret-token-1` and so on, after a second and for an hour, unless that call `fails`.
fn counting(fails: fn(usize) -> bool) -> (Credentials, impl Fn() -> usize) {
    let count = Arc::<AtomicUsize>::default();
    let counter = count.clone();
    let credentials = Credentials::from_fn(move || {
        let number = counter.fetch_add(1, Ordering::Relaxed) + 1;
        async move {
            sleep(Duration::from_secs(1)).await;
            anyhow::ensure!(!fails(number), "the vault is sealed");
            Ok(AccessToken::new(format!("secret-token-{number}"), 60 * MINUTE))
        }
    });
    (credentials, move || count.load(Ordering::Relaxed))
}

fn last_token(server: &Server) -> String {
    server.last().headers["authorization"].replace("Bearer secret-token-", "")
}

#[tokio::test(start_paused = true)]
async fn every_protocol_sends_the_token_and_no_key() {
    pace_the_clock();
    let (credentials, fetched) = counting(|_| false);
    for name in ALL {
        let server = Server::start([saying(name, "Fine.")]).await;
        model(name, &server).credentials(credentials.clone()).request(&hello()).await.unwrap();
        assert_eq!(last_token(&server), "1");
        assert_lacks(format!("{:?}", server.last().headers), KEY);
    }
    assert_eq!(fetched(), 1);
}

#[tokio::test(start_paused = true)]
async fn a_token_is_renewed_once_for_many_requests_before_it_expires() {
    pace_the_clock();
    let server = Server::start([fine()]).await;
    let (credentials, fetched) = counting(|_| false);
    let (model, request) = (model(NOVA, &server).credentials(credentials), hello());
    for (minutes, expected) in [(0, 1), (50, 1), (7, 2), (120, 3)] {
        tokio::time::advance(minutes * MINUTE).await;
        for answer in join_all((0..20).map(|_| model.request(&request))).await {
            answer.unwrap();
        }
        assert_eq!((fetched(), last_token(&server)), (expected, expected.to_string()));
    }
}

#[tokio::test(start_paused = true)]
async fn a_failed_renewal_matters_only_once_the_token_has_expired() {
    pace_the_clock();
    let server = Server::start([fine()]).await;
    let (credentials, fetched) = counting(|number| matches!(number, 2 | 3));
    let (model, request) = (model(NOVA, &server).credentials(credentials), hello());
    for minutes in [0, 57, 0] {
        tokio::time::advance(minutes * MINUTE).await;
        model.request(&request).await.unwrap();
    }
    assert_eq!((fetched(), &*last_token(&server)), (2, "1"));

    tokio::time::advance(5 * MINUTE).await;
    for answer in join_all((0..20).map(|_| model.request(&request))).await {
        let error = answer.unwrap_err();
        assert_eq!(error.kind(), ModelErrorKind::Authentication);
        assert_has(error, "the vault is sealed");
    }
    model.request(&request).await.unwrap();
    assert_eq!(last_token(&server), "4");
}

#[tokio::test(start_paused = true)]
async fn a_refused_token_is_replaced_once_and_never_shown() {
    pace_the_clock();
    for last_bad in [1, usize::MAX] {
        let server = Server::answering(move |_, request| {
            let token = &request.headers["authorization"];
            if token.rsplit('-').next().unwrap().parse::<usize>().unwrap() > last_bad {
                return fine();
            }
            Answer::new(401, json!({ "message": format!("{token} is revoked") }))
        })
        .await;
        let (credentials, fetched) = counting(|_| false);
        let (model, request) = (model(NOVA, &server).credentials(credentials), hello());
        for answer in join_all((0..20).map(|_| model.request(&request))).await {
            assert_eq!(answer.is_ok(), last_bad == 1);
            assert_lacks(format!("{answer:?} {model:?}"), "secret-token");
        }
        assert_eq!((fetched(), server.received().len()), (2, 40));
    }
    assert_lacks(format!("{:?}", AccessToken::new("secret-token", MINUTE)), "secret-token");
}

#[tokio::test(start_paused = true)]
async fn a_renewal_outlasts_the_request_that_began_it() {
    pace_the_clock();
    let server = Server::start([fine()]).await;
    let (credentials, fetched) = counting(|_| false);
    let (model, request) = (model(NOVA, &server).credentials(credentials), hello());
    let impatient = timeout(Duration::from_millis(100), model.request(&request));
    let (first, second) = tokio::join!(impatient, model.request(&request));
    assert!(first.is_err() && second.is_ok());
    assert_eq!(fetched(), 1);
}

#[tokio::test(start_paused = true)]
async fn a_source_that_hangs_panics_or_gives_nonsense_is_an_error() {
    let server = Server::start([fine()]).await;
    let giving =
        |token| Credentials::from_fn(move || async move { Ok(AccessToken::new(token, MINUTE)) });
    let cases = [
        (Credentials::from_fn(std::future::pending), "gave nothing"),
        (Credentials::from_fn(|| async { panic!("no vault") }), "panicked"),
        (giving("secret\r\nx-admin: 1"), "line break"),
        (giving(" "), "empty"),
    ];
    for (credentials, problem) in cases {
        let error =
            model(NOVA, &server).credentials(credentials).request(&hello()).await.unwrap_err();
        assert_has(&error, problem);
        assert_lacks(&error, "secret");
    }
    assert!(server.received().is_empty());
}
