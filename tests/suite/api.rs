//! What users expect of the public types. The listings in `api/` hold every impl, but they cannot
//! show that a future is `Send`, or that an impl does not depend on a user's own types.

use std::cell::Cell;
use std::error::Error;
use std::fmt::Debug;
use std::hash::Hash;
use std::sync::Arc;

use agent_core::agent::{AgentBuilder, Run};
use agent_core::mcp::*;
use agent_core::message::{LoadError, LoadErrorKind, Part, ResultStatus};
use agent_core::model::{
    FinishReason, Model, ModelError, ModelErrorKind, ModelRequest, ModelResponse,
};
use agent_core::prelude::*;
use agent_core::provider::{Anthropic, Fallback, HttpModel, Vendors};
use agent_core::run::*;
use agent_core::sandbox::{Sandbox, Shell};
use agent_core::schema::{ArgumentError, Schema, SchemaError};
use agent_core::testing::{FnModel, ScriptedModel, call};
use agent_core::tool::{BuildError, Call, Next, ToolErrorKind};
use agent_core::toolset::{DynToolset, ToolList};
use agent_core::ui::{Chat, ChatError, ChatErrorKind, ChatRequest, ChatStream, UsedApprovals};
use axum::body::{Body, to_bytes};
use axum::extract::{Request, State};
use axum::handler::Handler;
use axum::response::sse::{self, Sse};
use futures_util::TryStreamExt as _;
use serde_json::{Value, json};

use crate::support::{Log, amount, assert_contains, builder, paused, pay};

/// Deps that are neither `Debug` nor `Clone`.
struct Deps;

/// An output that is not `Sync` either.
type Plain = Cell<Deps>;

macro_rules! all_are {
    ($($bound:path),+: $($type:ty),+ $(,)?) => {
        const _: () = {
            const fn is<T: 'static $(+ $bound)+>() {}
            $(is::<$type>();)+
        };
    };
}

all_are!(Debug, Clone, Send, Sync:
    Agent<Deps, Plain>, Output<Deps, Plain>, Stop<Deps>, StepSettings, StepContext<Deps>,
    Tool<Deps, Plain, Plain>, RunContext<Deps>, Call, Approval, ToolOutput, ToolError, Schema,
    FunctionToolset<Deps>, DynToolset<Deps>, ToolList<Deps>,
    History, Message, Prompt, ModelRequest, ModelResponse, ModelSettings, ToolSpec,
    RunResult, Outcome, Event, Snapshot, PendingCall, Decision, Step, CallRecord, Sealer,
    Machine, Effect, Report, End,
    HttpModel, Anthropic, Fallback, Vendors, FnModel, ScriptedModel,
    McpToolset, McpManager, McpConfig, McpService, Chat<Deps, Plain>, ChatRequest, Shell,
);
all_are!(Debug, Send, Sync:
    AgentBuilder<Deps, Plain>, Run<Deps, Plain>, Performer<Plain>, Next, McpServer<Deps>,
);
all_are!(Debug, Send, Unpin: EventStream<Plain>, ChatStream);
all_are!(Error, Send, Sync:
    RunError, RunErrorKind, LimitExceeded, UnexpectedReport, BuildError, LoadError, ModelError,
    SchemaError, ArgumentError, McpError, McpErrors, McpConfigError, ChatError,
);
all_are!(Copy, Eq, Hash:
    ToolErrorKind, ModelErrorKind, LoadErrorKind, McpErrorKind, ChatErrorKind, PendingKind,
    EffectKind, ApprovalStatus, ResultStatus, FinishReason,
);
all_are!(Model: Box<dyn Model>, Arc<dyn Model>);
all_are!(Toolset<Deps>: Box<dyn Toolset<Deps>>, Arc<dyn Toolset<Deps>>);
all_are!(Sandbox: Box<dyn Sandbox>, Arc<dyn Sandbox>);
all_are!(UsedApprovals: Box<dyn UsedApprovals>, Arc<dyn UsedApprovals>);

// Only compiled: each of these futures can be part of a spawned task.
const _: () = {
    fn is_send(_: impl Future + Send) {}

    let _ = |run: Run<Deps, Plain>| is_send(run.into_future());
    let _ = |run: Run<Deps, Plain>| is_send(run.outcome());
    let _ = |events: &mut EventStream<Plain>| is_send(events.next());
    let _ = |it: &Performer<Plain>, effect| is_send(it.perform(effect));
    let _ = |it: &Performer<Plain>, snapshot, end| is_send(it.run_ended(snapshot, end));
    let _ = |next: Next, call| is_send(next.run(call));
    let _ = |ctx: &RunContext<Deps>| is_send(ctx.preliminary("half"));
    let _ = |ctx: &RunContext<Deps>| is_send(ctx.emit("progress", 50));
    let _ = |server: &McpToolset| is_send(server.connect());
    let _ = |server: &McpToolset| is_send(server.disconnect());
    let _ = |server: &McpToolset| is_send(server.server_instructions());
    let _ = |servers: &McpManager| is_send(servers.connect());
    let _ = |servers: &McpManager| is_send(servers.disconnect());
    let _ = |server: McpServer<Deps>| is_send(server.serve_stdio(Deps));
    let _ = |service: McpService| is_send(service.listen(0));
    let _ = |listener: McpListener| is_send(listener.serve());
    let _ = |chat: &Chat<Deps>, request| is_send(chat.receive(request));
    let _ = |chat: &Chat<Deps>, request| is_send(chat.respond_with(request, Deps, |run| run));
    let _ = |stream: &mut ChatStream| is_send(stream.next());
};

/// Pauses for an approval, and then says "Paid.". A second run says "Hello.".
fn teller() -> Agent<Log> {
    let model = ScriptedModel::new().call("pay", amount(5)).reply("Paid.").reply("Hello.");
    builder(&model).tool(pay::tool().approval_required()).build().unwrap()
}

#[tokio::test]
async fn a_run_a_resume_and_a_stream_are_spawned_and_outlive_their_agent() {
    let agent = teller();
    let snapshot =
        paused(tokio::spawn(agent.run_with(Log::default(), "Pay").outcome()).await.unwrap());
    let call = snapshot.pending().remove(0);
    let resumed = agent.resume_with(Log::default(), snapshot).decide(call.id(), Decision::Approve);
    let events = agent.run_with(Log::default(), "Hi").stream();
    drop(agent);

    assert_eq!(tokio::spawn(resumed.into_future()).await.unwrap().unwrap().output(), "Paid.");
    let events: Vec<_> = tokio::spawn(events.try_collect()).await.unwrap().unwrap();
    assert_contains(json!(events.last()), &["run_ended", "Hello."]);
}

#[tokio::test]
async fn axum_handlers_await_resume_and_stream_runs() {
    async fn start(State(agent): State<Agent<Log>>, prompt: String) -> Result<String, String> {
        let ended = agent.run_with(Log::default(), prompt).await;
        ended.map(RunResult::into_output).map_err(|error| error.snapshot().to_json())
    }
    async fn approve(State(agent): State<Agent<Log>>, stored: String) -> String {
        let snapshot = Snapshot::from_json(&stored).unwrap();
        let call = snapshot.pending().remove(0);
        let run = agent.resume_with(Log::default(), snapshot).decide(call.id(), Decision::Approve);
        json!(run.await.unwrap()).to_string()
    }
    async fn post<T>(
        handler: impl Handler<T, Agent<Log>>,
        agent: &Agent<Log>,
        body: &str,
    ) -> String {
        let response = handler.call(Request::new(Body::from(body.to_owned())), agent.clone()).await;
        String::from_utf8(to_bytes(response.into_body(), 1 << 20).await.unwrap().into()).unwrap()
    }
    let stream = async |State(agent): State<Agent<Log>>, prompt: String| {
        let events = agent.run_with(Log::default(), prompt).stream();
        Sse::new(events.map_ok(|event| sse::Event::default().data(json!(event).to_string())))
    };
    let agent = teller();

    let stored = post(start, &agent, "Pay").await;
    let result: Value = serde_json::from_str(&post(approve, &agent, &stored).await).unwrap();
    assert_eq!(result["output"], "Paid.");
    assert_contains(post(stream, &agent, "Hi").await, &["data: {", "text_delta", "run_ended"]);
}

#[tokio::test]
async fn a_model_is_asked_without_an_agent() {
    let parts = [Part::text("One moment."), call("pay", amount(5))];
    let model: Box<dyn Model> = Box::new(ScriptedModel::new().respond(ModelResponse::new(parts)));

    let response = model.request(&ModelRequest::new(vec![Message::user("Pay")])).await.unwrap();

    assert_eq!(response.text(), "One moment.");
}
