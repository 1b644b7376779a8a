//! Many calls, many tools and long arguments.

use agent_core::message::{ResultStatus, ToolCall, ToolResult};
use agent_core::model::ModelResponse;
use agent_core::prelude::*;
use agent_core::testing::ScriptedModel;
use serde_json::json;

use crate::support::{
    Log, amount, assert_contains, assert_paired, builder, pay, through_json, told,
};

#[tokio::test]
async fn results_in_any_order_find_their_calls_and_a_repeated_id_takes_them_in_turn() {
    let call = |id: usize| ToolCall::new(format!("id{id}"), "pay", "{}");
    let result =
        |id, text: String| ToolResult::new(&call(id), ResultStatus::Success, [text.into()]);
    let rounds = ["first", "second"];
    let calls = rounds.iter().flat_map(|_| 0..500).map(|id| call(id).into());
    let results =
        rounds.map(|round| (0..500).rev().map(move |id| result(id, format!("{round} {id}"))));
    let history = vec![
        Message::user("Go"),
        Message::assistant(calls),
        Message::tool(results.into_iter().flatten()),
    ];
    let agent = builder(&ScriptedModel::new().reply("Done")).build().unwrap();

    let run = agent.run_with(Log::default(), "More").history(history).await.unwrap();

    assert_paired(run.messages());
    let expected = rounds.map(|round| (0..500).map(move |id| format!("{round} {id}")));
    assert_eq!(told(run.messages()), Vec::from_iter(expected.into_iter().flatten()));
}

#[tokio::test]
async fn ids_stay_unique_however_many_calls_repeat_them() {
    let response = |ids: [&str; 4]| {
        let ids = ids.into_iter().cycle().take(40);
        ModelResponse::new(ids.map(|id| ToolCall::new(id, "pay", r#"{"amount":1}"#).into()))
    };
    let model = ScriptedModel::new()
        .respond(response(["a", "call_2_9", "call_2_10", "call_1_7"]))
        .respond(response(["", "a", "b", "call_2_30"]))
        .reply("Done");
    let agent = builder(&model).tools(tools![pay]).build().unwrap();

    let run = agent.run_with(Log::default(), "Go").await.unwrap();

    assert_paired(run.messages());
    assert_eq!(run.calls().count(), 80);
    assert_eq!(run.steps()[1].calls()[2].id().as_str(), "b");
}

#[tokio::test]
async fn an_unknown_name_among_many_tools_is_answered_with_the_nearest() {
    let meant = [
        ("refund_ordr", "billing_refund_order"),
        ("orderRefund", "billing_refund_order"),
        ("serach", "search"),
        ("service_operatoin_731", "service_operation_731"),
    ];
    let names = (0..1000).map(|number| format!("service_operation_{number}"));
    let names =
        names.chain(["billing_refund_order", "billing_list_orders", "search"].map(From::from));
    let tools = FunctionToolset::from_iter(names.map(|name| pay::tool().name(name)));
    let model = ScriptedModel::new().calls(meant.map(|(name, _)| (name, amount(1)))).reply("Done");
    let agent = builder(&model).toolset(tools).build().unwrap();

    let run = agent.run_with(Log::default(), "Go").await.unwrap();

    assert_eq!(told(run.messages()).len(), meant.len());
    for (text, (called, name)) in told(run.messages()).iter().zip(meant) {
        assert_contains(text, &[called, &format!("are: {name},")]);
        assert!(text.len() < 300, "{text}");
    }
}

#[tokio::test]
async fn a_long_refused_call_is_not_kept_whole() {
    let long = "x".repeat(1 << 20);
    let calls = [
        ("pay", json!({ "amount": long }).to_string()),
        ("pay", format!(r#"{{"amount":"{long}"#)),
        ("unknown", json!({ "amount": long }).to_string()),
        (&long, "{}".to_owned()),
    ];
    for (name, arguments) in calls {
        let model = ScriptedModel::new().call(name, &arguments);
        let agent = builder(&model).tools(tools![pay]).max_steps(1).build().unwrap();

        let error = agent.run_with(Log::default(), "Go").await.unwrap_err();

        let snapshot = through_json(error.snapshot());
        assert!(snapshot.to_json().len() < 16 << 10);
        let call = &snapshot.steps()[0].calls()[0];
        assert_eq!(call.status(), Some(ResultStatus::Error));
        assert!(arguments.starts_with(call.raw().arguments()));
    }
}
