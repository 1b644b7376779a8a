//! The file tools with the marks that the manual suggests.

use super::*;
use crate::support::{assert_contains, paused, through_json};

fn marked(model: ScriptedModel, files: &Files) -> Agent {
    let agent = Agent::builder(model).toolset(files.reading_tools().untrusted());
    agent.toolset(files.writing_tools().sensitive()).build().unwrap()
}

#[tokio::test]
async fn a_write_asks_only_after_a_read_and_then_once_with_its_diff() {
    for has_own_rule in [false, true] {
        let folder = Folder::with(&[("a", "one\r\ntwo\r\n")]);
        let files = if has_own_rule { folder.files() } else { folder.files().without_approval() };
        let files = files.build().unwrap();
        let first = (!has_own_rule).then(|| write("new", "Unasked."));
        let model = one_by_one(first.into_iter().chain([read("a"), edit("a", "two", "2")]));
        let agent = marked(model, &files);

        let snapshot = through_json(&paused(agent.run("Go").outcome().await));
        let call = snapshot.pending().remove(0);
        assert_eq!(folder.at("new").exists(), !has_own_rule);
        assert_eq!(call.reasons().len(), 1 + usize::from(has_own_rule));
        assert_contains(call.reasons().join("\n"), &["`edit_file` is sensitive", "`read_file`"]);
        assert!(files.diff(&call).await.unwrap().unwrap().ends_with(" one\n-two\n+2\n"));
        assert_eq!(folder.text("a"), "one\r\ntwo\r\n");

        agent.resume(snapshot).decide(call.id(), Decision::Approve).await.unwrap();
        assert_eq!(folder.text("a"), "one\r\n2\r\n");
    }
}
