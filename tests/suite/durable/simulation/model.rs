//! A model whose answers depend only on the seed and the conversation, and that sometimes fails.

use std::hash::{BuildHasher as _, BuildHasherDefault, DefaultHasher};
use std::time::Duration;

use agent_core::message::{Part, Role};
use agent_core::model::{ModelError, ModelErrorKind, ModelRequest, ModelResponse};
use agent_core::testing::{FnModel, call};
use fastrand::Rng;
use serde_json::json;

use super::plan::{AMOUNTS, Kind};
use super::tools::AGENT_AMOUNT;
use super::world::{Behaviour, CallFacts, Facts, Script, World};
use crate::support::costing;

/// Only inner agents say this.
pub const INNER_WORD: &str = "inside";

pub fn model(world: World, depth: usize) -> FnModel {
    FnModel::new(move |request: ModelRequest| {
        let world = world.clone();
        async move {
            world.facts().judge_request(&request, depth);
            tokio::time::sleep(Duration::from_millis(3)).await;
            let mut facts = world.facts();
            if facts.luck.u8(..30) == 0 {
                return Err(ModelError::new(ModelErrorKind::Server, "overloaded"));
            }
            let response = respond(&mut facts, &request, depth);
            facts.requests += 1;
            facts.tokens += response.usage().total_tokens();
            Ok(response)
        }
    })
}

fn respond(facts: &mut Facts, request: &ModelRequest, depth: usize) -> ModelResponse {
    let run = request.messages()[0].text();
    let step = request.messages().iter().filter(|it| it.role() == Role::Assistant).count();
    let hasher = BuildHasherDefault::<DefaultHasher>::new();
    let mut rng = Rng::with_seed(hasher.hash_one((facts.seed, &run, step)));
    let has_output_tool = request.tool_names().contains(&"total");
    let most_steps = if depth == 0 { 3 } else { 2 };
    let is_last = step >= rng.usize(1..=most_steps);

    let mut parts = Vec::new();
    if !is_last {
        for number in 0..rng.u8(1..5) {
            parts.push(some_call(facts, &mut rng, format!("{run}.{step}-{number}"), depth));
        }
    }
    if has_output_tool && (is_last || rng.u8(..8) == 0) {
        parts.push(call("total", json!({ "sum": 1 })));
    }
    parts.push(Part::text(if depth == 0 { "Said outside." } else { INNER_WORD }));
    costing(ModelResponse::new(parts), rng.u64(1..50), rng.u64(1..50))
}

fn some_call(facts: &mut Facts, rng: &mut Rng, tag: String, depth: usize) -> Part {
    let offer = &facts.offers[depth];
    let agent = offer.iter().find(|it| it.tool.kind == Kind::Agent).filter(|_| rng.u8(..3) == 0);
    let (name, tool) = match agent.or(rng.choice(offer)) {
        Some(tool) if rng.u8(..15) > 0 => (&*tool.name, Some(tool.clone())),
        // It may be hidden, or go by another name.
        _ => ("pay", offer.iter().find(|tool| tool.name == "pay").cloned()),
    };
    let is_agent = tool.as_ref().is_some_and(|it| it.tool.kind == Kind::Agent);
    let script = Script {
        amount: if is_agent { AGENT_AMOUNT } else { rng.u32(..AMOUNTS) },
        ms: rng.u64(..20),
        // Enough to fill the buffer of a stream.
        reports: if rng.u8(..12) == 0 { 80 } else { 0 },
        behaviour: match rng.u8(..30) {
            0 => Behaviour::Fatal,
            1 => Behaviour::Panics,
            2..8 => Behaviour::Fails { times: rng.u32(1..3) },
            _ => Behaviour::Fails { times: 0 },
        },
    };
    let (tool, arguments) = match rng.u8(..20) {
        0 => (None, json!({ "tag": tag, "amount": "much" })),
        _ if is_agent => (tool, json!({ "prompt": tag })),
        _ => (tool, json!({ "tag": tag, "amount": script.amount })),
    };
    let part = call(name, arguments);
    // After a crash the same request may come again.
    facts.calls.entry(tag).or_insert_with(|| CallFacts::new(tool, script));
    part
}
