//! Writes, and what the model must know before it makes them.

use std::fs::{self, Permissions};
use std::io::Read as _;
use std::os::unix::fs::{PermissionsExt as _, symlink};

use agent_core::prelude::*;
use agent_core::testing::ScriptedModel;
use serde_json::json;

use super::{Folder, agent, answers, edit, one_by_one, read, write};
use crate::support::{assert_contains, told};

#[tokio::test]
async fn a_write_replaces_the_file_at_once_and_keeps_its_mode_and_links() {
    let folder = Folder::with(&[("run.sh", "old\n"), ("locked", "old\n")]);
    fs::set_permissions(folder.at("run.sh"), Permissions::from_mode(0o750)).unwrap();
    fs::set_permissions(folder.at("locked"), Permissions::from_mode(0o444)).unwrap();
    symlink("run.sh", folder.at("link")).unwrap();
    let mut opened_before = fs::File::open(folder.at("run.sh")).unwrap();

    let calls =
        [read("run.sh"), write("link", "new\n"), write("a/b/c", "made"), write("locked", "")];
    assert_eq!(
        answers(folder.files(), calls).await[1..],
        ["Wrote `run.sh`.", "Created `a/b/c`.", "`locked` is read-only."]
    );
    assert_eq!([folder.text("run.sh"), folder.text("a/b/c")], ["new\n", "made"]);
    assert_eq!(fs::metadata(folder.at("run.sh")).unwrap().permissions().mode() & 0o777, 0o750);
    assert!(folder.at("link").is_symlink());
    assert_eq!(fs::read_dir(folder.at("")).unwrap().count(), 4);
    let mut old = String::new();
    opened_before.read_to_string(&mut old).unwrap();
    assert_eq!(old, "old\n");
}

#[tokio::test]
async fn an_edit_must_name_one_place_or_ask_for_all() {
    let folder = Folder::with(&[("a", "x\naaa\nx\n")]);
    let all = |new: &str| {
        ("edit_file", json!({ "path": "a", "old_text": "x", "new_text": new, "replace_all": true }))
    };
    let calls = [
        read("a"),
        edit("a", "x", "y"),
        edit("a", "aa", "b"),
        edit("a", "z", "y"),
        edit("a", "", "y"),
        edit("a", "aaa", "\0"),
        all(&"y".repeat(60)),
        all("y"),
    ];
    let told = answers(folder.files().max_file_bytes(100), calls).await;
    let expected = [
        "line 1 and last on line 3",
        "more than once",
        "not in",
        "empty",
        "NUL",
        "too large",
        "2 places",
    ];
    for (told, expected) in told[1..].iter().zip(expected) {
        assert_contains(told, &[expected]);
    }
    assert_eq!(folder.text("a"), "y\naaa\ny\n");
}

#[tokio::test]
async fn a_read_counts_once_the_model_has_seen_it() {
    let folder = Folder::with(&[("a", "old")]);
    let model = ScriptedModel::new().calls([write("a", "unread")]);
    let model = model.calls([read("a"), write("a", "blind")]);
    let model =
        model.calls([read("a"), edit("a", "old", "one"), edit("a", "one", "two"), read("a")]);
    let files = folder.files().without_approval().build().unwrap();
    let told = told(agent(model.reply("Done."), &files).run("Go").await.unwrap().messages());
    assert_contains(&told[0], &["have not read it"]);
    assert_contains(&told[2], &["have not read it"]);
    assert_eq!(told[6], "1\ttwo");
}

#[tokio::test]
async fn a_deleted_file_can_be_made_again_once_the_model_knows() {
    let folder = Folder::with(&[("a", "old")]);
    let path = folder.at("a");
    let delete = Tool::from_schema(
        "delete",
        "Deletes.",
        json!({ "type": "object" }),
        move |_: RunContext, _| std::future::ready(fs::remove_file(&path).map_err(ToolError::from)),
    );
    let model =
        one_by_one([read("a"), ("delete", json!({})), write("a", "1"), read("a"), write("a", "2")]);
    let tools = folder.files().without_approval().build().unwrap().tools().with(delete.unwrap());
    let agent: Agent = Agent::builder(model).toolset(tools).build().unwrap();
    assert_contains(&told(agent.run("Go").await.unwrap().messages())[2], &["has changed since"]);
    assert_eq!(folder.text("a"), "2");
}

#[tokio::test]
async fn what_an_inner_agent_knows_is_not_what_the_outer_knows() {
    let folder = Folder::with(&[("a", "old")]);
    let files = folder.files().without_approval().build().unwrap();
    let inner_model = one_by_one([write("a", "unread"), read("a"), write("a", "inner")]);
    let helper = agent(inner_model.clone(), &files).as_tool("helper", "Helps.");
    let model = one_by_one([read("a"), ("helper", json!({ "prompt": "Go" })), write("a", "outer")]);
    let outer: Agent = Agent::builder(model).toolset(files.tools()).tool(helper).build().unwrap();

    assert_contains(&told(outer.run("Go").await.unwrap().messages())[2], &["has changed since"]);
    assert_contains(&told(inner_model.requests()[1].messages())[0], &["have not read it"]);
    assert_eq!(folder.text("a"), "inner");
}

#[tokio::test]
async fn runs_side_by_side_lose_no_edit_that_they_report() {
    let marks = Vec::from_iter((0..8).map(|number| format!("<{number}>")));
    let folder = Folder::with(&[("a", &marks.concat())]);
    let runs = marks.iter().map(|mark| answers(folder.files(), [read("a"), edit("a", mark, "")]));
    let told = futures_util::future::join_all(runs).await;
    for (mark, told) in marks.iter().zip(&told) {
        let expected =
            if folder.text("a").contains(mark) { "has changed since" } else { "Changed" };
        assert_contains(&told[1], &[expected]);
    }
    assert_ne!(folder.text("a"), marks.concat());
}
