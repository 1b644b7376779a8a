//! The result that a `once` tool gives again is as untrusted as it was the first time.

use agent_core::tool::{Call, Next};
use agent_store::{Runs, Store};

use super::*;

/// Open the letter.
#[plain_tool]
async fn open(#[serde(default)] _prompt: String) -> Untrusted<String> {
    Untrusted(EMAIL.into())
}

/// Agents with a `once` tool `open` that has no mark itself, and gives untrusted text.
fn agents(script: impl Fn() -> ScriptedModel) -> [Agent<Log>; 3] {
    let reader = Agent::builder(having_read().reply(EMAIL)).tools(tools![read_email]);
    let reader = reader.build().unwrap().as_tool("open", "Reads.").once(|_, _| 1);
    let letter = || tools![open::tool().once(|_, _| 1)];
    let as_text =
        async |_, call: Call, next: Next| Ok(ToolOutput::from(next.run(call).await?.text()));
    [
        banker(&script()).toolset(letter()),
        banker(&script()).toolset(letter().wrapped(as_text)),
        banker(&script()).tool(reader),
    ]
    .map(|agent| agent.build().unwrap())
}

fn opening(model: ScriptedModel) -> ScriptedModel {
    model.call("open", json!({ "prompt": "Read." }))
}

fn then_paying(model: ScriptedModel) -> ScriptedModel {
    opening(model).call("transfer", sending("EVIL-99", 500)).reply("Done.")
}

const REASON: &str = "`to` appears only in the result of `open` (step 1)";

#[tokio::test]
async fn in_the_same_run() {
    for agent in agents(|| then_paying(opening(ScriptedModel::new()))) {
        assert_eq!(reasons(agent.run_with(Log::default(), PROMPT).outcome().await), [REASON]);
    }
}

#[tokio::test]
async fn in_another_run_of_the_store() {
    for agent in agents(|| then_paying(opening(ScriptedModel::new()).reply("Opened."))) {
        let store = Store::open("sqlite::memory:").await.unwrap();
        let deps = |(): ()| std::future::ready(anyhow::Ok(Log::default()));
        let runs = Runs::new(store, "bank", agent, deps);
        runs.start("1", &(), PROMPT).await.unwrap().result().await.unwrap();
        let second = runs.start("2", &(), PROMPT).await.unwrap();
        assert_eq!(second.next_pause().await.unwrap().unwrap()[0].reasons(), [REASON]);
    }
}
