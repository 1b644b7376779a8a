//! Output and arguments as they grow.

use agent_core::prelude::*;
use agent_core::testing::ScriptedModel;
use serde_json::{Value, json};

use crate::support::{Log, builder, work};

/// Give the report.
#[output_tool]
#[derive(Debug, Clone, PartialEq)]
struct Report {
    #[serde(default)]
    #[schemars(length(min = 2))]
    findings: Vec<String>,
}

async fn drafts(agent: Agent<Log, Report>) -> Vec<Vec<String>> {
    let mut events = agent.run_with(Log::default(), "Go.").stream().with_partials();
    let mut drafts = Vec::new();
    while let Some(event) = events.next().await {
        event.unwrap();
        let draft = events.partial_output().and_then(|it| it.next_draft::<Report>());
        drafts.extend(draft.map(|it| it.findings));
    }
    drafts.dedup();
    drafts
}

#[tokio::test]
async fn the_output_grows_in_drafts_that_need_not_be_valid() {
    let text = r#"{"findings": ["the sum is off", "a date"]}"#;
    let expected = [
        vec![],
        vec!["the "],
        vec!["the sum "],
        vec!["the sum is "],
        vec!["the sum is off"],
        vec!["the sum is off", "a "],
        vec!["the sum is off", "a date"],
    ];
    let by_tool = builder(&ScriptedModel::new().call("report", text)).output(Report::tool());
    assert_eq!(drafts(by_tool.build().unwrap()).await, expected);
    let native = Output::native(Report::tool());
    let by_text = builder(&ScriptedModel::new().reply(text)).output(native);
    assert_eq!(drafts(by_text.build().unwrap()).await, expected);
}

#[tokio::test]
async fn drafts_of_a_long_output_add_up_to_a_linear_size() {
    let findings = vec!["a b"; 5_000];
    let model = ScriptedModel::new().call("report", json!({ "findings": findings }));
    let drafts = drafts(builder(&model).output(Report::tool()).build().unwrap()).await;
    assert_eq!(drafts.last().unwrap(), &findings);
    let copied: usize = drafts.iter().map(Vec::len).sum();
    assert!(copied < 40 * findings.len(), "{copied} findings were copied");
}

/// Each state of the arguments of a call of `work`, and what the tool logged.
async fn states(arguments: &str) -> (Vec<Value>, Vec<String>) {
    let (model, log) =
        (ScriptedModel::new().call("work", arguments).reply("Done."), Log::default());
    let agent = builder(&model).tools(tools![work]).build().unwrap();
    let mut events = agent.run_with(log.clone(), "Go.").stream().with_partials();
    let mut states = Vec::new();
    while let Some(event) = events.next().await {
        if let Event::ToolInputDelta { call_id, .. } = event.unwrap() {
            states.push(events.partial_arguments(call_id).unwrap().value().clone());
        }
    }
    (states, log.entries())
}

#[tokio::test]
async fn arguments_that_never_become_whole_run_nothing() {
    let (states, ran) = states(r#"{"label": "pay all", "ms": 12"#).await;
    assert_eq!(states.last().unwrap(), &json!({ "label": "pay all" }));
    assert_eq!(ran, [""; 0]);
}

fn random_value(random: &mut fastrand::Rng, depth: u32) -> Value {
    let texts = ["", "a b", "é: \u{1F600}", "\"\\ \n", "\u{1} }"];
    let size = random.usize(..4);
    match random.u8(..if depth == 0 { 4 } else { 6 }) {
        0 => [Value::Null, true.into(), false.into()][random.usize(..3)].clone(),
        1 => random.i64(..).into(),
        2 => (random.f64() * 1e-9).into(),
        3 => texts[random.usize(..texts.len())].into(),
        4 => Value::from_iter((0..size).map(|_| random_value(random, depth - 1))),
        _ => Value::from_iter(
            texts[..size].iter().map(|key| (*key, random_value(random, depth - 1))),
        ),
    }
}

#[tokio::test]
async fn any_object_ends_as_itself_and_any_damage_is_survived() {
    let mut random = fastrand::Rng::with_seed(3);
    for _ in 0..200 {
        let value = json!({ "it": random_value(&mut random, 4) });
        let text = format!("{value:#}").replace('\u{1F600}', r"\ud83d\ude00");
        assert_eq!(states(&text).await.0.last(), Some(&value));

        let mut damaged = Vec::from_iter(text.chars());
        let at = random.usize(..damaged.len());
        damaged[at] = char::from(*random.choice(b"]}\"\\,:-u").unwrap());
        assert_eq!(states(&String::from_iter(damaged)).await.1, [""; 0]);
    }
    let deep = format!(r#"{{"it": {}"#, "[".repeat(100_000));
    assert!(states(&deep).await.0.last().unwrap().to_string().len() < 200);
}
