//! Samples of a run with state, a compaction, an offloaded result and a call through `call_tool`.
//! The files must never be changed, nor the parameters of the tools that they call.

use std::path::PathBuf;

use agent_core::model::ModelResponse;
use agent_core::prelude::*;
use agent_core::testing::{FnModel, ScriptedModel};
use agent_core::tool::RunState;
use serde_json::{Value, json};

use crate::support::*;

#[derive(Clone, Default)]
struct Filed(u32);

impl RunState for Filed {
    const NAME: &str = "filed";
    type Change = u32;

    fn apply(&mut self, more: u32) {
        self.0 += more;
    }
}

/// File a text.
#[tool]
async fn file(ctx: &RunContext<Log>, text: String) -> Result<String, ToolError> {
    ctx.change_state::<Filed>(1)?;
    Ok(format!("{0}Filed {1} bytes.{0}", "….\n".repeat(120), text.len()))
}

fn agent(model: &ScriptedModel) -> Agent<Log> {
    let writer = FnModel::new(|_| ModelResponse::from_text("A text was filed.")).named("writer");
    let found = FunctionToolset::new().with(pay::tool().approval_required());
    let agent = builder(model).tools(tools![file]).toolset(found.deferred());
    let agent = agent.compaction(Compaction::new().window(2_500).summarize_with(writer));
    agent.offload_results(1_000).build().unwrap()
}

fn sample(name: &str) -> PathBuf {
    [env!("CARGO_MANIFEST_DIR"), "stored", "v2", name].iter().collect()
}

fn read(name: &str) -> String {
    std::fs::read_to_string(sample(name)).unwrap()
}

fn paying(cents: u32) -> Value {
    json!({ "name": "pay", "arguments": amount(cents) })
}

fn searching() -> ScriptedModel {
    ScriptedModel::new().call("search_result", json!({ "handle": "call_1_1", "text": "Filed" }))
}

#[tokio::test]
#[ignore = "writes files"]
async fn write_missing_samples() {
    let model = ScriptedModel::new()
        .call("file", json!({ "text": "12".repeat(1_500) }))
        .call("search_tools", json!({ "query": "pay" }))
        .call("call_tool", paying(7))
        .reply("Paid.");
    let (agent, log) = (agent(&model), Log::default());
    let snapshot = paused(collect(agent.run_with(log.clone(), "File and pay.").stream()).await.1);
    let run = agent.resume_with(log, snapshot.clone()).decide("call_3_1", Decision::Approve);
    let history = run.await.unwrap().messages().to_json();
    for (name, text) in [("long_waiting.json", snapshot.to_json()), ("long_history.json", history)]
    {
        if !sample(name).exists() {
            std::fs::write(sample(name), text).unwrap();
        }
    }
}

#[tokio::test]
async fn the_snapshot_resumes_with_its_state_its_cut_and_its_found_tool() {
    let snapshot = Snapshot::from_json(&read("long_waiting.json")).unwrap();
    assert_eq!(snapshot.to_json(), read("long_waiting.json"));
    let (model, log) = (searching().call("call_tool", paying(8)).reply("Paid."), Log::default());
    let run = agent(&model).resume_with(log.clone(), snapshot);
    let result = run.approver(|_, _| Decision::Approve).await.unwrap();

    assert_eq!(log.entries(), ["pay 7", "pay 8"]);
    assert_eq!(result.state::<Filed>().unwrap().0, 1);
    assert_eq!(result.usage_by_model()["writer"].requests(), 1);
    assert_contains(model.requests()[0].messages()[1].text(), &["A text was filed.", "file {"]);
    assert_contains(&told(result.messages())[3], &["Filed 3000 bytes."]);
}

#[tokio::test]
async fn the_history_goes_on_from_its_cut_and_has_the_whole_result() {
    let history = History::from_json(&read("long_history.json")).unwrap();
    assert_eq!(history.to_json(), read("long_history.json"));
    let model = searching().reply("3000.");
    let result =
        agent(&model).run_with(Log::default(), "How long?").history(history).await.unwrap();

    assert!(!result.usage_by_model().contains_key("writer"));
    assert_contains(model.requests()[0].messages()[1].text(), &["A text was filed."]);
    assert_contains(&told(result.messages())[3], &["Filed 3000 bytes."]);
}
