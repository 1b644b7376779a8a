//! An agent whose model does what its prompt says, with a tool for each kind of trouble.

use std::sync::{Arc, Mutex};

use agent_core::agent::AgentBuilder;
use agent_core::message::{ResultStatus, Role};
use agent_core::model::ModelResponse;
use agent_core::prelude::*;
use agent_core::run::PendingCall;
use agent_core::testing::{FnModel, call};
use agent_temporal::{AgentId, Error, RunHandle, Temporal};
use serde_json::{Value, json};

use crate::server::eventually;

pub const LAB: AgentId = AgentId::new("lab");
pub const SECRET: &str = "the-key-in-the-deps";

/// What the tools did.
#[derive(Clone)]
pub struct Notes {
    lines: Arc<Mutex<Vec<String>>>,
    key: &'static str,
}

impl Notes {
    pub fn new() -> Self {
        Self { lines: Arc::default(), key: SECRET }
    }

    pub fn add(&self, line: impl Into<String>) {
        self.lines.lock().unwrap().push(line.into());
    }

    pub fn all(&self) -> Vec<String> {
        self.lines.lock().unwrap().clone()
    }

    pub fn count(&self, start: &str) -> usize {
        self.all().iter().filter(|line| line.starts_with(start)).count()
    }

    pub async fn wait_for(&self, start: &str, count: usize) {
        eventually(start, || std::future::ready(self.count(start) >= count)).await;
    }
}

/// Repeat a number.
#[tool]
pub async fn echo(ctx: &RunContext<Notes>, number: u64) -> u64 {
    ctx.deps().add(format!("echo {number}"));
    number
}

/// Pay.
#[tool(approval)]
pub async fn pay(ctx: &RunContext<Notes>, #[schemars(range(max = 1000))] cents: u32) -> String {
    ctx.deps().add(format!("pay {cents}"));
    format!("paid, with a key of {} bytes", ctx.deps().key.len())
}

/// Return when `parties` calls are here at once.
#[tool]
async fn meet(ctx: &RunContext<Notes>, parties: usize) {
    ctx.deps().add("meet");
    ctx.deps().wait_for("meet", parties).await;
}

/// Never return.
#[tool]
async fn hang(ctx: &RunContext<Notes>) {
    let (notes, cancelled) = (ctx.deps().clone(), ctx.cancellation_token().clone());
    notes.add("hang");
    tokio::spawn(async move {
        cancelled.cancelled().await;
        notes.add("cancelled");
    });
    std::future::pending().await
}

/// Return only when called a second time.
#[tool(idempotent)]
async fn second_time(ctx: &RunContext<Notes>) {
    ctx.deps().add(format!("second_time {}", ctx.idempotency_key().unwrap()));
    if ctx.deps().count("second_time") == 1 {
        std::future::pending::<()>().await;
    }
}

/// Fail.
#[tool(max_retries = 2)]
async fn flaky(ctx: &RunContext<Notes>) -> anyhow::Result<()> {
    ctx.deps().add("flaky");
    anyhow::bail!("it is down")
}

/// Return a lot of text.
#[tool]
async fn bulk(ctx: &RunContext<Notes>, bytes: usize, random: bool) -> String {
    ctx.deps().add("bulk");
    let mut rng = fastrand::Rng::with_seed(ctx.step() as u64);
    (0..bytes).map(|_| if random { rng.alphanumeric() } else { 'x' }).collect()
}

/// The prompt is a list of steps, each a list of `[tool, arguments]`. Then comes "Done."
pub fn obedient() -> FnModel {
    FnModel::new(|request| {
        let messages = request.messages();
        let plan: Vec<Vec<(String, Value)>> = serde_json::from_str(&messages[0].text()).unwrap();
        let step = messages.iter().filter(|message| message.role() == Role::Assistant).count();
        plan.get(step).map_or(ModelResponse::from_text("Done."), |calls| {
            ModelResponse::new(calls.iter().map(|(tool, arguments)| call(tool, arguments.clone())))
        })
    })
}

pub fn agent() -> AgentBuilder<Notes> {
    let locate =
        Tool::external_from_schema("locate", "Find the user.", json!({ "type": "object" }));
    Agent::builder(obedient())
        .tools(tools![echo, pay, meet, hang, second_time, flaky, bulk])
        .tool(locate.unwrap())
        .max_steps(1000)
}

/// A worker, which dies without a word when this is dropped.
pub struct Working(tokio::task::JoinHandle<Result<(), Error>>);

impl Drop for Working {
    fn drop(&mut self) {
        self.0.abort();
    }
}

pub fn spawn(worker: agent_temporal::Worker) -> Working {
    Working(tokio::spawn(worker.run()))
}

pub fn worker(
    temporal: &Temporal,
    agent: AgentBuilder<Notes>,
    notes: &Notes,
) -> agent_temporal::Worker {
    let notes = notes.clone();
    let make_deps = move |()| std::future::ready(anyhow::Ok(notes.clone()));
    temporal.worker().register(LAB, agent.build().unwrap(), make_deps)
}

pub fn serve(temporal: &Temporal, agent: AgentBuilder<Notes>) -> (Notes, Working) {
    let notes = Notes::new();
    let working = spawn(worker(temporal, agent, &notes));
    (notes, working)
}

pub async fn start(temporal: &Temporal, id: &str, plan: Value) -> RunHandle {
    temporal.start(LAB, id, &(), plan.to_string()).await.unwrap()
}

pub async fn pause<O>(run: &RunHandle<O>) -> Vec<PendingCall> {
    run.next_pause().await.unwrap().expect("the run pauses")
}

pub async fn failure(run: &RunHandle) -> RunError {
    match run.result().await {
        Err(Error::Run(error)) => error,
        other => panic!("{other:?}"),
    }
}

pub fn statuses(result: &RunResult) -> Vec<ResultStatus> {
    result.calls().map(|call| call.status().unwrap()).collect()
}
