//! The adapter for axum, over real connections.

use std::net::SocketAddr;
use std::time::Duration;

use agent_core::message::{Part, Reasoning, Role};
use agent_core::model::{ModelError, ModelErrorKind, ModelRequest, ModelResponse};
use agent_core::prelude::*;
use agent_core::testing::{FnModel, ScriptedModel, call};
use agent_core::ui::Chat;
use axum::Router;
use axum::extract::Request;
use axum::routing::{get, post};
use serde_json::{Value, json};
use tokio::io::{AsyncReadExt as _, AsyncWriteExt as _};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::mpsc;

use super::browser::user;
use super::streams::report;
use crate::support::{Log, assert_contains, builder, pay, told, tool_giving, work};

async fn serve(chat: Chat<Log>) -> SocketAddr {
    let log = Log::default();
    let entries = log.clone();
    let answer =
        async move |request: Request| chat.respond(chat.receive(request).await?, log).await;
    let routes = Router::new()
        .route("/chat", post(answer))
        .route("/log", get(async move || json!(entries.entries()).to_string()));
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
async fn a_closed_connection_cancels_the_run() {
    let (started, mut tokens) = mpsc::unbounded_channel();
    let hang = Tool::new("hang", "Never ends.", move |ctx: RunContext<Log>, _: Value| {
        started.send(ctx.cancellation_token().clone()).unwrap();
        std::future::pending::<Result<(), ToolError>>()
    });
    let agent = builder(&ScriptedModel::new().call("hang", "{}")).tool(hang).build().unwrap();
    let (address, body) = (serve(Chat::new(agent)).await, greeting());

    let connection = send(address, "application/json", body.len(), &body).await;
    let token = tokens.recv().await.unwrap();
    assert!(!token.is_cancelled());
    drop(connection);
    tokio::time::timeout(Duration::from_secs(60), token.cancelled()).await.unwrap();
}

/// Makes the calls that a message lists as JSON, and then says what it was told of all calls.
fn obey(request: ModelRequest) -> Result<ModelResponse, ModelError> {
    let last = request.messages().last().unwrap();
    if last.role() == Role::Tool || last.text() == "recall" {
        return Ok(ModelResponse::from_text(json!(told(request.messages())).to_string()));
    }
    match serde_json::from_str::<Vec<(String, Value)>>(&last.text()) {
        Ok(calls) => Ok(ModelResponse::new(calls.iter().map(|(name, args)| call(name, args)))),
        Err(_) if last.text() == "fail" => Err(ModelError::new(ModelErrorKind::Server, "SECRET")),
        Err(_) => {
            let answer = Part::text(format!("You said: {}", last.text()));
            Ok(ModelResponse::new([Part::Reasoning(Reasoning::new("Let me think.")), answer]))
        }
    }
}

#[tokio::test]
#[ignore = "needs the `ai` package: tests/interop/run ui"]
async fn the_real_client_is_served() {
    let gated = || pay::tool().approval_required();
    let inner = Agent::builder(FnModel::new(obey)).tool(gated()).build().unwrap();
    let locate = || Tool::external::<Value>("locate", "Find the user.");
    let agent = Agent::builder(FnModel::new(obey))
        .tools(tools![work, report])
        .tool(gated())
        .tool(gated().name("pay_in_turn").sequential())
        .tool(pay::tool().name("forbidden").approval(|_, _| Approval::deny()))
        .tool(tool_giving("broken", || Err(ToolError::new("SECRET"))))
        .tool(locate())
        .tool(locate().name("locate_if_allowed").approval_required())
        .tool(inner.as_tool("helper", "Helps."));
    let address = serve(Chat::new(agent.build().unwrap())).await;

    let script = std::env::var("UI_CLIENT_TEST").unwrap();
    let mut node = tokio::process::Command::new("node");
    node.args(["--test", "--test-reporter=spec", &script])
        .env("SERVER", format!("http://{address}"));
    assert!(node.status().await.unwrap().success());
}
