use agent_core::prelude::*;
use agent_core::testing::ScriptedModel;
use serde_json::{Value, json};

use super::across_processes;
use crate::support::*;

fn log_text() -> String {
    (0..20_000).map(|line| format!("第{line}行 is fine\n")).collect::<String>() + "Verdict: FAILED"
}

/// Read the log.
#[plain_tool]
async fn read_log() -> String {
    log_text()
}

/// List the orders.
#[plain_tool]
async fn orders() -> Value {
    json!({ "rows": Vec::from_iter((0..500).map(|id| json!({ "id": id, "paid": true }))) })
}

fn agent(model: &ScriptedModel) -> Agent<Log> {
    builder(model).tools(tools![read_log, orders]).offload_results(2_000).build().unwrap()
}

#[tokio::test]
async fn the_model_gets_the_start_the_end_the_shape_and_a_handle() {
    let model = ScriptedModel::new().calls([("read_log", "{}"), ("orders", "{}")]).reply("Done.");
    let result = agent(&model).run_with(Log::default(), "Go").await.unwrap();
    let told = told(model.requests()[1].messages());
    assert_contains(
        &told[0],
        &["第0行", "Verdict: FAILED", "text of 20001 lines", "handle `call_1_1`"],
    );
    assert_contains(&told[1], &["{rows: [500 × {id: number, paid: boolean}]}"]);
    assert!(told.iter().all(|text| text.len() <= 2_000));

    let stored = through_json(&result.snapshot());
    assert_eq!(stored.steps()[0].calls()[0].output().unwrap().text(), log_text());
    assert_eq!(stored.to_json().matches("第10000行").count(), 1);
}

#[tokio::test]
async fn parts_are_read_and_searched_and_never_offloaded() {
    let read = |offset: usize| json!({ "handle": "call_1_1", "offset": offset, "length": 900_000 });
    let search = |text: &str| json!({ "handle": "call_1_1", "text": text });
    let model = ScriptedModel::new()
        .call("read_log", "{}")
        .calls([read(1), read(usize::MAX)].map(|it| ("read_result", it)))
        .calls(["第19000行 IS", "fine", "nowhere"].map(|it| ("search_result", search(it))))
        .reply("Done.");
    let (agent, log) = (agent(&model), Log::default());
    let (_, run) = across_processes(&agent, &log, agent.run_with(log.clone(), "Go")).await;
    let (told, whole) = (told(&run.messages()), log_text());
    let (header, part) = told[1].split_once('\n').unwrap();
    assert!(part.len() > 1_800 && whole.starts_with(part));
    assert_eq!(header, format!("[Bytes 0 to {} of {}]", part.len(), whole.len()));
    assert_eq!(told[2], format!("[Bytes {0} to {0} of {0}]\n", whole.len()));
    let at = whole.find("第19000行").unwrap();
    assert_eq!(told[3], format!("Line 19001, byte {at}: 第19000行 is fine\n"));
    assert_contains(&told[4], &["Line 1,", "more matches"]);
    assert_eq!(told[5], "The text was not found.");
    assert!(told.iter().all(|text| text.len() <= 2_000));
}

#[tokio::test]
async fn a_handle_opens_only_its_own_conversation() {
    let wanted = json!({ "handle": "call_1_1", "text": "第777行" });
    let searching = |model: ScriptedModel| model.call("search_result", &wanted).reply("Done.");
    let model = searching(searching(ScriptedModel::new().call("read_log", "{}").reply("Done.")));
    let agent = agent(&model);
    let first = agent.run_with(Log::default(), "Go").await.unwrap();

    let stranger = agent.run_with(Log::default(), "Go").await.unwrap();
    assert_contains(&told(stranger.messages())[0], &["no result with that handle"]);
    let stored = History::from_json(&first.messages().to_json()).unwrap();
    let next = agent.run_with(Log::default(), "And?").history(stored).await.unwrap();
    assert_contains(&told(next.messages())[1], &["Line 778"]);
}

#[test]
fn a_tool_with_a_readers_name_is_an_error() {
    let agent = builder(&ScriptedModel::new()).tool(pay::tool().name("read_result"));
    assert_contains(
        agent.offload_results(2_000).build().unwrap_err(),
        &["`read_result`", "rename"],
    );
}
