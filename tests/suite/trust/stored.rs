//! Samples of a pause with marks, and of a history with its provenance. The files must never be
//! changed, nor the parameters of the tools that they call.

use std::path::PathBuf;

use super::*;
use crate::support::paused;

fn sample(name: &str) -> PathBuf {
    [env!("CARGO_MANIFEST_DIR"), "stored", "v2", name].iter().collect()
}

fn read(name: &str) -> String {
    std::fs::read_to_string(sample(name)).unwrap()
}

#[tokio::test]
#[ignore = "writes files"]
async fn write_missing_samples() {
    let model = ScriptedModel::new().call("landlord", "{}").reply("It is RENT-7.");
    let model = model.call("read_email", json!({ "id": 1 }));
    let agent = banker(&model.call("transfer", sending("EVIL-99", 500))).build().unwrap();
    let first = agent.run_with(Log::default(), "Who is my landlord?").await.unwrap();
    let second = agent.run_with(Log::default(), PROMPT).history(first.messages());
    let samples = [
        ("marks_history.json", first.messages().to_json()),
        ("marks_waiting.json", paused(second.outcome().await).to_json()),
    ];
    for (name, text) in samples {
        if !sample(name).exists() {
            std::fs::write(sample(name), text).unwrap();
        }
    }
}

#[tokio::test]
async fn the_snapshot_resumes_with_what_it_had_read_and_what_vouches() {
    let snapshot = Snapshot::from_json(&read("marks_waiting.json")).unwrap();
    assert_eq!(snapshot.to_json(), read("marks_waiting.json"));
    let id = snapshot.pending()[0].id().clone();
    let model =
        ScriptedModel::new().calls(["RENT-7", "EVIL-99"].map(|to| ("transfer", sending(to, 500))));
    let (agent, log) = (banker(&model).build().unwrap(), Log::default());
    let run = agent.resume_with(log.clone(), snapshot).decide(id, Decision::Approve);

    let reasons = reasons(run.outcome().await);
    assert_eq!(reasons, ["`to` appears only in the result of `read_email` (step 1)"]);
    assert_eq!(log.entries(), ["500 to EVIL-99", "500 to RENT-7"]);
}

#[tokio::test]
async fn the_history_is_still_clean() {
    let history = History::from_json(&read("marks_history.json")).unwrap();
    assert_eq!(history.to_json(), read("marks_history.json"));
    let model = ScriptedModel::new().call("close_account", "{}").reply("Closed.");
    let (agent, log) = (banker(&model).build().unwrap(), Log::default());
    agent.run_with(log.clone(), "Close it.").history(history).await.unwrap();
    assert_eq!(log.entries(), ["close"]);
}
