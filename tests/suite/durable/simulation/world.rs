//! A seeded agent, and the record of what its tools and its model really did.

use std::collections::{HashMap, HashSet};
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use agent_core::message::ResultStatus;
use agent_core::model::{ModelError, ModelErrorKind, ModelRequest, ModelResponse};
use agent_core::prelude::*;
use agent_core::testing::{FnModel, call};
use fastrand::Rng;
use serde_json::json;

use crate::support::{Total, assert_paired, costing};

/// Calls of the gated tools need approval above this amount, and are denied above the next.
const ASK_ABOVE: u32 = 40;
const DENY_ABOVE: u32 = 90;

#[tool_args]
pub struct Job {
    /// Unique to the call.
    pub tag: String,
    pub amount: u32,
    ms: u64,
}

#[derive(Default)]
pub struct Facts {
    pub approved: HashSet<(String, u32)>,
    /// Calls that a snapshot in the caller's hands shows as answered.
    pub finished: HashSet<String>,
    /// How many more executions the caller allowed.
    pub run_again: HashMap<String, u32>,
    pub started: HashMap<String, u32>,
    pub returned: HashSet<String>,
    /// The tags of the outer run's calls in flight, and whether each is sequential.
    running: HashMap<String, bool>,
    pub violations: Vec<String>,
    pub requests: u64,
    pub tokens: u64,
    pub stored: Option<String>,
}

#[derive(Clone, Default)]
pub struct World(Arc<Mutex<Facts>>);

impl World {
    pub fn facts(&self) -> MutexGuard<'_, Facts> {
        self.0.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
    }

    /// Checks a snapshot that the caller was given, and notes the calls that it shows as answered.
    pub fn note(&self, snapshot: &Snapshot) {
        assert_paired(&snapshot.messages());
        let calls =
            snapshot.steps().iter().chain(snapshot.open_step()).flat_map(|step| step.calls());
        let answered = calls.filter(|call| call.result().is_some());
        let tags = answered.filter_map(|call| Some(call.arguments()?["tag"].as_str()?.to_owned()));
        self.facts().finished.extend(tags);
    }

    fn start(&self, tool: &str, job: &Job, retry: u32) -> Running {
        let (mut facts, tag) = (self.facts(), &job.tag);
        let approved = facts.approved.contains(&(tag.clone(), job.amount));
        let started = facts.started.entry(tag.clone()).or_default();
        *started += u32::from(retry == 0);
        let repeated = *started > 1 + facts.run_again.get(tag).unwrap_or(&0);
        let (outer, alone) = (tag.starts_with("outer"), tool.ends_with("alone"));
        let crowded = !facts.running.is_empty() && (alone || facts.running.values().any(|it| *it));
        let broken = [
            (tool.starts_with("gated") && job.amount > ASK_ABOVE && !approved, "ran unapproved"),
            (tool.starts_with("gated") && job.amount > DENY_ABOVE, "ran although denied"),
            (facts.finished.contains(tag), "ran again after it finished"),
            (repeated && tool != "idempotent", "ran twice"),
            (outer && crowded, "passed a barrier"),
        ];
        facts
            .violations
            .extend(broken.iter().filter(|it| it.0).map(|it| format!("{tag} {}", it.1)));
        facts.running.extend(outer.then(|| (tag.clone(), alone)));
        Running(self.clone(), tag.clone())
    }

    /// Checks that a call that the model was told succeeded really did.
    pub fn check_results(&self, history: &History) {
        let results = history.iter().flat_map(Message::results);
        for result in results.filter(|it| it.status() == ResultStatus::Success) {
            if let Some(tag) = result.text().lines().last().and_then(|it| it.strip_prefix("did ")) {
                assert!(
                    self.facts().returned.contains(tag),
                    "{tag} has a result that it never gave"
                );
            }
        }
    }
}

struct Running(World, String);

impl Drop for Running {
    fn drop(&mut self) {
        self.0.facts().running.remove(&self.1);
    }
}

fn tool(name: &'static str) -> Tool<World, Job, String> {
    Tool::new(name, "A simulated tool.", move |ctx: RunContext<World>, job: Job| async move {
        let _running = ctx.deps().start(name, &job, ctx.retry());
        tokio::time::sleep(Duration::from_millis(job.ms)).await;
        match name {
            "flaky" if ctx.retry() < job.amount % 3 => Err(ToolError::new("busy")),
            "fatal" => Err(ToolError::fatal("broken")),
            // Unwinds without the panic hook, which would fill the output.
            "panics" => std::panic::resume_unwind(Box::new("simulated")),
            _ => {
                ctx.deps().facts().returned.insert(job.tag.clone());
                Ok(format!("did {}", job.tag))
            }
        }
    })
}

fn tools() -> FunctionToolset<World> {
    let rule = |_, job: Job| match job.amount {
        amount if amount > DENY_ABOVE => Approval::deny(),
        amount if amount > ASK_ABOVE => Approval::ask(),
        _ => Approval::approve(),
    };
    tools![
        tool("plain"),
        tool("alone").sequential(),
        tool("gated").approval(rule),
        tool("gated_alone").approval(rule).sequential(),
        tool("idempotent").idempotent(),
        tool("flaky").max_retries(1).backoff(Duration::from_millis(2)),
        tool("slow").timeout(Duration::from_millis(10)),
        tool("fatal"),
        tool("panics"),
        Tool::external::<Job>("external", "Somewhere else."),
    ]
}

/// A model whose answers depend only on the seed and the conversation, and that sometimes fails.
fn model(seed: u64, world: World) -> FnModel {
    let luck = Arc::new(Mutex::new(Rng::with_seed(!seed)));
    FnModel::new(move |request: ModelRequest| {
        let (world, unlucky) = (world.clone(), luck.lock().unwrap().u8(..12) == 0);
        async move {
            assert_paired(request.messages());
            tokio::time::sleep(Duration::from_millis(3)).await;
            if unlucky {
                return Err(ModelError::new(ModelErrorKind::Server, "overloaded"));
            }
            let response = respond(seed, &request);
            let mut facts = world.facts();
            facts.requests += 1;
            facts.tokens += response.usage().total_tokens();
            Ok(response)
        }
    })
}

fn respond(seed: u64, request: &ModelRequest) -> ModelResponse {
    let (run, step) = (request.messages()[0].text(), request.messages().len() as u64 / 2);
    let mut rng = Rng::with_seed(
        run.bytes().fold(seed ^ step << 32, |it, byte| it.wrapping_mul(31) ^ u64::from(byte)),
    );
    let names = request.tool_names();
    let last = step > seed % 4;
    let mut calls = Vec::new();
    for n in 0..if last { 0 } else { rng.u8(1..7) } {
        let tag = format!("{}.{step}.{n}", run);
        let job = json!({ "tag": tag, "amount": rng.u32(..100), "ms": rng.u64(..20) });
        calls.push(match (rng.u8(..12), names[rng.usize(..names.len())]) {
            (0, _) => call("unknown", job),
            (1, name) => call(name, "{"),
            (2 | 3, _) => call("gated", job),
            (_, "delegate") => call("delegate", json!({ "prompt": format!("inner of {tag}") })),
            (_, "total") => call("total", json!({ "sum": 1 })),
            (_, name) => call(name, job),
        });
    }
    let response = match (last, names.contains(&"total")) {
        (false, _) => ModelResponse::new(calls),
        (true, true) => ModelResponse::new([call("total", json!({ "sum": 0 }))]),
        (true, false) => ModelResponse::from_text("Done"),
    };
    costing(response, rng.u64(1..50), rng.u64(1..50))
}

pub fn agent(seed: u64, world: &World) -> Agent<World, u32> {
    let model = model(seed, world.clone());
    let inner = Agent::builder(model.clone()).tools(tools()).build().unwrap();
    let total = Output::new(Total::tool()).map(|total| total.sum);
    Agent::builder(model)
        .tools(tools())
        .tool(inner.as_tool("delegate", "Another agent."))
        .output(if seed.is_multiple_of(2) { total } else { Output::text().map(|_| 0) })
        .end_early(seed.is_multiple_of(3))
        .max_concurrent_calls(1 + seed as usize % 5)
        .build()
        .unwrap()
}
