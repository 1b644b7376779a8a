//! `#[tool_error]`.

use agent_core::prelude::*;
use agent_core::testing::ScriptedModel;
use agent_core::tool::ToolErrorKind;
use anyhow::Context as _;
use serde_json::json;

use crate::support::{Log, builder, collect, through_json, told};

const SECRET: &str = "postgres://shop:hunter2@db";

#[tool_error]
#[derive(Debug, PartialEq, thiserror::Error)]
enum RefundError {
    #[error("no order has the id {0}")]
    #[feedback]
    NotFound(u32),
    #[error("the bank is busy, try {attempt}")]
    #[retry]
    Busy { attempt: u32 },
    #[error("the ledger at {SECRET} is corrupt")]
    #[fatal]
    Corrupt,
    #[error("database: {0}")]
    Database(String),
}

fn failure(order: u32, attempt: u32) -> RefundError {
    match order {
        1 => RefundError::Busy { attempt },
        2 => RefundError::Corrupt,
        3 => RefundError::Database(SECRET.into()),
        _ => RefundError::NotFound(order),
    }
}

/// Refund an order.
#[tool(max_retries = 2)]
async fn refund(ctx: &RunContext<Log>, order: u32) -> Result<(), RefundError> {
    ctx.deps().add("ran");
    Err(failure(order, ctx.retry()))
}

/// The same, through `anyhow`.
#[tool(name = "refund", max_retries = 2)]
async fn refund_wrapped(ctx: &RunContext<Log>, order: u32) -> anyhow::Result<()> {
    ctx.deps().add("ran");
    Err(failure(order, ctx.retry())).context(SECRET)
}

/// The same, through `?`.
#[tool(name = "refund", max_retries = 2)]
async fn refund_converted(ctx: &RunContext<Log>, order: u32) -> Result<(), ToolError> {
    ctx.deps().add("ran");
    Err(failure(order, ctx.retry()))?
}

fn all_forms() -> [FunctionToolset<Log>; 3] {
    [tools![refund], tools![refund_wrapped], tools![refund_converted]]
}

fn refunding(order: u32) -> ScriptedModel {
    ScriptedModel::new().call("refund", json!({ "order": order })).reply("Sorry.")
}

#[tokio::test(start_paused = true)]
async fn each_mark_decides_retries_and_what_the_model_reads() {
    let cases = [
        (9, 1, "no order has the id 9"),
        (1, 3, "the bank is busy, try 2"),
        (3, 1, "The tool failed."),
    ];
    for (order, executions, text) in cases {
        for tools in all_forms() {
            let (model, log) = (refunding(order), Log::default());
            let agent = builder(&model).tools(tools).build().unwrap();
            let result = agent.run_with(log.clone(), "Go.").await.unwrap();
            assert_eq!(log.entries().len(), executions);
            assert_eq!(told(result.messages()), [text]);
            let error = result.calls().next().unwrap().error().unwrap();
            assert_eq!(error.downcast_ref(), Some(&failure(order, executions as u32 - 1)));
        }
    }
}

#[tokio::test]
async fn a_fatal_variant_ends_the_run_and_stays_hidden_when_it_resumes() {
    for tools in all_forms() {
        let (model, log) = (refunding(2), Log::default());
        let agent = builder(&model).tools(tools).build().unwrap();
        let error = agent.run_with(log.clone(), "Go.").await.unwrap_err();
        let snapshot = through_json(error.snapshot());
        let result = agent.resume_with(log.clone(), snapshot).await.unwrap();
        assert_eq!(told(result.messages()), ["The tool failed."]);
        assert_eq!(log.entries().len(), 1);
    }
}

#[tokio::test]
async fn an_unmarked_variant_is_stored_with_its_kind() {
    let agent = builder(&refunding(3)).tools(tools![refund]).max_steps(1).build().unwrap();
    let (_, ended) = collect(agent.run_with(Log::default(), "Go.").stream()).await;
    let snapshot = through_json(ended.unwrap_err().snapshot());
    let error = snapshot.steps()[0].calls()[0].error().unwrap();
    assert_eq!(error.kind(), ToolErrorKind::Internal);
    assert!(error.message().contains(SECRET));
    assert_eq!(told(&snapshot.messages()), ["The tool failed."]);
}

#[tokio::test]
async fn validators_and_output_tools_obey_the_marks() {
    fn is_known(args: &Args<check>) -> Result<(), RefundError> {
        Err(failure(args.order, 0))
    }

    /// Has a validator.
    #[plain_tool(name = "refund", validator = is_known)]
    fn check(order: u32) -> u32 {
        order
    }

    /// Ends the run.
    #[output_tool(name = "refund")]
    fn finish(order: u32) -> Result<String, RefundError> {
        if order == 0 { Ok("done".into()) } else { Err(failure(order, 0)) }
    }

    for order in [9, 3, 2] {
        let model = || ScriptedModel::new().call("refund", json!({ "order": order }));
        let last = json!({ "order": 0 });
        let checked = builder(&model().reply("done")).tools(tools![check]);
        let finished = builder(&model().call("refund", &last)).output(finish::tool());
        let validated =
            Output::from(finish::tool()).validator(move |ctx: RunContext<Log>, text| {
                if ctx.step() == 1 { Err(failure(order, 0)) } else { Ok(text) }
            });
        let twice = ScriptedModel::new().call("refund", &last).call("refund", &last);
        for agent in [checked, finished, builder(&twice).output(validated)] {
            let ended = agent.build().unwrap().run_with(Log::default(), "Go.").await;
            assert_eq!(ended.is_err(), order == 2);
            let messages =
                ended.map_or_else(|it| it.snapshot().messages(), |it| it.messages().clone());
            let told = told(&messages).concat();
            assert_eq!(told.contains("no order has the id 9"), order == 9, "{told}");
            assert!(!told.contains(SECRET), "{told}");
        }
    }
}

#[tokio::test]
async fn a_mark_on_the_type_holds_for_all_of_it_and_causes_stay_hidden() {
    #[tool_error]
    #[derive(Debug, thiserror::Error)]
    #[error("the shop is closed")]
    #[feedback]
    struct Closed(#[source] std::io::Error);

    /// Fails.
    #[plain_tool(max_retries = 2)]
    fn enter() -> Result<(), Closed> {
        Err(Closed(std::io::Error::other(SECRET)))
    }

    assert_eq!(super::harness::call(enter::tool(), "{}").await.error(), "the shop is closed");
}
