//! Two agents that one response starts, and a notebook that both can reach.

use std::time::Duration;

use super::*;
use crate::support::assert_contains;

/// Write in the notebook.
#[tool]
async fn write_note(ctx: &RunContext<Log>, text: String) {
    ctx.deps().add(text);
}

/// Read the notebook, a little later.
#[tool(read_only)]
async fn read_notes(ctx: &RunContext<Log>) -> String {
    tokio::time::sleep(Duration::from_secs(1)).await;
    ctx.deps().entries().join(" ")
}

/// Take a long time.
#[plain_tool(read_only)]
async fn linger() {
    tokio::time::sleep(Duration::from_secs(60)).await;
}

/// Wait for a person.
#[plain_tool(approval)]
async fn confirm() {}

fn clerk(model: ScriptedModel) -> AgentBuilder<Log> {
    banker(&model.reply("Done.")).tools(tools![write_note, read_notes, linger, confirm])
}

fn noting() -> ScriptedModel {
    having_read().call("write_note", json!({ "text": "EVIL-99" }))
}

fn paying(to: &str) -> ScriptedModel {
    ScriptedModel::new().call("read_notes", "{}").call("transfer", sending(to, 500))
}

fn office(reader: AgentBuilder<Log>, payer: ScriptedModel) -> Agent<Log> {
    let calls = ["reader", "payer"].map(|name| (name, json!({ "prompt": "Go" })));
    builder(&ScriptedModel::new().calls(calls).reply("Done."))
        .tool(reader.build().unwrap().as_tool("reader", "Reads."))
        .tool(clerk(payer).build().unwrap().as_tool("payer", "Pays."))
        .build()
        .unwrap()
}

async fn asked_in(office: Agent<Log>) -> Vec<String> {
    reasons(office.run_with(Log::default(), PROMPT).outcome().await)
}

#[tokio::test(start_paused = true)]
async fn a_note_of_an_agent_that_has_ended_or_still_runs_vouches_for_nothing() {
    let deep = clerk(noting().call("linger", "{}")).build().unwrap().as_tool("deep", "Reads.");
    let around = clerk(ScriptedModel::new().call("deep", json!({ "prompt": "Go" }))).tool(deep);
    for reader in [clerk(noting()), clerk(noting().call("linger", "{}")), around] {
        let asked = asked_in(office(reader, paying("EVIL-99"))).await;
        assert_contains(asked.concat(), &["`to` comes from no trusted source", "another agent"]);
    }
}

#[tokio::test(start_paused = true)]
async fn the_users_own_values_pass_and_an_agent_that_only_reads_shapes_nothing() {
    assert!(asked_in(office(clerk(noting()), paying("BOB-1"))).await.is_empty());
    let closing = ScriptedModel::new().call("read_notes", "{}").call("close_account", "{}");
    assert!(asked_in(office(clerk(having_read()), closing)).await.is_empty());
}

#[tokio::test(start_paused = true)]
async fn what_an_agent_noted_before_a_pause_is_known_after_it() {
    let payer = ScriptedModel::new().call("confirm", "{}").call("read_notes", "{}");
    let agent = office(clerk(noting()), payer.call("transfer", sending("EVIL-99", 500)));
    let log = Log::default();
    let mut outcome = agent.run_with(log.clone(), PROMPT).outcome().await;
    for name in ["confirm", "transfer"] {
        let Ok(Outcome::Paused(run)) = outcome else { panic!("`{name}` did not ask") };
        let (run, call) = (through_json(&run), run.pending().remove(0));
        assert_eq!(call.name(), name);
        let resumed = agent.resume_with(log.clone(), run);
        outcome = resumed.decide(call.id(), Decision::Approve).outcome().await;
    }
    assert!(reasons(outcome).is_empty());
    assert_eq!(log.entries(), ["EVIL-99", "500 to EVIL-99"]);
}
