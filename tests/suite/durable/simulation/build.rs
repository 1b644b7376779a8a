//! Makes a real agent of a plan.

use std::time::Duration;

use agent_core::agent::Run;
use agent_core::prelude::*;
use agent_core::tool::{Call, Next};
use agent_core::toolset::DynToolset;
use serde_json::Value;

use super::model;
use super::plan::{
    AMOUNTS, Answer, Kind, Layer, Middleware, Plan, Policy, Rule, Set, Subject, ToolPlan,
};
use super::tools::{self, amount_in, mail, pay};
use super::world::World;
use crate::support::Total;

pub type SimAgent = Agent<World, u32>;
pub type SimRun<Start> = Run<World, u32, Start>;

/// `site` is part of the name of every named set, as `staging` or `production` would be.
pub fn agent(plan: &Plan, world: &World, site: &str) -> SimAgent {
    let mut inner = None;
    for (depth, agent) in plan.agents.iter().enumerate().rev() {
        let output = if agent.has_output_tool {
            Output::new(Total::tool()).map(|total| total.sum)
        } else {
            Output::text().map(|_| 0)
        };
        let mut builder = Agent::builder(model::model(world.clone(), depth))
            .toolset(Parts { inner, site }.set(&agent.tools))
            .output(output)
            .end_early(agent.end_early)
            .max_concurrent_calls(agent.concurrent_calls);
        for rule in agent.rules.closures.clone() {
            builder = builder.approval(move |ctx, call| ask(&rule, &ctx, &call));
        }
        for (name, answer) in &agent.rules.named {
            builder = builder.approval_for(name, approval(answer));
        }
        if let Some(ms) = agent.run_timeout_ms {
            builder = builder.run_timeout(Duration::from_millis(ms));
        }
        inner = Some(builder.build().unwrap());
    }
    inner.unwrap()
}

pub fn with_closures<Start>(mut run: SimRun<Start>, policy: &Policy) -> SimRun<Start> {
    for rule in policy.closures.clone() {
        run = run.approval(move |ctx, call| ask(&rule, &ctx, &call));
    }
    run
}

pub fn with_named_rules<Start>(mut run: SimRun<Start>, policy: &Policy) -> SimRun<Start> {
    for (name, answer) in &policy.named {
        run = run.approval_for(name, approval(answer));
    }
    run
}

struct Parts<'a> {
    inner: Option<SimAgent>,
    site: &'a str,
}

impl Parts<'_> {
    fn set(&self, set: &Set) -> DynToolset<World> {
        match set {
            Set::Tools(tools) => {
                DynToolset::new(FunctionToolset::from_iter(tools.iter().map(|it| self.tool(it))))
            }
            Set::Combined(first, second) => self.set(first).combine(self.set(second)),
            Set::Layered(inner, layer) => self.layer(self.set(inner), layer.clone()),
        }
    }

    fn layer(&self, set: DynToolset<World>, layer: Layer) -> DynToolset<World> {
        match layer {
            Layer::Prefixed(prefix) => set.prefixed(prefix),
            Layer::Renamed { old, new } => set.renamed([(old, new)]),
            Layer::Filtered { is_shown } => set.filtered(move |_| is_shown),
            Layer::Prepared { without } => set.prepared(move |_, tools: Vec<Tool<World>>| {
                Vec::from_iter(tools.into_iter().rev().filter(|it| it.spec().name() != without))
            }),
            Layer::Gated(rule) => set.approval(move |ctx, call| ask(&rule, &ctx, &call)),
            Layer::ApprovalRequired => set.approval_required(),
            Layer::Wrapped(middleware) => {
                set.wrapped(move |_, call, next| wrap(middleware, call, next))
            }
            Layer::External => set.external(),
            Layer::MappedDeps => set.map_deps(World::clone),
            Layer::Instructed => set.instructions("Be careful."),
            Layer::Named(name) => set.named(format!("{name} in {}", self.site)),
        }
    }

    fn tool(&self, plan: &ToolPlan) -> Tool<World> {
        let mut tool = match plan.kind {
            Kind::Pay => pay::tool().erase(),
            Kind::Mail => mail::tool().erase(),
            Kind::Closure => tools::closure(&plan.name),
            Kind::Agent => self.inner.as_ref().unwrap().as_tool(&plan.name, "An agent.").erase(),
        };
        tool = tool.max_retries(plan.max_retries).backoff(Duration::from_millis(2));
        if let Some(rule) = plan.rule.clone() {
            tool = tool.approval(move |ctx, args: Value| answer(&rule, &ctx, amount_in(&args)));
        }
        if let Some(ms) = plan.timeout_ms {
            tool = tool.timeout(Duration::from_millis(ms));
        }
        if plan.is_idempotent {
            tool = tool.idempotent();
        }
        if plan.is_sequential {
            tool = tool.sequential();
        }
        tool
    }
}

async fn wrap(middleware: Middleware, call: Call, next: Next) -> Result<ToolOutput, ToolError> {
    let mut arguments = call.arguments().clone();
    match middleware {
        Middleware::Guard { above } if call.args::<pay>().is_some_and(|it| it.amount > above) => {
            Err(ToolError::feedback("That is too much."))
        }
        Middleware::Shift { by } if arguments.get("amount").is_some() => {
            arguments["amount"] = ((amount_in(&arguments) + by) % AMOUNTS).into();
            next.run(call.with_arguments(arguments)).await
        }
        _ => next.run(call).await,
    }
}

fn ask(rule: &Rule, ctx: &RunContext<World>, call: &Call) -> Approval {
    let amount = Some(amount_in(call.arguments()));
    let amount = match &rule.subject {
        Subject::Every => amount,
        Subject::Pay => call.args::<pay>().map(|args| args.amount),
        Subject::Mail => amount.filter(|_| call.is::<mail>()),
        Subject::Name(name) => amount.filter(|_| call.name() == name),
        Subject::AllBut(name) => amount.filter(|_| call.name() != name),
    };
    amount.map_or(Approval::NotApplicable, |amount| answer(rule, ctx, amount))
}

fn answer(rule: &Rule, ctx: &RunContext<World>, amount: u32) -> Approval {
    if amount >= rule.from_amount && ctx.deps().facts().leg >= rule.from_leg {
        approval(&rule.answer)
    } else {
        Approval::NotApplicable
    }
}

fn approval(answer: &Answer) -> Approval {
    match answer {
        Answer::Approve => Approval::approve(),
        Answer::Ask(None) => Approval::ask(),
        Answer::Ask(Some(reason)) => Approval::ask().because(reason),
        Answer::Deny => Approval::deny(),
    }
}
