//! The server that `tests/interop/run ui` has the real client talk to: a chat without a store, and
//! two replicas of a stored one.

use agent_core::message::{Content, Part, Reasoning, Role};
use agent_core::model::{ModelError, ModelErrorKind, ModelRequest, ModelResponse};
use agent_core::prelude::*;
use agent_core::testing::{FnModel, call};
use agent_core::ui::{Chat, ChatError};
use agent_store::{Runs, Store};
use axum::Router;
use axum::extract::{Path, Request};
use axum::http::{HeaderMap, StatusCode};
use axum::response::IntoResponse as _;
use axum::routing::{get, post};
use serde_json::{Value, json};
use tokio::net::TcpSocket;

use super::media::screenshot;
use super::streams::report;
use crate::support::{Log, cancel_after, pay, told, tool_giving, work};

/// Makes the calls that a message lists as JSON, and then says what it was told of all calls.
pub fn obey(request: ModelRequest) -> Result<ModelResponse, ModelError> {
    let last = request.messages().last().unwrap();
    if last.role() == Role::Tool || last.text() == "recall" {
        return Ok(ModelResponse::from_text(json!(told(request.messages())).to_string()));
    }
    if last.text() == "count" {
        let given = request.messages().iter().flat_map(|message| {
            message.results().iter().flat_map(|it| it.content()).chain(message.content())
        });
        let files = given.filter(|it| matches!(it, Content::Binary(_))).count();
        return Ok(ModelResponse::from_text(files.to_string()));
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

fn agent() -> Agent<Log> {
    let gated = || pay::tool().approval_required();
    let inner = Agent::builder(FnModel::new(obey)).tool(gated()).build().unwrap();
    let locate = || Tool::external::<Value>("locate", "Find the user.");
    let agent = Agent::builder(FnModel::new(obey))
        .tools(tools![work, report, screenshot])
        .tool(gated())
        .tool(gated().name("pay_in_turn").sequential())
        .tool(pay::tool().name("forbidden").approval(|_, _| Approval::deny()))
        .tool(tool_giving("broken", || Err(ToolError::new("SECRET"))))
        .tool(gated().name("pay_after_review"))
        .tool(work::tool().name("work_if_allowed").approval_required())
        .tool(locate())
        .tool(locate().name("locate_if_allowed").approval_required())
        .tool(inner.as_tool("helper", "Helps."));
    agent.build().unwrap()
}

fn user(headers: &HeaderMap) -> &str {
    headers.get("user").map_or("ada", |it| it.to_str().unwrap())
}

async fn replica(url: &str, log: Log) -> Router {
    let make_deps = move |()| std::future::ready(anyhow::Ok(log.clone()));
    let runs = Runs::new(Store::open(url).await.unwrap(), "chat", agent(), make_deps);
    let chat = agent_store::ui::Chat::new(runs.clone())
        .user_decides(|call| call.name() != "pay_after_review")
        .message_metadata(|run| json!({ "steps": run.steps().len() }));
    let [answering, loading, resuming, stopping] = [(); 4].map(|()| chat.clone());
    let answer = async move |headers: HeaderMap, request: Request| {
        answering.respond(answering.receive(request).await?, user(&headers), &()).await
    };
    let load = async move |headers: HeaderMap, Path(id): Path<String>| {
        loading.load(user(&headers), &id).await.map(|messages| json!(messages).to_string())
    };
    let resume = async move |headers: HeaderMap, Path(id): Path<String>| {
        let stream = resuming.resume(user(&headers), &id).await?;
        Ok::<_, ChatError>(stream.ok_or(StatusCode::NO_CONTENT).into_response())
    };
    let stop = async move |headers: HeaderMap, Path(id): Path<String>| {
        stopping.stop(user(&headers), &id).await
    };
    let review = async move || {
        let page = runs.decided().limit(1).await.unwrap();
        let mut waiting = runs.waiting().await.unwrap().into_iter();
        if let Some(it) = waiting.find(|it| it.call().name() == "pay_after_review") {
            let decide = runs.handle(it.run_id()).decide(it.call().id(), Decision::Approve);
            decide.by("staff").await.unwrap();
        }
        json!(page.items().first().map(|it| it.decided_by())).to_string()
    };
    Router::new()
        .route("/chat", post(answer))
        .route("/chat/{id}", get(load))
        .route("/chat/{id}/stream", get(resume))
        .route("/chat/{id}/stop", post(stop))
        .route("/review", post(review))
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs the `ai` package: tests/interop/run ui"]
async fn the_real_client_is_served() {
    let (log, folder) = (Log::default(), tempfile::tempdir().unwrap());
    let url = format!("sqlite:{}", folder.path().join("runs.db").display());
    let (chat, deps, entries) = (Chat::new(agent()), log.clone(), log.clone());
    let answer = async move |request: Request| {
        let request = chat.receive(request).await?;
        let deadline = request.field("deadline").map(|it| cancel_after(it.parse().unwrap()));
        chat.respond_with(request, deps, |run| run.cancel_on(deadline.unwrap_or_default())).await
    };
    let tasks = async || tokio::runtime::Handle::current().metrics().num_alive_tasks().to_string();
    let routes = Router::new()
        .route("/chat", post(answer))
        .route("/log", get(async move || json!(entries.entries()).to_string()))
        .route("/tasks", get(tasks))
        .nest("/one", replica(&url, log.clone()).await)
        .nest("/two", replica(&url, log).await);
    let socket = TcpSocket::new_v4().unwrap();
    socket.bind(([127, 0, 0, 1], 0).into()).unwrap();
    let listener = socket.listen(2048).unwrap();
    let address = listener.local_addr().unwrap();
    tokio::spawn(axum::serve(listener, routes).into_future());

    let mut node = tokio::process::Command::new("node");
    node.args(["--test", "--test-reporter=spec", &std::env::var("UI_CLIENT_TEST").unwrap()])
        .env("SERVER", format!("http://{address}"))
        .env("SERVER_PID", std::process::id().to_string());
    assert!(node.status().await.unwrap().success());
}

/// The size of a process says little, since the allocator keeps what is freed. This counts bytes.
#[test]
#[ignore = "measures memory: tests/interop/run ui"]
fn a_thousand_chats_give_their_memory_back() {
    let mut runtime = tokio::runtime::Builder::new_current_thread();
    let runtime = runtime.enable_time().start_paused(true).build().unwrap();
    let (chat, mut stalled) = (Chat::new(agent()), Vec::with_capacity(50));
    let message = super::browser::user(r#"[["work", {"label": "a", "ms": 2000}]]"#);
    let heap = allocation_counter::measure(|| {
        runtime.block_on(async {
            for number in 0..1000 {
                let body = json!({ "id": number.to_string(), "messages": [message] }).to_string();
                let request = chat.read(body.as_bytes()).unwrap();
                let mut stream = chat.respond(request, Log::default()).await.unwrap();
                match number % 20 {
                    0 => stalled.push(stream),
                    1 => drop(tokio::spawn(async move { stream.next().await })),
                    _ => drop(tokio::spawn(futures_util::StreamExt::count(stream))),
                }
            }
            tokio::time::sleep(std::time::Duration::from_secs(120)).await;
        });
    });
    println!("{} bytes at the peak, and {} afterwards", heap.bytes_max, heap.bytes_current);
    assert_eq!(runtime.metrics().num_alive_tasks(), 0);
    assert!(heap.bytes_current < 1 << 20);
}
