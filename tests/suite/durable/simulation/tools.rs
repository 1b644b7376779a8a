//! The simulated tools. Each reports to the judge, and then does what its call was scripted to do.

use std::time::Duration;

use agent_core::prelude::*;
use serde_json::Value;

use super::coverage::Seen;
use super::judge::Start;
use super::plan::AMOUNTS;
use super::world::{Behaviour, Ending, World};

/// What rules take for the amount of a call of an agent, which has none.
pub const AGENT_AMOUNT: u32 = AMOUNTS / 2;

pub fn amount_in(arguments: &Value) -> u32 {
    arguments["amount"].as_u64().map_or(AGENT_AMOUNT, |amount| amount as u32)
}

/// Every call has a tag of its own. That of a call of an agent is its prompt.
pub fn tag_in(arguments: &Value) -> Option<&str> {
    arguments["tag"].as_str().or(arguments["prompt"].as_str())
}

/// Pay.
#[tool]
pub async fn pay(ctx: &RunContext<World>, tag: String, amount: u32) -> Result<String, ToolError> {
    work(ctx, "pay", &tag, amount).await
}

/// Send mail.
#[tool]
pub async fn mail(ctx: &RunContext<World>, tag: String, amount: u32) -> Result<String, ToolError> {
    work(ctx, "mail", &tag, amount).await
}

#[tool_args]
struct Job {
    tag: String,
    amount: u32,
}

pub fn closure(name: &str) -> Tool<World> {
    let declared_name = name.to_owned();
    let run = move |ctx: RunContext<World>, job: Job| {
        let name = declared_name.clone();
        async move { work(&ctx, &name, &job.tag, job.amount).await }
    };
    Tool::new(name, "Work.", run).erase()
}

async fn work(
    ctx: &RunContext<World>,
    declared_name: &str,
    tag: &str,
    amount: u32,
) -> Result<String, ToolError> {
    let (world, key) = (ctx.deps(), ctx.idempotency_key().unwrap());
    let script = world.facts().start(Start { tag, declared_name, amount, key, retry: ctx.retry() });
    let mut execution = Execution { world, tag, ending: Ending::Cut };
    for number in 0..script.reports {
        ctx.emit("progress", number).await;
    }
    tokio::time::sleep(Duration::from_millis(script.ms)).await;
    execution.ending = Ending::Failed;
    match script.behaviour {
        Behaviour::Fails { times } if ctx.retry() < times => Err(ToolError::new("busy")),
        Behaviour::Fatal => Err(ToolError::fatal("broken")),
        // Unwinds without the panic hook, which would fill the output.
        Behaviour::Panics => std::panic::resume_unwind(Box::new("simulated")),
        Behaviour::Fails { .. } => {
            execution.ending = Ending::Returned;
            Ok(format!("did {tag}"))
        }
    }
}

/// Records how an execution ended, even if it is dropped.
struct Execution<'a> {
    world: &'a World,
    tag: &'a str,
    ending: Ending,
}

impl Drop for Execution<'_> {
    fn drop(&mut self) {
        let mut facts = self.world.facts();
        facts.note(format!("{} ends: {:?}", self.tag, self.ending));
        let losses = facts.losses;
        let call = facts.call(self.tag);
        (call.ending, call.losses_at_ending) = (Some(self.ending), losses);
        facts.see(Seen::ExecutionCut, self.ending == Ending::Cut);
    }
}
