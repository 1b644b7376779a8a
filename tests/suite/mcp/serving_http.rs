//! Our server over streamable HTTP.

use agent_core::CancellationToken;
use agent_core::mcp::{McpEndpoint, McpErrorKind, McpServer, McpService, McpToolset};
use agent_core::prelude::*;
use axum::http::request::Parts;
use serde_json::json;
use tokio::io::{AsyncBufReadExt as _, AsyncWriteExt as _, BufReader};
use tokio::net::TcpStream;

use super::harness::{agent, call, calling, eventually, host, list, told};
use crate::support::{Log, assert_contains};

struct User(String);

/// Say who is calling.
#[tool]
async fn whoami(ctx: &RunContext<User>) -> String {
    ctx.deps().0.clone()
}

/// Close the shop.
#[plain_tool]
async fn close() -> &'static str {
    "closed"
}

/// Wait for ever, and note how that ends.
#[tool]
async fn wait(ctx: &RunContext<Log>) {
    let (log, token) = (ctx.deps().clone(), ctx.cancellation_token().clone());
    log.add("waiting");
    tokio::spawn(async move {
        token.cancelled().await;
        log.add("cancelled");
    });
    std::future::pending().await
}

async fn authenticate(request: Parts) -> Result<User, ToolError> {
    let header = request.headers.get("authorization").ok_or(ToolError::feedback("Sign in."))?;
    match header.to_str()? {
        "Bearer 1" => Ok(User("guest".into())),
        "Bearer 2" => Ok(User("admin".into())),
        "Bearer 3" => panic!("the user table is corrupt"),
        _ => Err(ToolError::new("no row in the user table")),
    }
}

async fn listen(service: McpService) -> String {
    let listener = service.listen(0).await.unwrap();
    let url = listener.url();
    tokio::spawn(listener.serve());
    url
}

/// The status line of the answer to a handshake with these headers, and the connection.
async fn greet(url: &str, headers: &str, padding: usize) -> (String, BufReader<TcpStream>) {
    let hello = json!({ "protocolVersion": "2025-06-18", "capabilities": {}, "clientInfo": { "name": " ".repeat(padding), "version": "1" } });
    let body =
        json!({ "jsonrpc": "2.0", "id": 1, "method": "initialize", "params": hello }).to_string();
    let request = format!(
        "POST /mcp HTTP/1.1\r\n{headers}\r\nConnection: close\r\nContent-Type: application/json\r\n\
         Accept: application/json, text/event-stream\r\nContent-Length: {}\r\n\r\n{body}",
        body.len()
    );
    let mut stream =
        BufReader::new(TcpStream::connect(url.split('/').nth(2).unwrap()).await.unwrap());
    stream.write_all(request.as_bytes()).await.unwrap();
    let mut status = String::new();
    stream.read_line(&mut status).await.unwrap();
    (status, stream)
}

#[tokio::test]
async fn deps_come_from_each_request_and_decide_what_it_sees() {
    let admins = tools![close]
        .instructions("Close at six.")
        .filtered(|ctx: RunContext<User>| ctx.deps().0 == "admin");
    let service =
        McpServer::new("shop", tools![whoami].combine(admins)).unwrap().http_with(authenticate);
    let url = host(axum::Router::new().route_service("/mcp", service)).await;
    let signed_in = |token| McpToolset::http("shop", McpEndpoint::new(&url).bearer_token(token));
    let (guest, admin) = (signed_in("1"), signed_in("2"));

    assert_eq!(list(&admin).await.names(), ["whoami", "close"]);
    assert_eq!(list(&guest).await.names(), ["whoami"]);
    assert_eq!(admin.server_instructions().await.unwrap().as_deref(), Some("Close at six."));
    assert_eq!(guest.server_instructions().await.unwrap(), None);
    assert_eq!(told(&call(&guest, "whoami", json!({})).await), "guest");
    assert_eq!(told(&call(&admin, "whoami", json!({})).await), "admin");
    assert_eq!(signed_in("9").connect().await.unwrap_err().kind(), McpErrorKind::Authentication);

    for (header, status, body) in [
        ("X: y", "401", "Sign in."),
        ("Authorization: Bearer 9", "401", ""),
        ("Authorization: Bearer 3", "500", ""),
    ] {
        let (line, mut rest) = greet(&url, &format!("Host: localhost\r\n{header}"), 0).await;
        assert_contains(line, &[status]);
        let mut text = String::new();
        tokio::io::AsyncReadExt::read_to_string(&mut rest, &mut text).await.unwrap();
        assert_eq!(text.split_once("\r\n\r\n").unwrap().1, body);
    }
}

#[tokio::test]
async fn a_right_that_is_withdrawn_is_gone_within_the_session() {
    let revoked = Log::default();
    let tools = tools![close].filtered(|ctx: RunContext<bool>| *ctx.deps());
    let still_allowed = revoked.clone();
    let service =
        McpServer::new("shop", tools).unwrap().http_with(move |_| still_allowed.is_empty());
    let server = McpToolset::http("shop", listen(service).await);

    assert_eq!(told(&call(&server, "close", json!({})).await), "closed");
    revoked.add("now");
    assert_contains(told(&call(&server, "close", json!({})).await), &["`shop`", "Unknown tool"]);
}

#[tokio::test]
async fn host_origin_and_size_are_checked() {
    let service =
        || McpServer::new("shop", tools![close]).unwrap().max_message_bytes(1000).http(());
    let strict = listen(service()).await;
    let open =
        listen(service().allow_host("mcp.example").allow_origin("https://app.example/")).await;
    assert!(strict.starts_with("http://127.0.0.1:"));

    for (headers, statuses) in [
        ("Host: localhost:8000", ["200", "200"]),
        ("Host: [::1]:8000\r\nOrigin: http://localhost:5173", ["200", "200"]),
        ("Host: mcp.example", ["403", "200"]),
        ("Host: other.example", ["403", "403"]),
        ("Host: localhost\r\nOrigin: https://app.example", ["403", "200"]),
        ("Host: localhost\r\nOrigin: https://app.example:8443", ["403", "403"]),
        ("Host: localhost\r\nOrigin: http://localhost.other.example", ["403", "403"]),
        ("Host: localhost\r\nOrigin: null", ["403", "403"]),
    ] {
        for (url, status) in [&strict, &open].into_iter().zip(statuses) {
            assert!(greet(url, headers, 0).await.0.contains(status), "{headers} is not {status}");
        }
    }
    assert_contains(greet(&strict, "Host: localhost", 1000).await.0, &["413"]);
}

#[tokio::test]
async fn a_cancelled_run_cancels_the_served_tool() {
    let log = Log::default();
    let service = McpServer::new("shop", tools![wait]).unwrap().http(log.clone());
    let agent = agent(&calling("wait", json!({})), McpToolset::http("shop", listen(service).await));
    tokio::select! {
        ended = agent.run("Go.").outcome() => panic!("{ended:?}"),
        () = eventually("the tool runs", || !log.is_empty()) => {}
    }
    eventually("the tool is cancelled", || log.entries() == ["waiting", "cancelled"]).await;
}

#[tokio::test]
async fn shutting_down_ends_calls_and_open_streams() {
    let (log, stop) = (Log::default(), CancellationToken::new());
    let service = McpServer::new("shop", tools![wait]).unwrap().http(log.clone());
    let listener = service.cancel_on(stop.clone()).listen(0).await.unwrap();
    let server = McpToolset::http("shop", listener.url()).optional();
    let shut_down = async {
        eventually("the tool runs", || !log.is_empty()).await;
        stop.cancel();
    };
    let (served, failed, ()) =
        tokio::join!(listener.serve(), call(&server, "wait", json!({})), shut_down);

    served.unwrap();
    assert!(failed.result().unwrap().is_error());
    eventually("the tool is cancelled", || log.entries() == ["waiting", "cancelled"]).await;
}

#[tokio::test]
async fn no_deps_are_made_for_a_foreign_host_or_origin() {
    let log = Log::default();
    let made = log.clone();
    let server = McpServer::<bool>::new("shop", tools![close]).unwrap();
    let url = listen(server.http_with(move |_| {
        made.add("deps");
        true
    }))
    .await;

    for headers in ["Host: other.example", "Host: localhost\r\nOrigin: https://other.example"] {
        assert_contains(greet(&url, headers, 0).await.0, &["403"]);
    }
    assert!(log.is_empty());
    assert_contains(greet(&url, "Host: localhost", 0).await.0, &["200"]);
    assert_eq!(log.entries(), ["deps"]);
}
