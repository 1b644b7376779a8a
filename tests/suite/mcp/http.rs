//! Our client over streamable HTTP.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use agent_core::mcp::{McpEndpoint, McpErrorKind, McpToolset};
use axum::Router;
use axum::http::StatusCode;
use axum::response::{Html, Redirect};
use axum::routing::post;
use serde_json::json;

use super::fake::{Fake, tool};
use super::harness::{agent, call, calling, host, list, mcp_error, told};
use crate::support::assert_contains;

#[tokio::test]
async fn headers_and_the_token_go_with_every_request() {
    let fake = Fake::standard();
    let hosted = fake.http().await;
    let endpoint = McpEndpoint::new(&hosted.url).header("X-Team", "blue").bearer_token("sk-1\n");
    call(&McpToolset::http("remote", endpoint), "echo", json!({})).await;

    let seen = &hosted.state.lock().unwrap().headers;
    assert_eq!(seen.len(), 4);
    assert!(seen.iter().all(|it| it["x-team"] == "blue" && it["authorization"] == "Bearer sk-1"));
}

#[tokio::test]
async fn a_restarted_server_is_initialized_again_and_the_call_sent_once_more() {
    let fake = Fake::with_tools(&["echo"]);
    let hosted = fake.http().await;
    let server = McpToolset::http("remote", hosted.url.as_str());
    server.connect().await.unwrap();
    fake.rewrite(json!({ "pages": [[tool("echo"), tool("new")]] }));
    hosted.restart();

    let model = calling("echo", json!({ "n": 1 }));
    let agent = agent(&model, server.clone());
    let (first, second) =
        tokio::join!(agent.run("Go.").into_future(), call(&server, "echo", json!({ "n": 2 })));
    assert_eq!(told(first.unwrap().calls().next().unwrap()), r#"echo got {"n":1}"#);
    assert_eq!(told(&second), r#"echo got {"n":2}"#);
    assert_eq!(model.requests()[1].tool_names(), ["echo", "new"]);
    assert_eq!((fake.received("initialize").len(), fake.received("tools/call").len()), (2, 2));

    hosted.restart();
    server.invalidate();
    assert_eq!(list(&server).await.names(), ["echo", "new"]);
}

#[tokio::test]
async fn a_call_is_sent_again_only_once() {
    let fake = Fake::standard();
    let hosted = fake.http().await;
    hosted.state.lock().unwrap().forgetful = true;
    let failed = call(&McpToolset::http("remote", hosted.url.as_str()), "echo", json!({})).await;
    assert_contains(told(&failed), &["`remote`", "404"]);
    // The third is for the step after the call.
    assert_eq!(fake.received("initialize").len(), 3);
}

#[tokio::test]
async fn an_error_without_an_id_fails_its_call_and_the_session_is_renewed() {
    let fake = Fake::standard();
    let server = McpToolset::http("remote", fake.http().await.url);
    assert_contains(told(&call(&server, "raw", json!({})).await), &["No valid session"]);
    assert_eq!(fake.received("initialize").len(), 2);
}

#[tokio::test]
async fn a_stream_that_ends_without_an_answer_fails_its_call() {
    let fake = Fake::standard();
    let server = McpToolset::http("remote", fake.http().await.url);
    assert_eq!(mcp_error(&call(&server, "die", json!({})).await).kind(), McpErrorKind::Connection);
    assert_eq!(told(&call(&server, "echo", json!({})).await), "echo got {}");
}

#[tokio::test]
async fn a_server_of_the_newest_revision_alone_is_discovered() {
    let fake = Fake::new(json!({ "pages": [[tool("echo")]], "modern": true }));
    let hosted = fake.http().await;
    let server = McpToolset::http("remote", hosted.url.as_str());
    assert_eq!(told(&call(&server, "echo", json!({})).await), "echo got {}");
    let seen = hosted.state.lock().unwrap().headers.pop().unwrap();
    assert_eq!(seen["mcp-protocol-version"], "2026-07-28");
}

#[tokio::test]
async fn what_is_no_mcp_server_gives_an_error_without_secrets() {
    let app = Router::new()
        .route("/mcp/page", post(Html("<html>")))
        .route("/mcp/locked", post(StatusCode::UNAUTHORIZED))
        .route(
            "/mcp/rude",
            post((StatusCode::BAD_REQUEST, "sk-in-header and sk-in-query are wrong")),
        )
        .route("/mcp/broken", post(StatusCode::BAD_GATEWAY));
    let url = host(app).await;
    // The socket keeps the port ours, and does not listen on it.
    let socket = tokio::net::TcpSocket::new_v4().unwrap();
    socket.bind("127.0.0.1:0".parse().unwrap()).unwrap();
    let closed = format!("http://{}", socket.local_addr().unwrap());

    for (url, kind, expected) in [
        (format!("{url}/page"), McpErrorKind::Protocol, "text/html"),
        (format!("{url}/nowhere"), McpErrorKind::Protocol, "404"),
        (format!("{url}/locked"), McpErrorKind::Authentication, "`Authorization`"),
        (format!("{url}/rude"), McpErrorKind::Protocol, "${Authorization} and ${key} are wrong"),
        (format!("{url}/broken"), McpErrorKind::Protocol, "502"),
        (
            format!("{closed}/sk-in-path"),
            McpErrorKind::Connection,
            &*format!("reached at {closed}:"),
        ),
        ("localhost:1/mcp".into(), McpErrorKind::Configuration, "`http://`"),
    ] {
        let endpoint =
            McpEndpoint::new(format!("{url}?key=sk-in-query")).bearer_token("sk-in-header");
        let server = McpToolset::http("remote", endpoint);
        let error = server.connect().await.unwrap_err();
        assert_eq!(error.kind(), kind, "{error}");
        assert_contains(&error, &["`remote`", expected]);
        assert!(!format!("{error} {error:?} {server:?}").contains("sk-"), "{error}");
    }
}

#[tokio::test]
async fn a_redirect_never_takes_the_headers_to_another_origin() {
    let visits = Arc::new(AtomicUsize::new(0));
    let counted = visits.clone();
    let count = move || async move { counted.fetch_add(1, Ordering::SeqCst).to_string() };
    let other = host(Router::new().route("/mcp", post(count))).await;
    let app = Router::new()
        .route("/mcp", post(async || Redirect::temporary("/mcp/")))
        .route("/mcp/", post(async move || Redirect::permanent(&other)));

    let error = McpToolset::http("moved", host(app).await).connect().await.unwrap_err();
    assert_contains(error, &["308"]);
    assert_eq!(visits.load(Ordering::SeqCst), 0);
}
