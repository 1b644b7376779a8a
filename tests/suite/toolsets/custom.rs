//! A toolset and a middleware, written as a user would write them.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use agent_core::prelude::*;
use agent_core::testing::ScriptedModel;
use agent_core::toolset::{DynToolset, ToolList};
use serde_json::json;

use crate::support::*;

/// One tool for each table that a database has at this step.
struct Tables(Arc<Mutex<Vec<&'static str>>>);

#[agent_core::async_trait]
impl Toolset<Log> for Tables {
    async fn tools(&self, _: &RunContext<Log>) -> Result<ToolList<Log>, ToolError> {
        let schema = json!({ "properties": { "id": { "type": "integer" } }, "required": ["id"] });
        let tool = |&table: &&'static str| {
            let read = move |_, args: serde_json::Value| async move {
                Ok(format!("{table} {}", args["id"]))
            };
            Ok(Tool::from_schema(format!("read_{table}"), "Read a row.", schema.clone(), read)?
                .erase())
        };
        let tools: Result<ToolList<Log>, ToolError> =
            self.0.lock().unwrap().iter().map(tool).collect();
        Ok(tools?.with_instructions("Rows are read by id."))
    }
}

/// Answers a repeated call of a read-only tool from memory.
fn cached<D: 'static>(tools: impl Toolset<D>) -> DynToolset<D> {
    let results = Arc::new(Mutex::new(HashMap::<String, ToolOutput>::new()));
    tools.wrapped(move |_, call, next| {
        let results = results.clone();
        async move {
            if call.hints().read_only() != Some(true) {
                return next.run(call).await;
            }
            let key = format!("{} {}", call.name(), call.arguments());
            if let Some(output) = results.lock().unwrap().get(&key) {
                return Ok(output.clone());
            }
            let output = next.run(call).await?;
            results.lock().unwrap().insert(key, output.clone());
            Ok(output)
        }
    })
}

#[tokio::test]
async fn a_custom_toolset_composes_and_its_failure_keeps_the_run() {
    let tables = Arc::new(Mutex::new(vec!["users", "bad name"]));
    let model = ScriptedModel::new().call("db_read_users", json!({ "id": "7" })).reply("");
    let agent = builder(&model).toolset(Tables(tables.clone()).prefixed("db_"));
    let agent = agent.build().unwrap();

    let error = agent.run_with(Log::default(), "Go").await.unwrap_err();
    tables.lock().unwrap().pop();
    let result = agent.resume_with(Log::default(), error.snapshot().clone()).await.unwrap();

    assert!(matches!(error.kind(), RunErrorKind::Toolset(_)));
    assert_eq!(told(result.messages()), ["users 7"]);
    assert_eq!(model.requests()[0].instructions(), Some("Rows are read by id."));
}

#[tokio::test]
async fn a_rule_for_a_tool_that_is_not_listed_lets_nothing_run() {
    let model = ScriptedModel::new().call("db_read_users", json!({ "id": 7 })).reply("");
    let tables = Tables(Arc::new(Mutex::new(vec!["users"])));
    let agent = builder(&model).toolset(tables.prefixed("db_")).build().unwrap();
    let run = |name| agent.run_with(Log::default(), "Go").approval_for(name, Approval::ask());

    let error = run("read_users").await.unwrap_err();
    assert!(matches!(error.kind(), RunErrorKind::InvalidSetup(_)));
    assert_contains(error.to_string(), &["approval_for", "`read_users`", "[db_read_users]"]);
    assert!(model.requests().is_empty());

    let snapshot = paused(run("db_read_users").outcome().await);
    let id = snapshot.pending()[0].id().clone();
    let resumed = agent.resume_with(Log::default(), snapshot).decide(id, Decision::Approve);
    let error = resumed.approval_for("read_users", Approval::deny()).await.unwrap_err();
    assert_eq!(error.snapshot().pending().len(), 1);
}

#[tokio::test]
async fn a_rule_finds_a_listed_tool_that_is_inactive_or_that_prepare_renamed() {
    let model = ScriptedModel::new().call("free", json!({ "id": 7 }));
    let tables = Tables(Arc::new(Mutex::new(vec!["users", "orders"])))
        .prepared(|_, tools| vec![tools[0].clone().name("free"), tools[1].clone()]);
    let agent = builder(&model).toolset(tables).active_tools(["free"]);
    let agent = agent.approval_for("read_users", Approval::ask());
    let agent = agent.approval_for("read_orders", Approval::ask()).build().unwrap();

    let snapshot = paused(agent.run_with(Log::default(), "Go").outcome().await);

    assert_eq!(snapshot.pending()[0].name(), "free");
}

#[tokio::test]
async fn a_custom_middleware_saves_repeated_reads() {
    let both = || [("work", job("a", 0)), ("pay", amount(1))];
    let model = ScriptedModel::new().calls(both()).calls(both()).reply("");
    let agent = builder(&model).toolset(cached(tools![work::tool().read_only(), pay]));
    let log = Log::default();

    let result = agent.build().unwrap().run_with(log.clone(), "Go").await.unwrap();

    assert_eq!(told(result.messages()), ["a", "paid 1", "a", "paid 1"]);
    assert_eq!(log.entries().iter().filter(|it| it.starts_with("start")).count(), 1);
    assert_eq!(log.entries().iter().filter(|it| it.starts_with("pay")).count(), 2);
}
