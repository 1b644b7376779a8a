use std::time::Duration;

use agent_core::mcp::{McpCommand, McpError, McpErrors, McpManager, McpToolset};
use agent_core::prelude::*;
use agent_core::testing::ScriptedModel;
use serde_json::json;

use super::fake::{CHILD_ARGS, Fake, tool};
use super::harness::{agent, call, list, skip, told};
use crate::support::assert_contains;

fn two_servers() -> ([Fake; 2], McpManager) {
    let fakes = [("a", "Be brief."), ("b", "Be kind.")].map(|(name, instructions)| {
        Fake::new(json!({ "pages": [[tool("find"), tool(name)]], "instructions": instructions }))
    });
    let manager = McpManager::new().with(fakes[0].stdio("first")).with(fakes[1].stdio("my docs"));
    (fakes, manager)
}

fn missing(name: &str) -> McpToolset {
    McpToolset::stdio(name, "no-such-mcp-server")
}

fn names(errors: &[McpError]) -> Vec<&str> {
    errors.iter().map(McpError::server).collect()
}

#[tokio::test]
async fn the_last_server_wins_with_a_warning() {
    let (fakes, manager) = two_servers();
    assert_eq!((manager.len(), manager.is_empty(), McpManager::new().is_empty()), (2, false, true));
    let listed = list(&manager).await;
    assert_eq!(listed.names(), ["find", "a", "b"]);
    assert_eq!(listed.instructions(), Some("Be brief.\n\nBe kind."));
    assert_contains(listed.warnings().collect::<String>(), &["`find`", "`my docs`", "`first`"]);

    call(&manager, "find", json!({})).await;
    assert_eq!(fakes.each_ref().map(|fake| fake.received("tools/call").len()), [0, 1]);
    manager.invalidate();
    list(manager.server("first").unwrap()).await;
    assert_eq!(fakes.each_ref().map(|fake| fake.received("tools/list").len()), [2, 1]);
}

#[tokio::test]
async fn prefixes_keep_every_tool() {
    let (fakes, manager) = two_servers();
    let long = Fake::with_tools(&[&"n".repeat(128)]);
    let manager = manager.with(long.stdio("long")).prefixed_by_server();
    let listed = list(&manager).await;
    assert_eq!(listed.names()[..4], ["first_find", "first_a", "my_docs_find", "my_docs_b"]);
    assert_eq!(listed.warnings().count(), 0);
    assert_contains(listed.instructions().unwrap(), &["begin with `my_docs_`:\nBe kind."]);

    assert_eq!(told(&call(&manager, "first_find", json!({})).await), "find got {}");
    assert_eq!(fakes.each_ref().map(|fake| fake.received("tools/call").len()), [1, 0]);
    assert_contains(told(&call(&manager, listed.names()[4], json!({})).await), &[&"n".repeat(128)]);
}

#[tokio::test]
async fn connecting_reports_every_failure() {
    let fake = Fake::with_tools(&["a"]);
    let servers = [missing("x"), fake.stdio("good"), missing("y").optional(), missing("z")];
    let manager = McpManager::from_iter(servers);

    let failure = manager.connect().await.unwrap_err();
    assert_eq!(names(failure.errors()), ["x", "y", "z"]);
    assert_contains(failure, &["3 MCP servers failed", "`x`", "`y`", "`z`"]);

    let error = agent(&ScriptedModel::new(), manager).run("Hi.").await.unwrap_err();
    let RunErrorKind::Toolset(cause) = error.kind() else { panic!("{error}") };
    assert_eq!(names(cause.downcast_ref::<McpErrors>().unwrap().errors()), ["x", "z"]);
    assert_eq!(fake.received("initialize").len(), 1);
}

#[tokio::test]
async fn an_optional_server_is_left_out_and_tried_again_later() {
    let (good, flaky) = (Fake::with_tools(&["a"]), Fake::new(json!({ "pages": ["no list"] })));
    let manager = McpManager::new().with(good.stdio("good")).with(flaky.stdio("flaky").optional());
    assert_eq!(names(&manager.connect().await.unwrap()), ["flaky"]);

    flaky.rewrite(json!({ "pages": [[tool("b")]] }));
    let listed = list(&manager).await;
    assert_eq!(listed.names(), ["a"]);
    assert_contains(listed.warnings().collect::<String>(), &["`flaky`", "no list of tools"]);
    skip(Duration::from_secs(61)).await;
    assert_eq!(list(&manager).await.names(), ["a", "b"]);
}

#[cfg(unix)]
#[tokio::test]
async fn servers_connect_side_by_side_and_every_bad_end_is_reported() {
    let fake = Fake::with_tools(&[]);
    // Each starts only once the other has.
    let script = r#"touch "$0"; until [ -e x -a -e y ]; do sleep 0.02; done; "$@"; exit 1"#;
    let server = |name: &str| {
        let shell = McpCommand::new("sh").args(["-c", script, name]);
        let shell = shell.arg(std::env::current_exe().unwrap()).args(CHILD_ARGS);
        McpToolset::stdio(name, shell.env("FAKE_DIR", fake.dir.path()).working_dir(fake.dir.path()))
    };
    let manager = McpManager::from_iter([server("x"), fake.stdio("calm"), server("y")]);
    assert!(manager.connect().await.unwrap().is_empty());
    assert_eq!(names(manager.disconnect().await.unwrap_err().errors()), ["x", "y"]);
}
