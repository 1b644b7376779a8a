//! Our spans, as OpenTelemetry's SDK exports them.

use std::io;
use std::sync::{Arc, Mutex, Once};

use agent_core::agent::AgentBuilder;
use agent_core::message::Usage;
use agent_core::model::{ModelError, ModelErrorKind, ModelResponse};
use agent_core::prelude::*;
use agent_core::run::Action;
use agent_core::testing::{ScriptedModel, call};
use opentelemetry::trace::{SpanId, SpanKind, Status, TracerProvider as _};
use opentelemetry_sdk::trace::{InMemorySpanExporter, SdkTracerProvider, SpanData};
use serde_json::{Value, json};
use tracing::instrument::WithSubscriber as _;
use tracing::subscriber::NoSubscriber;
use tracing::{Dispatch, Instrument as _};
use tracing_subscriber::layer::SubscriberExt as _;

use crate::support::{assert_contains, collect, costing, paused};

#[derive(Debug, Clone)]
struct Account {
    user: u32,
    plan: &'static str,
    key: &'static str,
}

const ACCOUNT: Account = Account { user: 7, plan: "pro", key: "SECRET-key" };

/// Look a thing up.
#[tool]
async fn look_up(ctx: &RunContext<Account>, thing: String) -> Result<String, ToolError> {
    tracing::info!(key_length = ctx.deps().key.len(), "looking");
    tokio::task::yield_now().await;
    match &*thing {
        "SECRET-missing" => Err(ToolError::feedback("SECRET-error")),
        _ => Ok("SECRET-result".into()),
    }
}

fn looking_up(things: &[&str]) -> ScriptedModel {
    let calls = things.iter().map(|thing| call("look_up", json!({ "thing": thing })));
    let usage =
        Usage::new().with_input_tokens(150).with_output_tokens(7).with_cache_read_tokens(90);
    let answer = ModelResponse::from_text("SECRET-answer").with_id("r2").with_model("scripted-2");
    let model = ScriptedModel::new().respond(costing(ModelResponse::new(calls), 100, 20));
    model.respond(answer.with_usage(usage))
}

fn clerk(model: impl agent_core::model::Model) -> AgentBuilder<Account> {
    Agent::builder(model).name("clerk").instructions("SECRET-instructions").tools(tools![look_up])
}

/// With one subscriber alone, `tracing` takes the word of whichever thread reaches a span first,
/// and the other tests' threads have no subscriber. With two that disagree it asks each time.
fn dispatch(subscriber: impl tracing::Subscriber + Send + Sync) -> Dispatch {
    static SECOND: Once = Once::new();
    SECOND.call_once(|| std::mem::forget(Dispatch::new(NoSubscriber::new())));
    let dispatch = Dispatch::new(subscriber);
    tracing::callsite::rebuild_interest_cache();
    dispatch
}

/// The spans of `work`, in the order that they ended.
async fn spans_of<T>(work: impl Future<Output = T>) -> Vec<SpanData> {
    let exporter = InMemorySpanExporter::default();
    let provider = SdkTracerProvider::builder().with_simple_exporter(exporter.clone()).build();
    let layer = tracing_opentelemetry::layer().with_tracer(provider.tracer("test"));
    let _default =
        tracing::dispatcher::set_default(&dispatch(tracing_subscriber::registry().with(layer)));
    work.await;
    exporter.get_finished_spans().unwrap()
}

fn names(spans: &[SpanData]) -> Vec<&str> {
    spans.iter().map(|span| &*span.name).collect()
}

/// Each span's parent, as its place among `spans`.
fn parents(spans: &[SpanData]) -> Vec<Option<usize>> {
    let place = |id: SpanId| spans.iter().position(|span| span.span_context.span_id() == id);
    spans.iter().map(|span| place(span.parent_span_id)).collect()
}

fn attribute(span: &SpanData, key: &str) -> Value {
    match span.attributes.iter().find(|it| it.key.as_str() == key).map(|it| &it.value) {
        None => Value::Null,
        Some(opentelemetry::Value::I64(number)) => json!(number),
        Some(opentelemetry::Value::F64(number)) => json!(number),
        Some(other) => json!(other.as_str()),
    }
}

#[track_caller]
fn assert_attributes(span: &SpanData, expected: Value) {
    for (key, value) in expected.as_object().unwrap() {
        assert_eq!(&attribute(span, key), value, "{key} of {}", span.name);
    }
}

#[tokio::test]
async fn spans_have_the_conventional_names_parents_and_counts() {
    let agent = clerk(looking_up(&["a", "b"])).settings(ModelSettings::new().with_temperature(0.5));
    let run = agent.build().unwrap().run_with(ACCOUNT, "Go").run_id("run-1");
    let spans = spans_of(async {
        async { run.await.unwrap() }.instrument(tracing::info_span!("request")).await
    });
    let spans = spans.await;

    let (chat, tool) = ("chat scripted", "execute_tool look_up");
    assert_eq!(names(&spans), [chat, tool, tool, chat, "invoke_agent clerk", "request"]);
    assert_eq!(parents(&spans), [Some(4), Some(4), Some(4), Some(4), Some(5), None]);
    assert_eq!(
        (&spans[0].span_kind, &spans[1].span_kind),
        (&SpanKind::Client, &SpanKind::Internal)
    );
    assert!(spans.iter().all(|span| span.status == Status::Unset));
    let second_request = json!({
        "gen_ai.operation.name": "chat",
        "gen_ai.provider.name": "custom",
        "gen_ai.request.model": "scripted",
        "gen_ai.request.temperature": 0.5,
        "gen_ai.response.id": "r2",
        "gen_ai.response.model": "scripted-2",
        "gen_ai.response.finish_reasons": r#"["stop"]"#,
        "gen_ai.usage.input_tokens": 150,
        "gen_ai.usage.output_tokens": 7,
        "gen_ai.usage.cache_read.input_tokens": 90,
        "agent.step": 2,
    });
    assert_attributes(&spans[3], second_request);
    let run = json!({
        "gen_ai.operation.name": "invoke_agent",
        "gen_ai.agent.name": "clerk",
        "gen_ai.usage.input_tokens": 250,
        "gen_ai.usage.output_tokens": 27,
        "agent.run.id": "run-1",
        "agent.run.outcome": "done",
    });
    assert_attributes(&spans[4], run);
    let mut ids = Vec::new();
    for span in &spans[1..3] {
        let call = json!({
            "gen_ai.operation.name": "execute_tool",
            "gen_ai.tool.name": "look_up",
            "agent.run.id": "run-1",
            "agent.tool.attempts": 1,
        });
        assert_attributes(span, call);
        assert_eq!(Vec::from_iter(span.events.iter().map(|event| &*event.name)), ["looking"]);
        ids.push(attribute(span, "gen_ai.tool.call.id").as_str().unwrap().to_owned());
    }
    ids.sort();
    assert_eq!(ids, ["call_1_1", "call_1_2"]);
}

#[tokio::test]
async fn no_content_and_no_deps_are_recorded_by_default() {
    let agent = clerk(looking_up(&["SECRET-thing", "SECRET-missing"])).build().unwrap();
    let run = agent.run_with(ACCOUNT, "SECRET-prompt").metadata("note", "SECRET-metadata");
    let spans = spans_of(async { collect(run.stream()).await.1.unwrap() }).await;
    assert_eq!(spans.len(), 5);
    assert!(!format!("{spans:?}").contains("SECRET"), "{spans:#?}");
    let failed = spans.iter().find(|span| span.status != Status::Unset).unwrap();
    assert_attributes(failed, json!({ "error.type": "feedback", "gen_ai.tool.name": "look_up" }));
}

#[tokio::test]
async fn a_providers_key_is_not_recorded_even_with_content() {
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}/v1", listener.local_addr().unwrap());
    let refuse = async |headers: axum::http::HeaderMap| {
        let message = format!("wrong key: {}", headers["authorization"].to_str().unwrap());
        let body = json!({ "error": { "message": message } }).to_string();
        (axum::http::StatusCode::UNAUTHORIZED, body)
    };
    tokio::spawn(axum::serve(listener, axum::Router::new().fallback(refuse)).into_future());
    let model =
        agent_core::provider::OpenAiChat::new("gpt").base_url(url).api_key("sk-KEY-0123456789");
    let run = clerk(model).trace_content(true).build().unwrap().run_with(ACCOUNT, "Go");

    let spans = spans_of(async { run.await.unwrap_err() }).await;
    assert_eq!(names(&spans), ["chat gpt", "invoke_agent clerk"]);
    assert_attributes(&spans[0], json!({ "error.type": "authentication" }));
    assert_contains(format!("{:?}", spans[0].status), &["wrong key"]);
    assert!(!format!("{spans:?}").contains("sk-KEY"));
}

#[tokio::test]
async fn content_is_recorded_on_request_and_deps_still_are_not() {
    let agent = clerk(looking_up(&["SECRET-thing"])).trace_content(true).build().unwrap();
    let spans = spans_of(async { agent.run_with(ACCOUNT, "SECRET-prompt").await.unwrap() }).await;
    let parsed = |at: usize, key: &str| -> Value {
        serde_json::from_str(attribute(&spans[at], key).as_str().unwrap()).unwrap()
    };
    let text = |text: &str| json!([{ "type": "text", "content": text }]);
    let arguments = json!({ "thing": "SECRET-thing" });
    let input = json!([
        { "role": "user", "parts": text("SECRET-prompt") },
        { "role": "assistant", "parts": [
            { "type": "tool_call", "id": "call_1_1", "name": "look_up", "arguments": arguments },
        ] },
        { "role": "tool", "parts": [
            { "type": "tool_call_response", "id": "call_1_1", "response": "SECRET-result" },
        ] },
    ]);
    let output =
        json!([{ "role": "assistant", "parts": text("SECRET-answer"), "finish_reason": "stop" }]);
    assert_eq!(parsed(2, "gen_ai.system_instructions"), text("SECRET-instructions"));
    assert_eq!(parsed(2, "gen_ai.input.messages"), input);
    assert_eq!(parsed(2, "gen_ai.output.messages"), output);
    assert_eq!(parsed(2, "gen_ai.tool.definitions")[0]["name"], "look_up");
    assert_eq!(parsed(3, "gen_ai.output.messages"), output);
    assert_eq!(parsed(1, "gen_ai.tool.call.arguments"), arguments);
    assert_attributes(&spans[1], json!({ "gen_ai.tool.call.result": "SECRET-result" }));
    assert!(!format!("{spans:?}").contains(ACCOUNT.key));
}

#[tokio::test]
async fn picked_deps_are_on_every_span() {
    let agent = clerk(looking_up(&["a"]))
        .trace_deps(|account| [("user.id", json!(account.user)), ("plan", json!(account.plan))]);
    let spans = spans_of(async { agent.build().unwrap().run_with(ACCOUNT, "Go").await }).await;
    assert_eq!(spans.len(), 4);
    for span in &spans {
        assert_attributes(span, json!({ "user.id": "7", "agent.deps": r#"{"plan":"pro"}"# }));
    }
}

#[tokio::test]
async fn a_picker_is_not_asked_unobserved_and_cannot_fail_a_run() {
    let asked = Arc::new(Mutex::new(0));
    let count = asked.clone();
    let pick = move |_: &Account| -> [(&str, u32); 0] {
        *count.lock().unwrap() += 1;
        panic!("no fields")
    };
    let model = ScriptedModel::new().reply("One.").reply("Two.");
    let agent = clerk(model).trace_deps(pick).build().unwrap();
    agent.run_with(ACCOUNT, "Go").await.unwrap();
    assert_eq!(*asked.lock().unwrap(), 0);
    spans_of(async { agent.run_with(ACCOUNT, "Go").await.unwrap() }).await;
    assert_eq!(*asked.lock().unwrap(), 2);
}

#[tokio::test]
async fn a_failed_request_marks_its_span_and_the_run() {
    let model = ScriptedModel::new().fail(ModelError::new(ModelErrorKind::RateLimit, "SECRET"));
    let spans = spans_of(async { clerk(model).build().unwrap().run_with(ACCOUNT, "Go").await });
    let spans = spans.await;
    assert_eq!(spans.len(), 2);
    for span in &spans {
        assert_eq!(span.status, Status::error(""));
        assert_attributes(span, json!({ "error.type": "rate_limit" }));
    }
}

#[tokio::test]
async fn a_resumed_run_counts_only_its_own_tokens() {
    let agent = clerk(looking_up(&["a"])).approval_for("look_up", Approval::ask()).build().unwrap();
    let spans = spans_of(async {
        let snapshot = paused(agent.run_with(ACCOUNT, "Go").run_id("run-1").outcome().await);
        agent.resume_with(ACCOUNT, snapshot).decide("call_1_1", Decision::Approve).await.unwrap()
    });
    let spans = spans.await;
    for (at, outcome, tokens) in [(1, "paused", 100), (4, "done", 150)] {
        let expected = json!({
            "agent.run.id": "run-1",
            "agent.run.outcome": outcome,
            "gen_ai.usage.input_tokens": tokens,
        });
        assert_attributes(&spans[at], expected);
    }
}

#[tokio::test]
async fn an_inner_agent_is_a_child_of_its_call() {
    let inner = clerk(ScriptedModel::new().reply("Found.")).build().unwrap();
    let model = ScriptedModel::new().call("ask", json!({ "prompt": "Find" })).reply("Done.");
    let outer = Agent::builder(model).tool(inner.as_tool("ask", "Asks.")).build().unwrap();
    let spans = spans_of(async { outer.run_with(ACCOUNT, "Go").await.unwrap() }).await;
    assert_eq!(
        names(&spans)[2..],
        ["invoke_agent clerk", "execute_tool ask", "chat scripted", "invoke_agent"]
    );
    assert_eq!(parents(&spans), [Some(5), Some(2), Some(3), Some(5), Some(5), None]);
}

#[tokio::test]
async fn effects_that_are_performed_one_at_a_time_have_spans() {
    let agent = clerk(looking_up(&["a"])).build().unwrap();
    let (mut machine, _) = agent.run_with(ACCOUNT, "Go").run_id("run-1").manual();
    let spans = spans_of(async {
        while let Action::Perform(effect) = machine.next_action() {
            machine.complete(agent.performer(ACCOUNT).perform(effect).await).unwrap();
        }
    });
    let spans = spans.await;
    assert_eq!(names(&spans), ["chat scripted", "execute_tool look_up", "chat scripted"]);
    assert!(spans.iter().all(|span| attribute(span, "agent.run.id") == "run-1"));
}

#[derive(Clone, Default)]
struct Lines(Arc<Mutex<Vec<u8>>>);

impl io::Write for Lines {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.lock().unwrap().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Count on a thread of the blocking pool.
#[tool]
fn count(ctx: &RunContext<Account>) -> usize {
    tracing::info!("counting");
    ctx.step()
}

#[tokio::test]
async fn log_lines_of_async_and_sync_tools_carry_the_run_and_call_ids() {
    let lines = Lines::default();
    let writer = lines.clone();
    let logger = dispatch(tracing_subscriber::fmt().with_writer(move || writer.clone()).finish());
    let calls = [("look_up", json!({ "thing": "a" })), ("count", json!({}))];
    let agent = clerk(ScriptedModel::new().calls(calls).reply("Done.")).tools(tools![count]);
    let run = agent.build().unwrap().run_with(ACCOUNT, "Go").run_id("run-1");
    async { run.await.unwrap() }.with_subscriber(logger).await;

    let lines = String::from_utf8(lines.0.lock().unwrap().clone()).unwrap();
    for (message, id) in [("looking", "call_1_1"), ("counting", "call_1_2")] {
        let line = lines.lines().find(|line| line.contains(message)).expect(message);
        assert_contains(line, &[r#"agent.run.id="run-1""#, &format!(r#"call.id="{id}""#)]);
    }
}
