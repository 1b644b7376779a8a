//! A reviewer sees a diff, and that is what is written.

use agent_core::files::EditFile;
use agent_core::prelude::*;
use agent_core::testing::ScriptedModel;
use serde_json::json;

use super::{Folder, agent, edit, one_by_one, read, write};
use crate::support::{assert_contains, paused, through_json, told};

async fn approve_all(agent: &Agent, snapshot: &Snapshot) -> Result<Outcome<String>, RunError> {
    let mut run = agent.resume(through_json(snapshot));
    for call in snapshot.pending() {
        run = run.decide(call.id(), Decision::Approve);
    }
    run.outcome().await
}

async fn approve_to_the_end(agent: &Agent, snapshot: &Snapshot) {
    assert!(!matches!(approve_all(agent, snapshot).await.unwrap(), Outcome::Paused(_)));
}

#[tokio::test]
async fn the_diff_is_stored_with_the_pause_under_a_prefix_and_in_an_inner_agent() {
    let folder = Folder::with(&[("a", "one\r\ntwo\r\n")]);
    let calls = [("my_read_file", read("a").1), ("my_edit_file", edit("a", "two", "2").1)];
    let (inner_model, model) =
        (one_by_one(calls), one_by_one([("helper", json!({ "prompt": "Go" }))]));
    let start_process = || -> Agent {
        let tools = folder.files().build().unwrap().tools().prefixed("my_");
        let inner: Agent = Agent::builder(inner_model.clone()).toolset(tools).build().unwrap();
        Agent::builder(model.clone()).tool(inner.as_tool("helper", "Helps.")).build().unwrap()
    };
    let snapshot = through_json(&paused(start_process().run("Go").outcome().await));
    let call = snapshot.pending().remove(0);
    assert_eq!(call.args::<EditFile>().unwrap().new_text, "2");

    let elsewhere = Folder::with(&[]);
    let diff = elsewhere.files().build().unwrap().diff(&call).await.unwrap().unwrap();
    assert!(diff.ends_with("\n+++ b/a\n@@ -1,2 +1,2 @@\n one\n-two\n+2\n"), "{diff}");
    assert_eq!(call.reasons(), [diff]);
    assert_eq!(folder.text("a"), "one\r\ntwo\r\n");
    approve_to_the_end(&start_process(), &snapshot).await;
    assert_eq!(folder.text("a"), "one\r\n2\r\n");
}

#[tokio::test]
async fn a_file_that_changes_during_the_review_is_left_alone() {
    for (call, changed) in [(edit("a", "old", "new"), "a"), (write("b", "new"), "b")] {
        let folder = Folder::with(&[("a", "old")]);
        let model = one_by_one([read("a"), call]);
        let agent = agent(model.clone(), &folder.files().build().unwrap());
        let snapshot = paused(agent.run("Go").outcome().await);
        folder.put(changed, "the user's");
        approve_to_the_end(&agent, &snapshot).await;
        assert_contains(&told(model.requests()[2].messages())[1], &["nothing was written"]);
        assert_eq!(folder.text(changed), "the user's");
    }
}

#[tokio::test]
async fn a_second_edit_of_one_file_is_shown_again_after_the_first() {
    let folder = Folder::with(&[("a", "one\ntwo\n")]);
    let model = ScriptedModel::new()
        .calls([read("a")])
        .calls([edit("a", "one", "1"), edit("a", "two", "2")]);
    let agent = agent(model.reply("Done."), &folder.files().build().unwrap());
    let first = paused(agent.run("Go").outcome().await);
    assert_eq!(first.pending().len(), 2);

    let second = paused(approve_all(&agent, &first).await);
    assert_eq!(folder.text("a"), "1\ntwo\n");
    assert_contains(second.pending()[0].reason().unwrap(), &["\n 1\n-two\n+2\n"]);
    approve_to_the_end(&agent, &second).await;
    assert_eq!(folder.text("a"), "1\n2\n");
}

#[tokio::test]
async fn another_rules_question_has_a_diff_too() {
    let folder = Folder::with(&[]);
    let files = folder.files().without_approval().build().unwrap();
    let model = ScriptedModel::new().calls([read("a"), write("a", "new\n")]);
    let agent: Agent =
        Agent::builder(model).toolset(files.tools().approval_required()).build().unwrap();
    let pending = paused(agent.run("Go").outcome().await).pending();
    assert_eq!(files.diff(&pending[0]).await.unwrap(), None);
    let diff = files.diff(&pending[1]).await.unwrap().unwrap();
    assert_eq!(diff, "--- /dev/null\n+++ b/a\n@@ -0,0 +1 @@\n+new\n");
}

#[tokio::test]
async fn a_huge_change_is_asked_about_once() {
    let lines =
        |step: usize| String::from_iter((0..30_000).map(|at| format!("{}\n", at * step % 1009)));
    let folder = Folder::with(&[("a", &lines(7))]);
    let agent =
        agent(one_by_one([read("a"), write("a", &lines(11))]), &folder.files().build().unwrap());
    approve_to_the_end(&agent, &paused(agent.run("Go").outcome().await)).await;
    assert!(folder.text("a") == lines(11));
}
