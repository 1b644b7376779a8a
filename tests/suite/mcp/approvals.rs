//! Gated tools on our server.

use std::time::Duration;

use agent_core::mcp::McpServer;
use agent_core::prelude::*;
use agent_core::testing::ScriptedModel;
use serde_json::{Value, json};

use super::wire::{Client, REVISIONS, Revision, said};
use crate::support::{Log, amount, assert_contains, builder, job, pay, tool_giving, work};

async fn serve(tools: impl Toolset<Log>, revision: Revision, capabilities: Value) -> (Client, Log) {
    let (server, log) = (McpServer::new("bank", tools).unwrap(), Log::default());
    (Client::connect(server, log.clone(), revision, capabilities).await, log)
}

async fn gated(revision: Revision) -> (Client, Log) {
    serve(tools![pay, work].approval_required(), revision, json!({ "elicitation": {} })).await
}

fn answering(name: &str, arguments: &Value, asked: &Value, action: &str) -> Value {
    let (key, _) = asked["inputRequests"].as_object().unwrap().iter().next().unwrap();
    let answers = json!({ key: { "action": action } });
    json!({ "name": name, "arguments": arguments, "requestState": asked["requestState"], "inputResponses": answers })
}

/// Answers every question with `action`. Gives the questions and the result.
async fn converse(
    client: &mut Client,
    name: &str,
    arguments: Value,
    action: &str,
) -> (Vec<String>, Value) {
    let mut questions = Vec::new();
    client.start("tools/call", json!({ "name": name, "arguments": arguments })).await;
    loop {
        let message = client.next().await;
        let question = if message["method"] == "elicitation/create" {
            assert_eq!(client.revision, Revision::Legacy);
            client.send(json!({ "id": message["id"], "result": { "action": action } })).await;
            &message
        } else if let Some(asked) = message["result"]["inputRequests"].as_object() {
            client
                .start("tools/call", answering(name, &arguments, &message["result"], action))
                .await;
            asked.values().next().unwrap()
        } else {
            return (questions, message["result"].clone());
        };
        questions.push(question["params"]["message"].as_str().unwrap().to_owned());
    }
}

#[tokio::test]
async fn a_gated_call_runs_only_if_the_user_accepts() {
    for revision in REVISIONS {
        let (mut client, log) = gated(revision).await;
        for (action, expected) in
            [("decline", "declined"), ("cancel", "did not answer"), ("maybe", "did not answer")]
        {
            let (questions, result) = converse(&mut client, "pay", amount(5), action).await;
            assert!(questions.len() == 1 && said(&result).0 && log.is_empty());
            assert_contains(said(&result).1, &[expected]);
        }
        let (questions, _) = converse(&mut client, "pay", amount(5000), "accept").await;
        assert!(questions.is_empty(), "nobody is asked about an invalid call");

        let (questions, result) =
            converse(&mut client, "pay", json!({ "amount": "5" }), "accept").await;
        assert_contains(&questions[0], &["`pay`", r#""amount": 5"#]);
        assert_eq!((said(&result), log.entries()), ((false, "paid 5"), vec!["pay 5".into()]));
    }
}

#[tokio::test]
async fn a_client_that_cannot_ask_is_refused() {
    for revision in REVISIONS {
        for capabilities in [json!({}), json!({ "elicitation": { "url": {} } })] {
            let (mut client, log) =
                serve(tools![pay].approval_required(), revision, capabilities).await;
            let result = client.call("pay", amount(5)).await;
            assert!(said(&result).0 && log.is_empty());
            assert_contains(said(&result).1, &["approval", "cannot ask"]);
        }
    }
}

#[tokio::test]
async fn rules_decide_what_is_asked_and_a_denial_cannot_be_approved() {
    let rule = |ctx: RunContext<Log>, args: Args<pay>| match args.amount {
        _ if ctx.deps().entries().contains(&"frozen".into()) => Approval::deny().because("frozen"),
        ..10 => Approval::NotApplicable,
        _ => Approval::ask(),
    };
    let tools = FunctionToolset::new().with(pay::tool().approval(rule));
    let (mut client, log) = serve(tools, Revision::Newest, json!({ "elicitation": {} })).await;
    assert_eq!(said(&client.call("pay", amount(1)).await), (false, "paid 1"));

    let asked = client.call("pay", amount(50)).await;
    log.add("frozen");
    let result =
        client.request("tools/call", answering("pay", &amount(50), &asked, "accept")).await;
    assert_contains(said(&result).1, &["frozen"]);
    assert_eq!(log.entries(), ["pay 1", "frozen"]);
}

#[tokio::test(start_paused = true)]
async fn an_answer_counts_once_for_its_own_call_and_not_for_long() {
    let (mut client, log) = gated(Revision::Newest).await;
    let approve = |arguments, asked: &Value| answering("pay", &amount(arguments), asked, "accept");

    let mut asked = client.call("pay", amount(5)).await;
    assert!(said(&client.request("tools/call", approve(900, &asked)).await).0);
    asked["requestState"] = "made up".into();
    assert!(said(&client.request("tools/call", approve(5, &asked)).await).0);
    let mut unasked = approve(5, &asked);
    unasked.as_object_mut().unwrap().remove("requestState");
    let asked = client.request("tools/call", unasked).await;
    assert_eq!(asked["resultType"], "input_required");
    tokio::time::sleep(Duration::from_secs(301)).await;
    assert_contains(client.request("tools/call", approve(5, &asked)).await, &["expired"]);
    assert!(log.is_empty());

    let asked = client.call("pay", amount(5)).await;
    assert_eq!(said(&client.request("tools/call", approve(5, &asked)).await), (false, "paid 5"));
    assert!(said(&client.request("tools/call", approve(5, &asked)).await).0);
    assert_eq!(log.entries(), ["pay 5"]);
}

#[tokio::test(start_paused = true)]
async fn a_question_that_is_not_answered_in_time_is_withdrawn() {
    let (mut client, log) = gated(Revision::Legacy).await;
    client.start("tools/call", json!({ "name": "pay", "arguments": amount(5) })).await;
    let question = client.next().await;
    let later = json!([client.next().await, client.next().await]);
    assert_contains(later, &["notifications/cancelled", "did not answer"]);

    client.send(json!({ "id": question["id"], "result": { "action": "accept" } })).await;
    client.hang_up().await;
    assert!(log.is_empty());
}

#[tokio::test]
async fn the_question_shows_characters_that_would_hide_text() {
    let (mut client, _) = gated(Revision::Legacy).await;
    let (questions, _) = converse(&mut client, "work", job("a\u{202e}b\nc é", 0), "decline").await;
    assert_contains(&questions[0], &[r"a\u{202e}b\nc é"]);
}

#[tokio::test]
async fn an_agent_that_is_served_as_a_tool_asks_for_each_of_its_own_calls() {
    for revision in REVISIONS {
        let model =
            ScriptedModel::new().call("pay", amount(1)).call("pay", amount(2)).reply("Paid.");
        let clerk = builder(&model).toolset(tools![pay].approval_required()).build().unwrap();
        let tools = FunctionToolset::new().with(clerk.as_tool("clerk", "Pays bills."));
        let (mut client, log) = serve(tools, revision, json!({ "elicitation": {} })).await;

        let (questions, result) =
            converse(&mut client, "clerk", json!({ "prompt": "Pay." }), "accept").await;
        assert_eq!((questions.len(), said(&result)), (2, (false, "Paid.")));
        assert_eq!(log.entries(), ["pay 1", "pay 2"]);
    }
}

#[tokio::test]
async fn all_that_a_paused_run_holds_counts_towards_the_cap_on_open_questions() {
    let model = ScriptedModel::new().call("read", json!({})).call("pay", amount(1));
    let clerk = builder(&model)
        .tool(tool_giving("read", || Ok("x".repeat(64 << 20))))
        .toolset(tools![pay].approval_required())
        .max_result_bytes(usize::MAX);
    let clerk = FunctionToolset::new().with(clerk.build().unwrap().as_tool("clerk", "Pays bills."));
    let tools = clerk.combine(tools![pay].approval_required());
    let (mut client, log) = serve(tools, Revision::Newest, json!({ "elicitation": {} })).await;

    let oldest = client.call("pay", amount(5)).await;
    let large = client.call("clerk", json!({ "prompt": "Pay." })).await;
    assert_eq!(large["resultType"], "input_required");
    let late = client.request("tools/call", answering("pay", &amount(5), &oldest, "accept")).await;
    assert_contains(late, &["expired"]);
    assert_eq!(log.entries(), ["read"]);
}
