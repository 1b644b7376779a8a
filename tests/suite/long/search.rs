use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use agent_core::context::ToolSearch;
use agent_core::message::ResultStatus;
use agent_core::prelude::*;
use agent_core::testing::ScriptedModel;
use serde_json::{Value, json};

use super::across_processes;
use crate::support::*;

/// Calculate the interest on a loan.
#[plain_tool(deferred)]
async fn loan_interest(principal: u64) -> u64 {
    principal
}

/// 查询城市的天气预报
#[plain_tool(deferred, name = "getHTTPForecast")]
async fn forecast() {}

fn query(text: &str) -> Value {
    json!({ "query": text })
}

fn through(name: &str, arguments: Value) -> Value {
    json!({ "name": name, "arguments": arguments })
}

fn names(result: &str) -> Vec<String> {
    let found: Vec<Value> = serde_json::from_str(result).unwrap_or_default();
    found.iter().map(|tool| tool["name"].as_str().unwrap().into()).collect()
}

fn fillers(count: usize) -> FunctionToolset<Log> {
    let filler = |at| tool_giving(&format!("filler_{at}"), || Ok(String::new()));
    (0..count).map(filler).fold(FunctionToolset::new(), FunctionToolset::with)
}

#[tokio::test]
async fn tools_are_found_by_stems_parts_of_names_parameters_and_chinese() {
    let queries = [
        "calculations of loans",
        "http",
        "principal",
        "明天天气",
        "test tool",
        "filler_7",
        "zebra",
    ];
    let model =
        ScriptedModel::new().calls(queries.map(|it| ("search_tools", query(it)))).reply("Done.");
    let agent =
        builder(&model).tools(tools![loan_interest, forecast, pay]).toolset(fillers(30).deferred());
    let found =
        told(agent.build().unwrap().run_with(Log::default(), "Go").await.unwrap().messages());
    for (at, name) in ["loan_interest", "getHTTPForecast"].repeat(2).into_iter().enumerate() {
        assert_eq!(names(&found[at]), [name]);
    }
    assert_eq!((names(&found[4]).len(), names(&found[5])[0].as_str()), (5, "filler_7"));
    assert_contains(&found[6], &["No tool matches"]);
    for request in model.requests() {
        assert_eq!(request.tool_names(), ["pay", "search_tools", "call_tool"]);
    }
}

#[tokio::test]
async fn a_found_tool_passes_its_own_gate_under_its_own_name() {
    let model = ScriptedModel::new()
        .call("search_tools", query("pay"))
        .calls(
            [json!(5000), json!("7")]
                .map(|it| ("call_tool", through("b_pay", json!({ "amount": it })))),
        )
        .call("b_pay", amount(8))
        .reply("Done.");
    let set = tools![pay].approval(|_, call| call.args::<pay>().is_some_and(|it| it.amount == 7));
    let (agent, log) =
        (builder(&model).toolset(set.deferred().prefixed("b_")).build().unwrap(), Log::default());

    let (events, outcome) = collect(agent.run_with(log.clone(), "Go").stream()).await;
    assert!(
        !serde_json::to_string(&events)
            .unwrap()
            .contains(r#""tool_input_started","call_id":"call_2"#)
    );
    let snapshot = paused(outcome);
    let [pending] = &snapshot.pending()[..] else { panic!() };
    assert_eq!((pending.name(), pending.arguments(), log.is_empty()), ("b_pay", &amount(7), true));

    let run =
        agent.resume_with(log.clone(), snapshot.clone()).decide(pending.id(), Decision::Approve);
    let (_, run) = across_processes(&agent, &log, run).await;
    assert_eq!(log.entries(), ["pay 7", "pay 8"]);
    assert!(run.steps()[1].calls().iter().all(|call| call.name() == "b_pay"));
    assert_contains(&told(&run.messages())[1], &["amount", "1000"]);
    let (calls, results) = (&run.messages()[3], &run.messages()[4]);
    let names =
        calls.tool_calls().map(|it| it.name()).chain(results.results().iter().map(|it| it.name()));
    assert_eq!(Vec::from_iter(names), ["call_tool"; 4]);
}

#[tokio::test]
async fn wrapped_arguments_keep_their_digits_and_a_bad_wrapper_is_answered() {
    let model = ScriptedModel::new()
        .call("search_tools", query("loan"))
        .call(
            "call_tool",
            r#"{"name":"loan_interest","arguments":{"principal":18446744073709551615}}"#,
        )
        .call("call_tool", json!({ "name": "loan_interest", "arguments": r#"{"principal":2}"# }))
        .calls(
            [json!({ "arguments": {} }), through("call_tool", through("loan_interest", json!({})))]
                .map(|it| ("call_tool", it)),
        )
        .reply("Done.");
    let agent = builder(&model).tools(tools![loan_interest]).build().unwrap();
    let result = agent.run_with(Log::default(), "Go").await.unwrap();
    assert_eq!(told(result.messages())[1..3], ["18446744073709551615", "2"]);
    assert_eq!(statuses(result.messages())[3..], [ResultStatus::Error; 2]);
    through_json(&result.snapshot());
}

#[tokio::test]
async fn only_this_runs_searches_load_and_filters_still_hold() {
    let paying = |model: ScriptedModel| model.call("call_tool", through("pay", amount(1)));
    let model = paying(paying(ScriptedModel::new()).call("search_tools", query("pay")));
    let model =
        paying(paying(model.call("search_tools", query("pay"))).reply("Done.")).reply("Done.");
    let agent = builder(&model)
        .toolset(tools![pay].deferred().filtered(|ctx| ctx.step() <= 3))
        .tools(tools![loan_interest]);
    let (agent, log) = (agent.build().unwrap(), Log::default());
    let first = agent.run_with(log.clone(), "Go").await.unwrap();
    let next = agent.run_with(log.clone(), "Again").history(first.messages()).await.unwrap();
    let told = told(next.messages());
    assert_contains(&told[0], &["`pay` is not loaded"]);
    assert_contains(&told[3], &["No tool matches"]);
    assert_contains(&told[4], &["Unknown tool `pay`"]);
    assert_contains(&told[5], &["`pay` is not loaded"]);
    assert_eq!(log.entries(), ["pay 1"]);
}

#[tokio::test]
async fn each_tool_is_embedded_once_and_words_decide_when_that_fails() {
    let embedded = Arc::new(AtomicUsize::new(0));
    let count = embedded.clone();
    let search = ToolSearch::new().results(1).embed_with(move |texts: Vec<String>| {
        count.fetch_add(texts.len(), Ordering::Relaxed);
        let is_money = |text: &String| text.contains("loan") || text.contains("mortgage");
        anyhow::ensure!(texts != ["forecast"], "the service is down");
        Ok(Vec::from_iter(texts.iter().map(|it| vec![f32::from(is_money(it)), 1.0])))
    });
    let searching = |model: ScriptedModel| {
        model.calls(["mortgage", "forecast"].map(|it| ("search_tools", query(it)))).reply("Done.")
    };
    let agent = builder(&searching(searching(ScriptedModel::new())))
        .tools(tools![forecast, loan_interest])
        .toolset(fillers(100).deferred())
        .tool_search(search);
    let agent = agent.build().unwrap();
    for _ in 0..2 {
        let result = agent.run_with(Log::default(), "Go").await.unwrap();
        let found = told(result.messages());
        assert_eq!([names(&found[0]), names(&found[1])], [["loan_interest"], ["getHTTPForecast"]]);
        assert_eq!(
            result.steps()[0].calls()[1].metadata()["embedding_error"],
            "the service is down"
        );
    }
    assert_eq!(embedded.load(Ordering::Relaxed), 102 + 4);
}

#[test]
fn a_tool_with_the_searchs_name_is_an_error_only_beside_deferred_ones() {
    let agent = || builder(&ScriptedModel::new()).tool(pay::tool().name("search_tools"));
    agent().build().unwrap();
    assert_contains(
        agent().tools(tools![forecast]).build().unwrap_err(),
        &["`search_tools`", "rename"],
    );
}
