use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use agent_core::cost::{Budget, Money, Price};
use agent_core::model::{FinishReason, ModelError, ModelErrorKind, ModelRequest, ModelResponse};
use agent_core::prelude::*;
use agent_core::provider::Fallback;
use agent_core::testing::{FnModel, ScriptedModel, call};
use serde_json::json;

use super::{across_processes, limit_of};
use crate::support::*;

/// A token read costs one millionth of a dollar, and one written ten.
const PRICE: Price = Price::per_million(Money::from_dollars(1), Money::from_dollars(10));

fn micros(amount: u64) -> Money {
    Money::from_micros(amount)
}

fn answering(name: &str, input: u64, output: u64) -> FnModel {
    FnModel::new(move |_| costing(ModelResponse::from_text("Done."), input, output)).named(name)
}

fn delegating(calls: usize) -> FnModel {
    FnModel::new(move |request| {
        let calls = (0..calls).map(|_| call("clerk", json!({ "prompt": "Go" })));
        let is_first = request.messages().len() == 1;
        costing(
            if is_first { ModelResponse::new(calls) } else { ModelResponse::from_text("Done.") },
            100,
            10,
        )
    })
    .named("large")
}

/// Calls `work` for ever, and uses all that it can: a token for each byte, and up to its whole limit.
/// One request in ten is billed and then lost.
fn greedy(billed: Arc<AtomicU64>, seed: u64) -> FnModel {
    let random = Mutex::new(fastrand::Rng::with_seed(seed));
    FnModel::new(move |request: ModelRequest| {
        let (mut random, limit) =
            (random.lock().unwrap().fork(), request.settings().max_tokens().unwrap());
        let input = told(request.messages()).concat().len() as u64 + 300;
        let output = if random.bool() { limit } else { random.u64(..limit) };
        let cost = PRICE.of(Usage::new().with_input_tokens(input).with_output_tokens(output));
        billed.fetch_add(cost.as_nanos(), Ordering::Relaxed);
        async move {
            tokio::time::sleep(Duration::from_millis(random.u64(..500))).await;
            if random.u8(..10) == 0 {
                return Err(ModelError::new(ModelErrorKind::Network, "reset"));
            }
            let label = "词".repeat(random.usize(..2_000));
            Ok(costing(ModelResponse::new([call("work", job(&label, 0))]), input, output))
        }
    })
}

#[test]
fn cached_tokens_have_their_own_prices_and_sums_round_up() {
    let usage =
        Usage::new().with_input_tokens(100).with_cache_read_tokens(60).with_cache_write_tokens(30);
    let price =
        PRICE.with_cache_read(Money::from_cents(10)).with_cache_write(Money::from_dollars(2));
    assert_eq!(price.of(usage.with_output_tokens(5)), micros(10 + 6 + 60 + 50));
    assert_eq!(
        Price::per_million(Money::from_nanos(1), Money::ZERO).of(usage),
        Money::from_nanos(1)
    );
    assert_eq!(PRICE.of(Usage::new().with_output_tokens(u64::MAX)), Money::from_nanos(u64::MAX));
}

#[tokio::test]
async fn each_model_has_its_own_usage_and_cost() {
    /// Ask another agent, and another service.
    #[tool]
    async fn consult(ctx: &RunContext<Log>) -> anyhow::Result<()> {
        ctx.add_usage(Usage::new().with_input_tokens(1).with_cost(micros(3)));
        Agent::builder(answering("tiny", 2, 0)).build()?.run("Go").within(ctx).await?;
        Ok(())
    }

    let small =
        ScriptedModel::new().respond(costing(ModelResponse::new([call("consult", "{}")]), 7, 1));
    let small = small.respond(costing(ModelResponse::from_text("Done."), 8, 2));
    let inner = builder(&small).tools(tools![consult]).build().unwrap();
    let agent = Agent::builder(delegating(1)).tool(inner.as_tool("clerk", "Works."));
    let agent = ["large", "custom:scripted", "tiny"]
        .into_iter()
        .fold(agent, |it, name| it.price(name, PRICE));
    let (agent, log) = (agent.build().unwrap(), Log::default());
    let (_, run) = across_processes(&agent, &log, agent.run_with(log.clone(), "Go")).await;

    let models = run.usage_by_model();
    let models =
        models.iter().map(|(name, it)| (name.as_str(), it.input_tokens(), it.cost().unwrap()));
    let expected = [("large", 200, 400), ("other", 1, 3), ("scripted", 15, 45), ("tiny", 2, 2)];
    assert_eq!(
        Vec::from_iter(models),
        expected.map(|(name, input, cost)| (name, input, micros(cost)))
    );
    assert_eq!(run.usage().cost(), Some(micros(450)));
}

#[tokio::test]
async fn an_unknown_price_is_no_cost_and_under_a_limit_an_error() {
    let model = ScriptedModel::new().respond(costing(ModelResponse::from_text("Done."), 1, 1));
    let agent = builder(&model).track_cost().build().unwrap();
    let error =
        agent.run_with(Log::default(), "Go").max_cost(Money::from_dollars(1)).await.unwrap_err();
    assert_contains(error, &["`custom:scripted` is not known", ".price(\"scripted\""]);
    assert!(model.requests().is_empty());
    assert_eq!(agent.run_with(Log::default(), "Go").await.unwrap().usage().cost(), None);
}

#[tokio::test]
async fn the_token_limit_is_lowered_and_an_answer_that_it_cuts_ends_the_run() {
    let cut = costing(ModelResponse::from_text("Half an"), 10, 90)
        .with_finish_reason(FinishReason::Length);
    let model = ScriptedModel::new().respond(cut).respond(costing(
        ModelResponse::from_text("All."),
        10,
        200,
    ));
    let agent = builder(&model).price("scripted", PRICE).max_cost(micros(1_000)).build().unwrap();
    let error = agent.run_with(Log::default(), "Go").await.unwrap_err();
    assert_eq!(error.to_string(), "the run reached its limit `max_cost` of $0.001");
    assert_eq!(error.snapshot().usage_by_model()["scripted"].cost(), Some(micros(910)));

    let again =
        agent.resume_with(Log::default(), through_json(error.snapshot())).await.unwrap_err();
    assert_eq!((limit_of(&again), model.requests().len()), ("max_cost", 1));
    let run =
        agent.resume_with(Log::default(), again.into_snapshot()).max_cost(Money::from_dollars(1));
    assert_eq!(run.await.unwrap().usage().cost(), Some(micros(910 + 2_010)));
    let limits =
        model.requests().iter().map(|it| it.settings().max_tokens().unwrap()).collect::<Vec<_>>();
    assert_eq!(limits, [95, 8_192]);
}

#[tokio::test]
async fn a_fallback_is_reserved_for_at_its_dearest_and_billed_as_it_answered() {
    let down = FnModel::new(|_| {
        Err::<ModelResponse, _>(ModelError::new(ModelErrorKind::RateLimit, "busy"))
    });
    let dear = FnModel::new(|request| {
        costing(ModelResponse::from_text("Done."), 1, request.settings().max_tokens().unwrap())
    });
    let agent = Agent::builder(Fallback::new(down.named("free")).or(dear.named("dear")))
        .price("free", Price::per_million(Money::ZERO, Money::ZERO))
        .price("dear", PRICE);
    let result = agent.max_cost(micros(1_000)).build().unwrap().run("Go").await.unwrap();
    assert_eq!(result.usage_by_model()["dear"].cost(), Some(micros(951)));
}

#[tokio::test(start_paused = true)]
async fn inner_agents_side_by_side_stay_within_the_outer_limit() {
    for by_hand in [false, true] {
        let billed = Arc::new(AtomicU64::new(0));
        let inner = Agent::builder(greedy(billed.clone(), 3)).tools(tools![work]).max_steps(4);
        let inner = inner.settings(ModelSettings::new().with_max_tokens(500)).build().unwrap();
        let agent = Agent::builder(delegating(20)).tool(inner.as_tool("clerk", "Works."));
        let agent = agent.price("large", PRICE).price("function", PRICE).max_cost(micros(60_000));
        let (agent, log) = (agent.build().unwrap(), Log::default());
        let mut snapshot = Snapshot::new("run", History::new(), "Go", Default::default());
        loop {
            let run = agent.resume_with(log.clone(), snapshot);
            let why;
            (why, snapshot) = if by_hand {
                let (end, snapshot) = across_processes(&agent, &log, run).await;
                (format!("{end:?}"), snapshot)
            } else {
                let error = run.await.unwrap_err();
                (error.to_string(), through_json(error.snapshot()))
            };
            if why.contains("max_cost") {
                break;
            }
        }
        assert!(
            (20_000_000..=60_000_000 - 200_000).contains(&billed.load(Ordering::Relaxed)),
            "{billed:?}"
        );
    }
}

#[tokio::test(start_paused = true)]
async fn two_hundred_runs_never_pass_the_budget_that_they_share() {
    for seed in 0..3 {
        let (billed, budget) =
            (Arc::new(AtomicU64::new(0)), Budget::new(Money::from_dollars(5 + 10 * seed)));
        let agent =
            Agent::builder(greedy(billed.clone(), seed)).tools(tools![work]).max_steps(1_000);
        let agent = agent.price("function", PRICE).budget(budget.clone()).build().unwrap();
        let runs = (0..200).map(|at| {
            let agent = agent.clone();
            tokio::spawn(async move {
                let run = agent.run_with(Log::default(), "Go");
                // Some are cancelled, while they wait for money or for their answer.
                let run = if at % 7 == 0 { run.cancel_on(cancel_after(at * 5)) } else { run };
                let mut error = run.await.unwrap_err();
                while !matches!(error.kind(), RunErrorKind::Limit(_)) {
                    error =
                        agent.resume_with(Log::default(), error.into_snapshot()).await.unwrap_err();
                }
                assert_eq!(limit_of(&error), "budget");
            })
        });
        futures_util::future::try_join_all(runs).await.unwrap();
        let billed = Money::from_nanos(billed.load(Ordering::Relaxed));
        assert!(
            billed <= budget.spent() && budget.spent() <= budget.limit(),
            "{billed} of {budget:?}"
        );
        assert!(budget.remaining() < Money::from_cents(5) && billed + billed > budget.limit());
    }
}

#[tokio::test(start_paused = true)]
async fn a_run_waits_for_money_that_others_have_only_set_aside() {
    let model = FnModel::new(async |request: ModelRequest| {
        assert_eq!(request.settings().max_tokens(), Some(8_192));
        tokio::time::sleep(Duration::from_secs(1)).await;
        costing(ModelResponse::from_text("Done."), 10, 10)
    });
    let budget = Budget::new(Money::from_cents(10));
    let agent =
        Agent::builder(model).price("function", PRICE).budget(budget.clone()).build().unwrap();
    futures_util::future::try_join_all((0..50).map(|_| agent.run("Go").into_future()))
        .await
        .unwrap();
    assert_eq!(budget.spent(), micros(50 * 110));
}

#[tokio::test]
async fn a_fallback_that_counts_more_tokens_than_the_first_model_keeps_the_limit() {
    let first = ScriptedModel::new()
        .respond(costing(ModelResponse::new([call("pay", amount(1))]), 10_000, 10))
        .fail(ModelError::new(ModelErrorKind::Server, "down"));
    let second = FnModel::new(|request: ModelRequest| {
        costing(ModelResponse::from_text("Done."), 40_000, request.settings().max_tokens().unwrap())
    });
    let budget = Budget::new(micros(100_000));
    let agent = Agent::builder(Fallback::new(first).or(second.named("dense"))).tools(tools![pay]);
    let agent = agent.price("scripted", PRICE).price("dense", PRICE).budget(budget.clone());
    agent.build().unwrap().run_with(Log::default(), "word ".repeat(8_000)).await.unwrap();
    assert!(budget.spent() <= budget.limit(), "{budget:?}");
}
