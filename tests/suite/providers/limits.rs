//! The default limits of a run, at their edge and far past it, through the loop and each protocol.
//! `tests/interop/run limits` runs the large cases too, under a cap on memory and time.

use agent_core::message::ResultStatus;
use agent_core::model::ModelErrorKind;
use agent_core::prelude::*;
use serde_json::Value;

use super::samples::{ALL, ANTHROPIC, CHAT, GEMINI, RESPONSES, model, saying};
use super::server::{Answer, Ending, Server};
use crate::support::{Log, assert_contains, assert_paired, collect, statuses, through_json, told};

const KIB: usize = 1 << 10;
const MIB: usize = 1 << 20;

/// Give so many bytes of text.
#[tool]
async fn fill(
    ctx: &RunContext<Log>,
    #[serde(default)] bytes: usize,
    data: Option<Value>,
) -> String {
    ctx.deps().add(data.is_some());
    "x".repeat(bytes)
}

/// A response with `count` calls. It is written as text, since no `Value` could be as deep.
pub fn calls(name: &str, count: usize, arguments: &str) -> String {
    let quoted = format!("\"{}\"", arguments.replace('"', "\\\""));
    let call = |id| match name {
        CHAT => format!(r#"{{"id":"c{id}","function":{{"name":"fill","arguments":{quoted}}}}}"#),
        RESPONSES => format!(
            r#"{{"type":"function_call","call_id":"c{id}","name":"fill","arguments":{quoted}}}"#
        ),
        ANTHROPIC => {
            format!(r#"{{"type":"tool_use","id":"c{id}","name":"fill","input":{arguments}}}"#)
        }
        _ => format!(r#"{{"functionCall":{{"name":"fill","args":{arguments}}}}}"#),
    };
    let calls = (0..count).map(call).collect::<Vec<_>>().join(",");
    let (open, close) = match name {
        CHAT => (r#"{"choices":[{"message":{"tool_calls":["#, r#"]},"finish_reason":"stop"}]}"#),
        RESPONSES => (r#"{"status":"completed","output":["#, "]}"),
        ANTHROPIC => (r#"{"content":["#, r#"],"stop_reason":"tool_use"}"#),
        _ => (r#"{"candidates":[{"content":{"parts":["#, r#"]},"finishReason":"STOP"}]}"#),
    };
    [open, &calls, close].concat()
}

fn calling(name: &str, count: usize, arguments: &str) -> Answer {
    Answer::new(200, calls(name, count, arguments))
}

fn nested(levels: usize) -> String {
    format!(r#"{{"data":{}{}}}"#, "[".repeat(levels - 1), "]".repeat(levels - 1))
}

struct Trial {
    agent: Agent<Log>,
    server: Server,
    log: Log,
}

impl Trial {
    /// The model gives `answers`, and then says "Done."
    async fn of(name: &str, answers: impl IntoIterator<Item = Answer>) -> Self {
        let server = Server::start(answers.into_iter().chain([saying(name, "Done.")])).await;
        let agent = Agent::builder(model(name, &server)).tools(tools![fill]).build().unwrap();
        Self { agent, server, log: Log::default() }
    }

    async fn run(&self) -> Result<RunResult<String>, RunError> {
        collect(self.agent.run_with(self.log.clone(), "Go").stream()).await.1?.into_result()
    }

    async fn runs_calls(&self, count: usize) -> RunResult<String> {
        let result = self.run().await.unwrap();
        assert_eq!(statuses(result.messages()), vec![ResultStatus::Success; count]);
        assert_eq!(self.log.entries().len(), count);
        result
    }

    /// The call does not run, the model is told why, and the arguments are not sent back to it.
    async fn refuses_the_call(&self, words: &[&str]) {
        let result = self.run().await.unwrap();
        assert!(self.log.is_empty());
        assert_contains(&told(result.messages())[0], words);
        let request = self.server.last();
        assert!(request.body.len() < 16 * KIB, "{} bytes were sent", request.body.len());
        assert_contains(request.json(), words);
    }

    /// The run ends with no call run, and goes on from its snapshot.
    async fn refuses_the_response(&self, words: &[&str]) -> RunError {
        let Err(error) = self.run().await else { panic!("nothing was refused for {words:?}") };
        assert!(self.log.is_empty() && error.to_string().len() < KIB);
        assert_contains(&error, words);
        let resumed = self.agent.resume_with(self.log.clone(), through_json(error.snapshot()));
        assert_eq!(resumed.await.unwrap().output(), "Done.");
        error
    }
}

#[tokio::test]
async fn the_twentieth_step_may_give_the_output_and_no_later_one() {
    Trial::of(CHAT, vec![calling(CHAT, 1, "{}"); 19]).await.runs_calls(19).await;

    let endless = Trial::of(CHAT, vec![calling(CHAT, 1, "{}"); 1000]).await;
    let error = endless.run().await.unwrap_err();
    assert_contains(&error, &["`max_steps` of 20"]);
    assert_paired(&error.snapshot().messages());
    assert_eq!(endless.server.received().len(), 20);
}

#[tokio::test]
async fn arguments_may_nest_64_levels() {
    for name in ALL {
        Trial::of(name, [calling(name, 1, &nested(64))]).await.runs_calls(1).await;
        for levels in [65, 100_000] {
            let trial = Trial::of(name, [calling(name, 1, &nested(levels))]).await;
            trial.refuses_the_call(&["64 levels", "`max_argument_depth`"]).await;
        }
    }
}

#[tokio::test]
async fn deep_nesting_elsewhere_in_a_response_is_an_error() {
    let deep = nested(100_000);
    let answers = [
        (CHAT, 200, r#"{"choices":[{"message":{"content":[DEEP]}}]}"#),
        (CHAT, 200, r#"{"choices":[{"message":{"annotations":[DEEP]}}]}"#),
        (ANTHROPIC, 200, r#"{"content":[{"type":"server_tool_use","input":DEEP}]}"#),
        (RESPONSES, 200, r#"{"error":DEEP}"#),
        (GEMINI, 200, "data: {\"error\":DEEP}\n\n"),
        (GEMINI, 500, "DEEP"),
    ];
    for (name, status, body) in answers {
        let trial = Trial::of(name, [Answer::new(status, body.replace("DEEP", &deep))]).await;
        trial.refuses_the_response(&["the model request failed"]).await;
    }
}

#[tokio::test]
async fn a_response_of_too_many_small_values_is_refused_before_it_is_parsed() {
    let many = format!("{}[0]", "[0],".repeat(400_000));
    let answers = [
        (CHAT, r#"{"choices":[{"message":{"annotations":[MANY]}}]}"#),
        (ANTHROPIC, r#"{"content":[{"type":"server_tool_use","input":[MANY]}]}"#),
        (RESPONSES, r#"{"output":[{"type":"web_search_call","results":[MANY]}]}"#),
        (GEMINI, r#"data: {"candidates":[{"content":{"parts":[{"toolCall":[MANY]}]}}]}"#),
    ];
    for (name, body) in answers {
        let trial = Trial::of(name, [Answer::new(200, body.replace("MANY", &many) + "\n\n")]).await;
        trial.refuses_the_response(&["too many values", "`max_response_bytes`"]).await;
    }
}

#[tokio::test]
async fn the_model_sees_256_kib_of_a_result() {
    for bytes in [256 * KIB, 256 * KIB + 1, 64 * MIB] {
        let trial = Trial::of(CHAT, [calling(CHAT, 1, &format!(r#"{{"bytes":{bytes}}}"#))]).await;

        let result = trial.runs_calls(1).await;

        let sent = trial.server.last().body;
        assert!((256 * KIB..258 * KIB).contains(&sent.len()));
        assert_eq!(sent.contains("`max_result_bytes` is 262144"), bytes > 256 * KIB);
        assert_eq!(result.calls().next().unwrap().output().unwrap().text().len(), bytes);
    }
}

#[tokio::test]
#[ignore = "large"]
async fn a_response_may_have_256_calls() {
    for name in ALL {
        Trial::of(name, [calling(name, 256, "{}")]).await.runs_calls(256).await;
        for count in [257, 100_000] {
            let trial = Trial::of(name, [calling(name, count, "{}")]).await;
            trial.refuses_the_response(&["`max_calls_per_response` of 256"]).await;
        }
    }
}

#[tokio::test]
#[ignore = "large"]
async fn arguments_may_have_8_mib() {
    let sized = |bytes| format!(r#"{{"data":"{}"}}"#, "x".repeat(bytes - r#"{"data":""}"#.len()));
    for name in ALL {
        Trial::of(name, [calling(name, 1, &sized(8 * MIB))]).await.runs_calls(1).await;
        for bytes in [8 * MIB + 1, 60 * MIB] {
            let trial = Trial::of(name, [calling(name, 1, &sized(bytes))]).await;
            trial.refuses_the_call(&["8388608 bytes", "`max_argument_bytes`"]).await;
        }
    }
}

const TOO_LARGE: &[&str] = &["67108864 bytes", "`max_response_bytes`"];

#[tokio::test]
#[ignore = "large"]
async fn a_response_may_have_64_mib() {
    let envelope = String::from_utf8(saying(CHAT, "TEXT").chunks.concat()).unwrap();
    let room = 64 * MIB - (envelope.len() - "TEXT".len());
    let sized = |bytes| Answer::new(200, envelope.replace("TEXT", &"x".repeat(bytes)));

    assert_eq!(Trial::of(CHAT, [sized(room)]).await.runs_calls(0).await.output().len(), room);
    Trial::of(CHAT, [sized(room + 1)]).await.refuses_the_response(TOO_LARGE).await;
}

#[tokio::test]
#[ignore = "large"]
async fn a_response_without_end_is_refused() {
    let floods = [
        ("data: ", "no line ends "),
        ("data: ", "no end of the event\ndata: "),
        ("{\"choices\":", "["),
        ("", " "),
    ];
    for (opening, piece) in floods {
        let flood = Ending::Flood(piece.repeat(64 * KIB / piece.len()));
        let trial = Trial::of(CHAT, [Answer::new(200, opening).ending(flood)]).await;
        let error = trial.refuses_the_response(TOO_LARGE).await;
        let invalid = ModelErrorKind::InvalidResponse;
        assert!(matches!(error.kind(), RunErrorKind::Model(error) if error.kind() == invalid));
    }
}

#[tokio::test]
async fn an_error_without_end_is_cut() {
    let endless = Answer::new(500, "").ending(Ending::Flood("broken ".repeat(KIB)));
    Trial::of(CHAT, [endless]).await.refuses_the_response(&["broken"]).await;
}
