//! Serves each recorded response to the public providers, and compares what they read from it.

#[allow(dead_code, reason = "the suite uses the rest")]
#[path = "../suite/providers/recorded.rs"]
mod recorded;
#[allow(dead_code, reason = "the suite uses the rest")]
#[path = "../suite/providers/server.rs"]
mod server;

use agent_core::model::{FinishReason, ModelResponse};
use serde_json::{Value, json};

use self::recorded::Case;
use self::server::{Said, Server};

#[tokio::test]
#[ignore = "needs CORPUS_DIR"]
async fn wire() {
    check_all("wire", "wire").await;
}

#[tokio::test]
#[ignore = "needs CORPUS_DIR"]
async fn cloud() {
    check_all("cloud", "wire-cloud").await;
}

async fn check_all(name: &str, folder: &str) {
    let cases = recorded::cases(&crate::corpus_path(folder));
    let mut failures = Vec::new();
    for case in &cases {
        if let Err(problem) = check(case).await {
            failures.push(format!("{}: {problem}", case.name));
        }
    }
    crate::report(name, cases.len(), &failures);
}

async fn check(case: &Case) -> Result<(), String> {
    let mut forms = vec![("as recorded", case.answer(&case.body))];
    if case.stream {
        let mut random = fastrand::Rng::with_seed(case.body.len() as u64);
        forms.extend([
            ("in small pieces", case.answer(&case.body).split(|| random.usize(1..24))),
            ("in large pieces", case.answer(&case.body).split(|| random.usize(1..2000))),
        ]);
        if !case.is_binary() {
            let crlf = case.body.replace("\r\n", "\n").replace('\n', "\r\n");
            forms.extend([
                ("with CRLF", case.answer(&crlf)),
                ("with CRLF, in pieces", case.answer(&crlf).split(|| random.usize(1..64))),
            ]);
        }
    }
    // A response does not tell no usage from a usage of zero.
    let mut expected = case.expect.clone();
    if expected["usage"] == json!({ "input_tokens": 0, "output_tokens": 0 }) {
        expected["usage"] = Value::Null;
    }
    let server = Server::start(forms.iter().map(|(_, answer)| answer.clone())).await;
    for (form, _) in forms {
        let read = match case.ask(&server).await {
            Ok((response, Some(streamed))) if streamed != Said::of(response.parts()) => {
                return Err(format!("{form}: the deltas {streamed:?} differ from {response:?}"));
            }
            Ok((response, _)) => describe(&response),
            Err(error) => {
                json!({ "error": { "status": error.status(), "message": error.message() } })
            }
        };
        if read != expected {
            return Err(format!("{form}: read {read}, expected {expected}"));
        }
    }
    Ok(())
}

/// A response in the form of a case's `expect`.
fn describe(response: &ModelResponse) -> Value {
    let Said { text, reasoning, calls } = Said::of(response.parts());
    let calls = calls.into_iter().map(|[id, name, arguments]| {
        let id = Some(id).filter(|id| !id.is_empty());
        match serde_json::from_str::<Value>(&arguments) {
            Ok(arguments) => json!({ "id": id, "name": name, "arguments": arguments }),
            Err(_) => json!({ "id": id, "name": name, "raw_arguments": arguments }),
        }
    });
    let usage = response.usage();
    json!({
        "text": text,
        "reasoning": Some(reasoning).filter(|reasoning| !reasoning.is_empty()),
        "tool_calls": calls.collect::<Vec<_>>(),
        "finish": match response.finish_reason() {
            FinishReason::Stop => "stop",
            FinishReason::ToolCalls => "tool_calls",
            FinishReason::Length => "length",
            FinishReason::ContentFilter => "content_filter",
            _ => "other",
        },
        "usage": (usage.total_tokens() > 0).then(|| {
            json!({ "input_tokens": usage.input_tokens(), "output_tokens": usage.output_tokens() })
        }),
    })
}
