//! An agent that does what its prompt spells out, and what its tools do. The stored sample has calls
//! of these tools, so their parameters must stay as they are.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

use agent_core::agent::AgentBuilder;
use agent_core::message::Role;
use agent_core::model::{ModelRequest, ModelResponse};
use agent_core::prelude::*;
use agent_core::testing::{FnModel, call};
use agent_store::RunHandle;
use serde_json::json;
use tokio::sync::watch;

use crate::lab::{soon, until};

#[derive(Clone, Default)]
pub struct World(Arc<Shared>);

#[derive(Default)]
struct Shared {
    log: Mutex<Vec<String>>,
    is_open: watch::Sender<bool>,
    has_no_deps: AtomicBool,
    is_suspicious: AtomicBool,
}

impl World {
    pub fn deps(&self) -> anyhow::Result<Self> {
        anyhow::ensure!(!self.0.has_no_deps.load(Ordering::SeqCst), "the vault is shut");
        Ok(self.clone())
    }

    pub fn withhold_deps(&self, withhold: bool) {
        self.0.has_no_deps.store(withhold, Ordering::SeqCst);
    }

    /// From now on, payments have one more reason to be asked about.
    pub fn suspect(&self) {
        self.0.is_suspicious.store(true, Ordering::SeqCst);
    }

    pub fn note(&self, line: impl Into<String>) {
        self.0.log.lock().unwrap().push(line.into());
    }

    pub fn log(&self) -> Vec<String> {
        self.0.log.lock().unwrap().clone()
    }

    pub async fn logged(&self, lines: usize) {
        until(async || self.log().len() >= lines).await;
    }

    /// Lets all calls of `hold` and `look` finish.
    pub fn open(&self) {
        self.0.is_open.send_replace(true);
    }

    pub async fn opened(&self) {
        drop(self.0.is_open.subscribe().wait_for(|is_open| *is_open).await);
    }
}

/// Pay.
#[tool(approval = is_large)]
pub async fn pay(ctx: &RunContext<World>, #[schemars(range(min = 1))] n: u32) -> String {
    ctx.deps().note(format!("pay {n}"));
    format!("paid {n}")
}

fn is_large(args: &Args<pay>) -> bool {
    args.n >= 100
}

/// Take long.
#[tool]
async fn hold(ctx: &RunContext<World>, n: u32) -> String {
    ctx.deps().note(format!("hold {n}"));
    ctx.deps().opened().await;
    format!("held {n}")
}

/// Take long, and change nothing.
#[tool(idempotent)]
async fn look(ctx: &RunContext<World>, n: u32) -> String {
    ctx.deps().note(format!("look {n}"));
    ctx.deps().opened().await;
    format!("saw {n}")
}

/// Refund the order that the hundreds name. From order 7 on, that takes long.
#[tool(once = order, approval = is_dear)]
async fn refund(ctx: &RunContext<World>, n: u32) -> Result<String, ToolError> {
    ctx.deps().note(format!("refund {n}"));
    if n == 0 {
        return Err(ToolError::feedback("Nothing was refunded."));
    } else if n >= 700 {
        ctx.deps().opened().await;
    }
    Ok(format!("refunded {n}"))
}

fn order(args: &Args<refund>) -> String {
    format!("order\0{}", args.n / 100)
}

fn is_dear(args: &Args<refund>) -> bool {
    args.n % 100 >= 50
}

/// For the prompt `do pay 1, pay 2; hold 3`, it makes two calls at once and then one, and answers with
/// all their results. To any other prompt it answers with all that users have said.
pub fn respond(request: &ModelRequest) -> ModelResponse {
    let messages = Vec::from_iter(request.messages());
    let is_user = |message: &&Message| message.role() == Role::User;
    let is_prompt = |message: &&Message| is_user(message) && !message.text().starts_with("also");
    let (before, own) = messages.split_at(messages.iter().rposition(is_prompt).unwrap());
    let prompt = own[0].text();
    let Some(script) = prompt.strip_prefix("do ") else {
        let said = before.iter().chain(own).copied().filter(is_user).map(Message::text);
        return ModelResponse::from_text(Vec::from_iter(said).join(" | "));
    };
    let done = own.iter().filter(|message| message.role() == Role::Assistant).count();
    let Some(step) = script.split("; ").nth(done) else {
        let told = own[1..].iter().flat_map(|message| {
            let results = message.results().iter().map(|result| result.text());
            results.chain(is_user(message).then(|| message.text()))
        });
        return ModelResponse::from_text(Vec::from_iter(told).join(" | "));
    };
    ModelResponse::new(step.split(", ").map(|words| match words.split_once(' ').unwrap() {
        ("clerk", task) => {
            call("clerk", json!({ "prompt": format!("do {}", task.replace('+', ";")) }))
        }
        (tool, n) => call(tool, json!({ "n": n.parse::<u32>().unwrap() })),
    }))
}

pub fn plain_agent() -> AgentBuilder<World> {
    Agent::builder(FnModel::new(|request| respond(&request))).tools(tools![pay, hold, look, refund])
}

pub fn agent() -> AgentBuilder<World> {
    let clerk = plain_agent().build().unwrap();
    plain_agent().tool(clerk.as_tool("clerk", "Have it done.")).approval(|ctx, _| {
        if ctx.deps().0.is_suspicious.load(Ordering::SeqCst) {
            Approval::ask().because("fraud is suspected")
        } else {
            Approval::NotApplicable
        }
    })
}

pub async fn output(run: &RunHandle) -> String {
    soon(run.result()).await.unwrap().into_output()
}

pub async fn pause(run: &RunHandle) -> Vec<agent_core::run::PendingCall> {
    soon(run.next_pause()).await.unwrap().expect("it has ended")
}

/// A word for an event, or none for a delta.
pub fn word(event: &Event) -> Option<String> {
    Some(match event {
        Event::StepStarted { number, .. } => format!("step {number}"),
        Event::ToolCalled { call, .. } => format!("called {}", call.id()),
        Event::ApprovalRequested { call, .. } => format!("asked {}", call.id()),
        Event::ApprovalDecided { call, .. } => format!("decided {}", call.id()),
        Event::ToolStarted { call, .. } => format!("started {}", call.id()),
        Event::ToolEnded { call, .. } => format!("ended {} {:?}", call.id(), call.status()?),
        Event::StepEnded { step, .. } => format!("step {} ended", step.number()),
        Event::Inner { call_id, event, .. } => format!("{call_id}: {}", word(event)?),
        Event::MessageDelivered { message, .. } => message.text(),
        Event::RunEnded { .. } => "end".into(),
        _ => return None,
    })
}

/// The events after `after`, whose numbers must have no gap.
pub async fn follow(run: &RunHandle, after: u64) -> Vec<Event> {
    let (mut stream, mut events) = (run.events(after), Vec::new());
    while let Some(next) = soon(stream.next()).await {
        let (number, event) = next.unwrap();
        events.push(event);
        assert_eq!(number, after + events.len() as u64);
    }
    events
}

pub async fn words(run: &RunHandle) -> Vec<String> {
    follow(run, 0).await.iter().filter_map(word).collect()
}
