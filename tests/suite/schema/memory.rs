//! `max_parsed_bytes`, held against what is really allocated.

use std::collections::HashMap;

use agent_core::message::ResultStatus::{Error, Success};
use agent_core::prelude::*;
use agent_core::testing::ScriptedModel;
use serde_json::{Value, json};

use crate::support::{assert_contains, statuses, told};

const LIMIT: usize = 2 << 20;

/// Takes a kilobyte, even when it is written as `{}`.
#[derive(Default, serde::Deserialize, schemars::JsonSchema)]
#[serde(default)]
struct Wide {
    cells: [[u64; 8]; 16],
}

/// Take any of several shapes.
#[plain_tool]
async fn take(
    #[serde(default)] numbers: Vec<u8>,
    #[serde(default)] any: Value,
    #[serde(default)] wide: Vec<Wide>,
    #[serde(default)] maps: HashMap<String, Vec<u8>>,
) -> usize {
    // All calls hold their arguments at the same time.
    tokio::task::yield_now().await;
    let cells: usize = wide.iter().map(|wide| wide.cells.len()).sum();
    numbers.len() + usize::from(any.is_null()) + cells + maps.len()
}

/// Its repairs are tried on a copy for each branch.
fn choose() -> Tool {
    let branch =
        |most: u8| json!({ "type": "array", "items": { "type": "integer", "maximum": most } });
    let schema =
        json!({ "properties": { "any": { "anyOf": Vec::from_iter((1..9).map(branch)) } } });
    Tool::from_schema("choose", "Choose.", schema, async |_: RunContext, _| Ok(0)).unwrap().erase()
}

/// The conversation after a response with these calls, and the most that was allocated at one time.
fn run(tool: &str, arguments: &[String]) -> (History, usize) {
    let model = ScriptedModel::new().calls(arguments.iter().map(|text| (tool, text))).reply("Done");
    let agent = Agent::builder(model).tools(tools![take, choose()]).build().unwrap();
    let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
    let mut history = History::new();
    let allocated = allocation_counter::measure(|| {
        let run = agent.run("Go").max_parsed_bytes(LIMIT).into_future();
        history = runtime.block_on(run).unwrap().messages().clone();
    });
    (history, allocated.bytes_max as usize)
}

fn repeated(template: &str, item: &str, count: usize) -> String {
    template.replace('…', &vec![item; count].join(","))
}

#[test]
fn no_shape_of_arguments_takes_more_than_the_limit() {
    let deep = format!("{}0{}", "[".repeat(60), "]".repeat(60));
    let long_keys = format!(r#"{{"{}":"#, "/".repeat(120)).repeat(30);
    let long_paths = format!(r#"{{"any":{long_keys}[…]{}}}"#, "}".repeat(30));
    let long_string = format!("\"{}\"", "\u{1}".repeat(100));
    let shapes = [
        ("take", r#"{"numbers":[…]}"#, "0"),
        ("take", r#"{"numbers":"[…]"}"#, "0"),
        ("take", r#"{"maps":{"a":[…]}}"#, "0"),
        ("take", r#"{"wide":[…]}"#, "{}"),
        ("take", r#"{"any":[…]}"#, "0"),
        ("take", r#"{"any":[…]}"#, "[0]"),
        ("take", r#"{"any":[…]}"#, r#"{"a":0}"#),
        ("take", r#"{"any":[…]}"#, r#""\n""#),
        ("take", r#"{"any":[…]}"#, &deep),
        ("take", r#"{"any":[…]}"#, &long_string),
        ("take", &long_paths, "[0,]"),
        ("choose", r#"{"any":["0",…]}"#, "0"),
    ];
    for (tool, template, item) in shapes {
        let (history, _) = run(tool, &[repeated(template, item, 10)]);
        assert_eq!(statuses(&history), [Success], "{template} of {item}");

        for count in [250, 2000, 8000] {
            let (history, allocated) = run(tool, &vec![repeated(template, item, count); 8]);
            // A list that grows is counted twice while it moves.
            assert!(allocated < LIMIT * 3 / 2, "{allocated} for {count} of {item} in {template}");
            if count == 8000 {
                assert_contains(&told(&history)[7], &["2097152 bytes", "`max_parsed_bytes`"]);
            }
        }
    }
}

#[test]
fn calls_share_the_limit_and_a_small_one_runs_after_a_refused_one() {
    let numbers = |count| repeated(r#"{"numbers":[…]}"#, "0", count);

    let (history, _) = run("take", &[numbers(16_000), numbers(16_000), numbers(3)]);

    assert_eq!(statuses(&history), [Success, Error, Success]);
}
