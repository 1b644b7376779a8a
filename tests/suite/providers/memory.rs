//! The peak memory of a process that is sent the worst responses within the default limits.
//! `tests/interop/run limits` runs this. Each client is a process of its own.

use std::io::Write as _;

use agent_core::prelude::*;
use agent_core::provider::from_name;
use serde_json::Value;
use tokio::process::Command;

use super::limits::calls;
use super::samples::{ALL, ANTHROPIC, CHAT, GEMINI, RESPONSES, saying};
use super::server::{Answer, Server};

const MIB: usize = 1 << 20;
const NUMBERS: &str = r#"{"numbers":[…]}"#;
const TEST: &str = "providers::memory::no_response_takes_more_than_512_mib";
/// Tells a child process its model and its server.
const CLIENT: &str = "MEMORY_TEST_CLIENT";

#[derive(serde::Deserialize, schemars::JsonSchema)]
#[serde(untagged)]
enum Either {
    Numbers(Vec<u8>),
    Flags(Vec<bool>),
}

/// Take anything.
#[plain_tool]
async fn fill(numbers: Option<Vec<f64>>, data: Option<Value>, either: Option<Either>) -> usize {
    tokio::task::yield_now().await;
    let either = either.map_or(0, |either| match either {
        Either::Numbers(numbers) => numbers.len(),
        Either::Flags(flags) => flags.len(),
    });
    numbers.map_or(0, |numbers| numbers.len()) + usize::from(data.is_some()) + either
}

/// `template`, with its `…` replaced by as many of `item` as make it `bytes` long.
fn filled(template: &str, item: &str, bytes: usize) -> String {
    let items = item.repeat((bytes - template.len()) / item.len());
    template.replace('…', items.strip_suffix(',').unwrap_or(&items))
}

struct Case {
    what: String,
    model: &'static str,
    body: Box<dyn Fn() -> String>,
    /// How many calls run; `None` if the response is refused whole.
    ran: Option<usize>,
}

/// `count` calls, of which eight nearly fill a response.
fn arguments(
    model: &'static str,
    count: usize,
    template: &'static str,
    item: &str,
    ran: usize,
) -> Case {
    let (what, item) = (format!("{count} calls {template} of {item:.20}"), item.to_owned());
    let escaped = item.matches('"').count() + item.len();
    let bytes = (8 * MIB - 1024) / escaped * item.len();
    let body = move || calls(model, count, &filled(template, &item, bytes));
    Case { what, model, body: Box::new(body), ran: Some(ran) }
}

/// The largest call that runs, after a field of the message that has `bytes`.
fn beside(field: &'static str, item: &'static str, bytes: usize, ran: usize) -> Case {
    let call = arguments(CHAT, 1, NUMBERS, "0,", ran);
    let message = move || format!(r#""message":{{{},"#, filled(field, item, bytes));
    let body = move || (call.body)().replace(r#""message":{"#, &message());
    Case {
        what: format!("a call beside {field}"),
        model: CHAT,
        body: Box::new(body),
        ran: Some(ran),
    }
}

fn envelope(model: &'static str, template: &'static str, item: &str) -> Case {
    let (what, item) = (format!("{template:?} of {item:.20}"), item.to_owned());
    Case { what, model, body: Box::new(move || filled(template, &item, 64 * MIB)), ran: None }
}

fn cases() -> Vec<Case> {
    let (data, deep) = (r#"{"data":[…]}"#, format!("{}0{},", "[".repeat(60), "]".repeat(60)));
    let mut cases = Vec::from(ALL.map(|model| arguments(model, 3, NUMBERS, "0,", 1)));
    for item in ["0,", "[0],", r#"{"a":0},"#, &deep] {
        cases.push(arguments(CHAT, 2, data, item, 0));
    }
    let event = |json: &str| format!("data: {json}\n\n");
    let annotations = format!(r#"{{"choices":[{{"delta":{{"annotations":[{deep}0]}}}}]}}"#);
    let path = format!(r#"{{"jsonPath":"$.a[0]{}"}}"#, ".a".repeat(100));
    let start = format!(r#"{{"name":"fill","willContinue":true,"partialArgs":[{path}]}}"#);
    let partial =
        format!(r#"{{"candidates":[{{"content":{{"parts":[{{"functionCall":{start}}}]}}}}]}}"#);
    cases.extend([
        arguments(CHAT, 8, NUMBERS, "0,", 0),
        beside(r#""content":"…""#, "x", 18 * MIB, 1),
        beside(r#""content":"…""#, "x", 55 * MIB, 0),
        beside(r#""ignored":"…""#, "x", 55 * MIB, 1),
        beside(r#""annotations":[…]"#, "[0],", MIB, 1),
        arguments(CHAT, 8, r#"{"data":"…"}"#, "x", 8),
        arguments(CHAT, 1, r#"{"numbers":"[…]"}"#, "0,", 1),
        arguments(CHAT, 1, r#"{"either":["1",…]}"#, "0,", 0),
        envelope(CHAT, r#"{"choices":[{"message":{"annotations":[…]}}]}"#, "[0],"),
        envelope(CHAT, r#"{"choices":[{"message":{"tool_calls":[…]}}]}"#, "{},"),
        envelope(CHAT, "…", &event(&annotations)),
        envelope(ANTHROPIC, r#"{"content":[{"type":"server_tool_use","input":[…]}]}"#, "0,"),
        envelope(ANTHROPIC, r#"{"error":{},"content":[{"input":[…]}]}"#, "0,"),
        envelope(RESPONSES, r#"{"output":[…]}"#, "0,"),
        envelope(GEMINI, r#"{"candidates":[{"content":{"parts":[…]}}]}"#, "{},"),
        envelope(GEMINI, "…", &event(&partial)),
    ]);
    cases
}

#[tokio::test]
#[ignore = "large"]
async fn no_response_takes_more_than_512_mib() {
    if let Ok(client) = std::env::var(CLIENT) {
        let (model, url) = client.split_once(' ').unwrap();
        return be_the_client(model, url).await;
    }
    let mut failed = Vec::new();
    for Case { what, model, body, ran } in cases() {
        let server = Server::start([Answer::new(200, body()), saying(model, "Done.")]).await;
        let client = Command::new(std::env::current_exe().unwrap())
            .args(["--exact", TEST, "--ignored", "--nocapture"])
            .env(CLIENT, format!("{model} {}", server.url))
            .output();
        let printed = String::from_utf8(client.await.unwrap().stdout).unwrap();
        let report = printed.lines().find_map(|line| Some(line.split_once("report: ")?.1));
        let report = report.unwrap_or_else(|| panic!("the client died of {what}"));
        let (peak_mib, really_ran): (usize, Option<usize>) = serde_json::from_str(report).unwrap();
        // Unlike `eprintln!`, this is not hidden when the test passes.
        writeln!(std::io::stderr(), "{peak_mib} MiB, ran {really_ran:?}: {model}, {what}").unwrap();
        if peak_mib > 512 || really_ran != ran {
            failed.push(what);
        }
    }
    assert_eq!(failed, [""; 0]);
}

/// Streams a run, and drops each event when it is read.
async fn be_the_client(model: &str, url: &str) {
    let model = from_name(model).unwrap().base_url(url).api_key("key").max_retries(0);
    let agent = Agent::builder(model).tools(tools![fill]).build().unwrap();
    let (mut stream, mut result) = (agent.run("Go").stream(), None);
    while let Some(event) = stream.next().await {
        if let Ok(Event::RunEnded { outcome, .. }) = event {
            result = outcome.into_result().ok();
        }
    }
    let ran = result.map(|result| result.calls().filter(|call| call.attempts() > 0).count());
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).unwrap();
    let peak_kib: usize = peak.trim_end_matches("kB").trim().parse().unwrap();
    println!("report: {}", serde_json::json!([peak_kib / 1024, ran]));
}
