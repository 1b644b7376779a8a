use std::fmt;
use std::marker::PhantomData;
use std::pin::Pin;
use std::time::Duration;

use agent_core::agent::{Fresh, Resumed};
use agent_core::message::{CallId, History, Message, Prompt};
use agent_core::run::{Decision, Snapshot};
use agent_core::tool::Metadata;
use serde::Serialize;
use serde_json::Value;
use serde_json::value::{RawValue, to_raw_value};
use temporalio_client::errors::WorkflowStartError;
use temporalio_client::{WorkflowIdReusePolicy, WorkflowStartOptions};

use crate::stored::{FORMAT, Json, Launch, Opening, Origin, Target, reads_back};
use crate::workflow::AgentRun;
use crate::{AgentId, Error, RunHandle, Temporal};

impl Temporal {
    /// A run of `agent` that answers `prompt`. It starts when this is awaited, and waits in the
    /// queue if no worker is up.
    ///
    /// `id` is the run's id and its workflow's. If Temporal already has a run with it, open or
    /// ended, nothing starts and the handle is that run's. Temporal forgets an ended run after the
    /// namespace's retention period.
    pub fn start<I: Serialize, O>(
        &self,
        agent: AgentId<I, O>,
        id: impl Into<String>,
        input: &I,
        prompt: impl Into<Prompt>,
    ) -> Start<O> {
        let prompt = Message::user(prompt).content().to_vec();
        let (history, metadata) = (History::new(), Metadata::new());
        Start {
            temporal: self.clone(),
            id: id.into(),
            agent: agent.name(),
            input: to_raw_value(input),
            approval_timeout: None,
            opening: Opening { snapshot: None, decisions: Vec::new(), history, prompt, metadata },
            marker: PhantomData,
        }
    }

    /// A run of `agent` that goes on from `snapshot`, be that from an ordinary run or one on
    /// Temporal.
    ///
    /// `id` is the workflow's, as for [`start`](Self::start); the run keeps its own. With
    /// [`Snapshot::id`] for it, a snapshot cannot be resumed twice. If nothing happened, because
    /// the run [never began](Error::NeverBegan) or its error holds a snapshot with that same id, it
    /// is safe to try again under another `id`.
    pub fn resume<I: Serialize, O>(
        &self,
        agent: AgentId<I, O>,
        id: impl Into<String>,
        input: &I,
        snapshot: Snapshot,
    ) -> Start<O, Resumed> {
        let Start { temporal, id, agent, input, approval_timeout, opening, .. } =
            self.start(agent, id, input, Vec::new());
        let opening = Opening { snapshot: Some(snapshot), ..opening };
        Start { temporal, id, agent, input, approval_timeout, opening, marker: PhantomData }
    }

    /// The handle of the run that was started as `id`. This asks nothing of the server.
    pub fn handle<I, O>(&self, _agent: AgentId<I, O>, id: impl Into<String>) -> RunHandle<O> {
        RunHandle::new(self.clone(), id.into())
    }
}

/// A run that has not been sent to Temporal. Await it to start it.
#[must_use = "a run does not start unless this is awaited"]
pub struct Start<O = String, Kind = Fresh> {
    temporal: Temporal,
    id: String,
    agent: &'static str,
    input: serde_json::Result<Box<RawValue>>,
    approval_timeout: Option<Duration>,
    opening: Opening,
    marker: PhantomData<fn(Kind) -> O>,
}

impl<O> Start<O> {
    /// Goes on from an earlier conversation.
    pub fn history(mut self, earlier: impl Into<History>) -> Self {
        self.opening.history = earlier.into();
        self
    }
}

impl<O> Start<O, Resumed> {
    /// Decides a call before the run goes on. That is the only chance for one that was
    /// [interrupted](Snapshot::interrupted), or whose tool is gone.
    ///
    /// If any decision is wrong, the run ends with that error and nothing has happened.
    pub fn decide(mut self, call: impl Into<CallId>, decision: Decision) -> Self {
        self.opening.decisions.push((call.into(), decision));
        self
    }
}

impl<O, Kind> Start<O, Kind> {
    /// Attaches a value that tools and hooks can read.
    pub fn metadata(mut self, key: impl Into<String>, value: impl Into<Value>) -> Self {
        self.opening.metadata.insert(key.into(), value.into());
        self
    }

    /// Denies a call that has waited this long for approval. By default it waits for ever.
    pub fn approval_timeout(self, limit: Duration) -> Self {
        Self { approval_timeout: Some(limit), ..self }
    }
}

impl<O: 'static, Kind: 'static> IntoFuture for Start<O, Kind> {
    type Output = Result<RunHandle<O>, Error>;
    type IntoFuture = Pin<Box<dyn Future<Output = Self::Output> + Send>>;

    fn into_future(self) -> Self::IntoFuture {
        let Self { temporal, id, agent, input, approval_timeout, opening, .. } = self;
        Box::pin(async move {
            let target = Target { agent: agent.into(), input: input.map_err(Error::payload)? };
            let launch =
                Launch { version: FORMAT, target, approval_timeout, origin: Origin::New(opening) };
            reads_back(&launch).map_err(Error::payload)?;
            let options = WorkflowStartOptions::new(&*temporal.task_queue, &id)
                .id_reuse_policy(WorkflowIdReusePolicy::RejectDuplicate)
                .build();
            match temporal.client.start_workflow(AgentRun::run, Json(launch), options).await {
                Ok(_) | Err(WorkflowStartError::AlreadyStarted { .. }) => {}
                Err(WorkflowStartError::PayloadConversion(error)) => {
                    return Err(Error::payload(error));
                }
                Err(error) => return Err(Error::temporal(error)),
            }
            Ok(RunHandle::new(temporal, id))
        })
    }
}

impl<O, Kind> fmt::Debug for Start<O, Kind> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut start = f.debug_struct("Start");
        start.field("agent", &self.agent).field("id", &self.id).finish_non_exhaustive()
    }
}
