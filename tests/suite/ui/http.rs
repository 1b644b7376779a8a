//! The adapter for axum, over real connections.

use std::net::SocketAddr;
use std::time::Duration;

use agent_core::prelude::*;
use agent_core::testing::ScriptedModel;
use agent_core::ui::Chat;
use axum::Router;
use axum::extract::Request;
use axum::routing::post;
use serde_json::{Value, json};
use tokio::io::{AsyncReadExt as _, AsyncWriteExt as _};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::mpsc;

use super::browser::user;
use crate::support::{Log, assert_contains, builder};

async fn serve(chat: Chat<Log>) -> SocketAddr {
    let log = Log::default();
    let answer =
        async move |request: Request| chat.respond(chat.receive(request).await?, log).await;
    let routes = Router::new().route("/chat", post(answer));
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap();
    tokio::spawn(axum::serve(listener, routes).into_future());
    address
}

async fn send(address: SocketAddr, media_type: &str, length: usize, body: &str) -> TcpStream {
    let mut connection = TcpStream::connect(address).await.unwrap();
    let request = format!(
        "POST /chat HTTP/1.1\r\nhost: test\r\nconnection: close\r\ncontent-type: {media_type}\r\n\
         content-length: {length}\r\n\r\n{body}"
    );
    connection.write_all(request.as_bytes()).await.unwrap();
    connection
}

async fn response(mut connection: TcpStream) -> String {
    let mut response = String::new();
    connection.read_to_string(&mut response).await.unwrap();
    response
}

fn greeting() -> String {
    json!({ "messages": [user("Hi")] }).to_string()
}

#[tokio::test]
async fn answers_json_within_the_limit_and_nothing_else() {
    let agent = builder(&ScriptedModel::new().reply("Hello.")).build().unwrap();
    let (address, body) = (serve(Chat::new(agent).max_request_bytes(100)).await, greeting());

    let form = response(send(address, "text/plain", body.len(), &body).await).await;
    assert_contains(form, &["415 Unsupported"]);
    let endless =
        response(send(address, "application/json", 1 << 40, &" ".repeat(101)).await).await;
    assert_contains(endless, &["413 Payload", "`max_request_bytes` is 100", "nosniff"]);
    let good = send(address, "Application/JSON; charset=utf-8", body.len(), &body).await;
    let parts = ["200 OK", "text/event-stream", "x-vercel-ai-ui-message-stream: v1", "Hello."];
    assert_contains(response(good).await, &parts);
}

#[tokio::test]
async fn a_call_finishes_after_its_connection_has_closed() {
    let (started, mut calls) = mpsc::unbounded_channel();
    let slow = Tool::new("slow", "Takes a while.", move |ctx: RunContext<Log>, _: Value| {
        let report = started.clone();
        async move {
            report.send(false).unwrap();
            tokio::time::sleep(Duration::from_millis(200)).await;
            report.send(ctx.cancellation_token().is_cancelled()).unwrap();
            Ok(())
        }
    });
    let agent = builder(&ScriptedModel::new().call("slow", "{}")).tool(slow).build().unwrap();
    let (address, body) = (serve(Chat::new(agent)).await, greeting());

    let connection = send(address, "application/json", body.len(), &body).await;
    calls.recv().await.unwrap();
    drop(connection);
    assert_eq!(tokio::time::timeout(Duration::from_secs(60), calls.recv()).await, Ok(Some(false)));
}
