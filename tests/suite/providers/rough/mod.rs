//! Servers and models as they behave in production.

mod endings;
mod errors;
mod fallback;
mod markup;
mod media;
mod recovery;
mod round_trips;
mod rules;
mod schemas;

use std::sync::{Arc, Mutex};

use agent_core::agent::AgentBuilder;
use agent_core::model::{Model, ModelErrorKind};
use agent_core::prelude::*;
use agent_core::run::RunErrorKind;
use serde_json::{Value, json};

use super::samples::{chat_delta, events, model, sse, streaming, weather};
use super::server::{Answer, Server};

/// What came of one run with the tool `weather`.
struct Trial {
    ended: Result<RunResult<String>, RunError>,
    /// The arguments of each execution.
    ran: Vec<Value>,
    shown: String,
    requests: Vec<Value>,
}

impl Trial {
    async fn of(name: &str, answers: impl IntoIterator<Item = Answer>, stream: bool) -> Self {
        let server = Server::start(answers).await;
        let ran = Arc::<Mutex<Vec<Value>>>::default();
        let agent = forecaster(model(name, &server), ran.clone()).build().unwrap();
        let mut shown = String::new();
        let ended = if stream {
            let mut events = agent.run("Hello").stream();
            loop {
                match events.next().await.unwrap() {
                    Ok(Event::TextDelta { text, .. }) => shown += &text,
                    Ok(Event::RunEnded { outcome, .. }) => break outcome.into_result(),
                    Ok(_) => {}
                    Err(error) => break Err(error),
                }
            }
        } else {
            agent.run("Hello").await
        };
        let ran = ran.lock().unwrap().clone();
        Self { ended, ran, shown, requests: bodies(&server) }
    }

    fn result(&self) -> &RunResult<String> {
        self.ended.as_ref().unwrap()
    }

    fn warnings(&self) -> String {
        warnings(self.result())
    }

    fn failure(&self) -> (ModelErrorKind, &str) {
        match self.ended.as_ref().map_err(RunError::kind) {
            Err(RunErrorKind::Model(error)) => (error.kind(), error.message()),
            other => panic!("{other:?}"),
        }
    }
}

fn forecaster(model: impl Model, ran: Arc<Mutex<Vec<Value>>>) -> AgentBuilder {
    let forecast = move |_: RunContext, arguments: Value| {
        ran.lock().unwrap().push(arguments);
        std::future::ready(Ok::<_, ToolError>("Sleet."))
    };
    let schema = weather().schema().as_value().clone();
    Agent::builder(model)
        .tool(Tool::from_schema("weather", "Forecasts.", schema, forecast).unwrap())
}

fn warnings(result: &RunResult<String>) -> String {
    Vec::from_iter(result.steps().iter().flat_map(|step| step.warnings()).cloned()).join("\n")
}

fn bodies(server: &Server) -> Vec<Value> {
    server.received().iter().map(|request| request.json()).collect()
}

/// The sample stream that calls `weather`, with one piece of its text replaced.
fn edited(name: &str, from: &str, to: &str) -> Answer {
    let stream = sse(&events(name, "weather"));
    assert!(stream.contains(from), "{name} has no {from}");
    Answer::new(200, stream.replace(from, to))
}

fn calling(name: &str) -> Answer {
    streaming(&events(name, "weather"))
}

fn chat_stream(deltas: impl IntoIterator<Item = Value>, reason: &str) -> Answer {
    let end = json!({ "choices": [{ "finish_reason": reason }] });
    streaming(&Vec::from_iter(deltas.into_iter().map(chat_delta).chain([end])))
}

fn refusal(message: &str) -> Answer {
    Answer::new(400, json!({ "error": { "message": message } }))
}
