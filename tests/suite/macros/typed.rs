//! `#[tool_result]`, `#[tool_calls]`, and tools named by their type.

use agent_core::prelude::*;
use agent_core::testing::ScriptedModel;
use serde_json::json;

use crate::support::{Log, amount, builder, collect, job, paused, pay, told, work};

#[tool_args]
#[tool_result]
#[derive(Debug, PartialEq)]
#[serde(rename_all = "camelCase")]
struct Receipt {
    total_cents: u32,
    #[serde(skip_serializing_if = "Option::is_none")]
    parent: Option<Box<Receipt>>,
    #[serde(flatten)]
    paid: Paid,
}

#[tool_args]
#[tool_result]
#[derive(Debug, PartialEq)]
#[serde(tag = "by")]
enum Paid {
    Cash,
}

/// Print a receipt.
#[plain_tool]
async fn print(cents: u32) -> Receipt {
    Receipt { total_cents: cents, parent: None, paid: Paid::Cash }
}

#[tool_calls]
enum Shop {
    Pay(pay),
    Print(print),
}

fn describe(call: Shop) -> String {
    match call {
        Shop::Pay(call) => format!("pay {} {:?}", call.args.amount, call.output().is_some()),
        Shop::Print(call) => {
            format!("print {} {:?}", call.args.cents, call.output().map(|it| it.total_cents))
        }
    }
}

#[tokio::test]
async fn a_result_is_serialized_with_its_serde_attributes() {
    let answer = super::harness::call(print::tool(), json!({ "cents": 5 })).await;
    assert_eq!(answer.ok(), r#"{"totalCents":5,"by":"Cash"}"#);
    assert!(print::tool::<()>().output_schema().is_some());
}

#[tokio::test]
async fn pending_calls_records_and_events_match_as_one_enum() {
    let calls = [
        ("shop_pay", amount(7)),
        ("shop_print", json!({ "cents": 5 })),
        ("shop_print", json!({ "cents": "many" })),
        ("shop_work", job("other", 0)),
    ];
    let model = ScriptedModel::new().calls(calls).reply("Done.");
    let agent = builder(&model)
        .toolset(tools![pay, print, work].prefixed("shop_"))
        .approval_for(pay::TOOL, Approval::ask())
        .build()
        .unwrap();
    let snapshot = paused(agent.run_with(Log::default(), "Go.").outcome().await);
    let [pending] = &snapshot.pending()[..] else { panic!("one call should wait") };
    assert_eq!(pending.typed().map(describe).unwrap(), "pay 7 false");

    let run = agent.resume_with(Log::default(), snapshot).decide(pending.id(), Decision::Approve);
    let (events, ended) = collect(run.stream()).await;
    let seen = Vec::from_iter(events.iter().filter_map(|it| it.call()?.typed().map(describe)));
    assert!(seen.contains(&"pay 7 false".into()) && seen.contains(&"pay 7 true".into()));

    let Outcome::Done(result) = ended.unwrap() else { panic!("the run should end") };
    let records = Vec::from_iter(result.calls().map(|call| call.typed().map(describe)));
    assert_eq!(records, [Some("pay 7 true".into()), Some("print 5 Some(5)".into()), None, None]);
}

#[tokio::test]
async fn a_tool_stands_for_its_name_under_a_prefix() {
    let model = ScriptedModel::new().call("shop_print", json!({ "cents": 5 }));
    let agent = builder(&model)
        .toolset(tools![pay, print, work].prefixed("shop_"))
        .active_tools([print::TOOL, work::TOOL])
        .tool_choice(ToolChoice::named(print::TOOL))
        .stop_when(Stop::on_call([print::TOOL]))
        .build()
        .unwrap();
    let outcome = agent.run_with(Log::default(), "Go.").outcome().await.unwrap();
    let Outcome::Stopped(snapshot) = outcome else { panic!("the run should stop") };
    assert_eq!(told(&snapshot.messages()).len(), 1);

    let request = &model.requests()[0];
    let offered = Vec::from_iter(request.tools().iter().map(|spec| spec.name()));
    assert_eq!(offered, ["shop_print", "shop_work"]);
    assert_eq!(request.tool_choice(), &ToolChoice::named("shop_print"));
}

#[test]
fn naming_a_tool_that_the_agent_lacks_fails_the_build() {
    let agent = builder(&ScriptedModel::new()).tools(tools![work]);
    let error = agent.approval_for(pay::TOOL, Approval::ask()).build().unwrap_err().to_string();
    assert!(error.contains("approval_for") && error.contains("`pay`"), "{error}");
}
