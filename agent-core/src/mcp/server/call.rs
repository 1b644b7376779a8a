//! One call from a client, as a run of one step whose model is that client.

use async_trait::async_trait;
use rmcp::ErrorData;
use rmcp::model::{
    CallToolRequestParams, CallToolResponse, InputResponses, ProgressNotificationParam,
};
use serde_json::Value;
use tokio::sync::RwLock;

use super::approval::{self, Paused};
use super::export;
use super::handler::{Request, Served};
use crate::agent::Run;
use crate::message::{CallId, Content, Part, ToolCall};
use crate::model::{Model, ModelError, ModelRequest, ModelResponse, ToolSpecs};
use crate::run::{CallRecord, Decision, Event, Outcome, PendingKind, Snapshot};
use crate::tool::{Context, Erased, RawTool, ToolError, ToolOutput, resolve_name};
use crate::toolset::{RawList, Toolset};

/// A model that makes the call that the client made.
#[derive(Debug)]
pub(super) struct Relay(pub(super) Option<ToolCall>);

#[async_trait]
impl Model for Relay {
    fn name(&self) -> &str {
        "mcp-client"
    }

    async fn request(&self, _: &ModelRequest) -> Result<ModelResponse, ModelError> {
        Ok(ModelResponse::new(self.0.clone().map(Part::ToolCall)))
    }
}

/// The tools as they were listed for this request.
struct Listed(RawList);

#[async_trait]
impl Toolset<Erased> for Listed {
    async fn tools(&self, _: &Context) -> Result<RawList, ToolError> {
        Ok(self.0.clone())
    }
}

enum Ended {
    Answered(CallRecord),
    Paused(Snapshot),
    Failed,
}

pub(super) struct Call<'a> {
    served: &'a Served,
    barrier: &'a RwLock<()>,
    request: &'a Request,
    ctx: Context,
    list: RawList,
    tool: RawTool,
    call: ToolCall,
    /// If the client is back with its user's answer: the key of the question, and the answer.
    returning: Option<(String, InputResponses)>,
    progress: Option<f64>,
}

impl<'a> Call<'a> {
    /// A tool that is not offered is the one mistake that the protocol has an error for.
    pub(super) fn new(
        served: &'a Served,
        barrier: &'a RwLock<()>,
        request: &'a Request,
        ctx: Context,
        list: RawList,
        params: CallToolRequestParams,
    ) -> Result<Self, ErrorData> {
        let offered = || list.tools.iter().filter(|tool| !tool.is_external());
        let exact = offered().find(|tool| tool.spec().name() == params.name);
        let tool = match exact {
            Some(tool) => tool.clone(),
            None => {
                let specs: ToolSpecs = offered().map(|tool| tool.spec().clone()).collect();
                let place = resolve_name(&specs, &params.name)
                    .map_err(|error| ErrorData::invalid_params(error.to_string(), None))?;
                Vec::from_iter(offered())[place].clone()
            }
        };
        // A client names its tool, and has no search.
        let list = match list.tools.iter().any(RawTool::is_deferred) {
            true => list.iter().map(|tool| tool.edit(|tool| tool.deferred = false)).collect(),
            false => list,
        };
        let arguments = Value::Object(params.arguments.unwrap_or_default()).to_string();
        let call = ToolCall::new("call", tool.spec().name(), arguments);
        let answers = params.input_responses.unwrap_or_default();
        let returning = params.request_state.map(|key| (key, answers));
        Ok(Self { served, barrier, request, ctx, list, tool, call, returning, progress: None })
    }

    pub(super) async fn answer(mut self) -> Result<CallToolResponse, ErrorData> {
        let mut ended = match self.returning.take() {
            None => self.start().await,
            Some((key, answers)) => match self.served.waiting.take(&key, &self.call) {
                Some(paused) => {
                    self.resume(paused.snapshot, paused.asked, approval::read(&answers)).await
                }
                None => return Ok(export::refusal(approval::STALE).into()),
            },
        };
        // A tool that is an agent may need one approval after another.
        loop {
            let snapshot = match ended {
                Ended::Answered(record) => return Ok(export::result(&self.tool, &record).into()),
                Ended::Paused(snapshot) => snapshot,
                Ended::Failed => return Ok(export::refusal("The call did not finish.").into()),
            };
            let Some(pending) = snapshot.pending().into_iter().next() else {
                return Ok(export::refusal("The call did not finish.").into());
            };
            let asked = pending.id().clone();
            let decision = if pending.kind() != PendingKind::Approval {
                Decision::deny("nobody here can execute this tool")
            } else if !approval::can_ask(self.request) {
                Decision::deny(approval::CANNOT_ASK)
            } else if self.request.protocol_version().is_none_or(|it| it.has_initialize()) {
                approval::ask(self.request, &pending, self.served.waiting.timeout).await
            } else {
                let paused = Paused { call: self.call, snapshot, asked };
                return Ok(self.served.waiting.ask_later(paused, &pending).into());
            };
            ended = self.resume(snapshot, asked, decision).await;
        }
    }

    async fn start(&mut self) -> Ended {
        let run =
            Run::fresh(&self.served.agent, self.ctx.deps.clone(), "An MCP client calls.".into());
        self.drive(run.run_id(self.ctx.run_id())).await
    }

    async fn resume(&mut self, snapshot: Snapshot, call: CallId, decision: Decision) -> Ended {
        let run = Run::resumed(&self.served.agent, self.ctx.deps.clone(), snapshot);
        self.drive(run.decide(call, decision)).await
    }

    async fn drive<Start>(&mut self, run: Run<Erased, String, Start>) -> Ended {
        let _turn = match self.tool.is_sequential() {
            true => (Some(self.barrier.write().await), None),
            false => (None, Some(self.barrier.read().await)),
        };
        let run = run.model(Relay(Some(self.call.clone()))).toolset(Listed(self.list.clone()));
        let mut events = run.cancel_on(self.request.ct.clone()).stream();
        let mut ended = Ended::Failed;
        while let Some(event) = events.next().await {
            match event {
                Ok(Event::ToolPreliminary { output, .. }) => self.report(&output).await,
                Ok(Event::ToolEnded { call }) if call.id() == self.call.id() => {
                    ended = Ended::Answered(call);
                }
                Ok(Event::RunEnded { outcome: Outcome::Paused(snapshot) }) => {
                    ended = Ended::Paused(snapshot);
                }
                Err(error) if !self.request.ct.is_cancelled() => {
                    tracing::error!(tool = self.call.name(), %error, "a served call failed");
                }
                _ => {}
            }
        }
        ended
    }

    /// A preliminary result with a numeric `progress` is sent as it is. Any other is counted, and
    /// its text is the message. Clients demand that the number grows.
    async fn report(&mut self, output: &ToolOutput) {
        let Some(token) = self.request.meta.get_progress_token() else { return };
        let text = Content::join_text(output.for_model());
        let fields = serde_json::from_str::<Value>(&text).unwrap_or_default();
        let stated = fields["progress"].as_f64();
        let progress = stated.unwrap_or(self.progress.unwrap_or(0.0) + 1.0);
        if self.progress.is_some_and(|last| progress <= last) {
            return;
        }
        self.progress = Some(progress);
        let mut report = ProgressNotificationParam::new(token, progress);
        (report.total, report.message) = match stated {
            Some(_) => (fields["total"].as_f64(), fields["message"].as_str().map(str::to_owned)),
            None => (None, Some(text)),
        };
        // If the client is gone, the call is being cancelled.
        let _ =
            self.request.ct.run_until_cancelled(self.request.peer.notify_progress(report)).await;
    }
}
