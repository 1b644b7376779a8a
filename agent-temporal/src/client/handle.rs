use std::fmt;
use std::marker::PhantomData;
use std::time::Duration;

use agent_core::message::{CallId, Message, Prompt};
use agent_core::run::{Decision, End, PendingCall, RunError, RunErrorKind, RunResult, TooLate};
use prost::Message as _;
use serde::de::DeserializeOwned;
use temporalio_client::WorkflowExecutionStatus::ContinuedAsNew;
use temporalio_client::errors::{
    WorkflowGetResultError, WorkflowInteractionError, WorkflowQueryError, WorkflowUpdateError,
};
use temporalio_client::{
    QueryRejectCondition, RetryOptions, RpcOptions, WorkflowGetResultOptions, WorkflowQueryOptions,
};
use temporalio_common::error::IncomingError;
use temporalio_common::protos::temporal::api::enums::v1::EventType;
use temporalio_common::protos::temporal::api::history::v1::history_event::Attributes;
use temporalio_common::protos::temporal::api::history::v1::{History, HistoryEvent};

use crate::replay::replay;
use crate::stored::{Ending, Json, NEVER_BEGAN};
use crate::workflow::{AgentRun, Handle};
use crate::{Error, Status, Temporal};

/// A run on Temporal. Dropping the handle does nothing to the run.
pub struct RunHandle<O = String> {
    temporal: Temporal,
    id: String,
    marker: PhantomData<fn() -> O>,
}

impl<O> RunHandle<O> {
    pub(super) fn new(temporal: Temporal, id: String) -> Self {
        Self { temporal, id, marker: PhantomData }
    }

    /// The id that it was started with.
    pub fn id(&self) -> &str {
        &self.id
    }

    /// Waits for the run to end, through any pauses, and through about a minute without a server.
    ///
    /// # Errors
    /// [`Error::Run`], with a snapshot, if it failed, stopped, or was cancelled or terminated.
    /// After [`Error::Temporal`] the run may well be going on, so ask again.
    pub async fn result(&self) -> Result<RunResult<O>, Error>
    where
        O: DeserializeOwned,
    {
        let Ending { machine, end, output } = self.ending().await?;
        let kind = match (end, output) {
            (End::Done, Some(output)) => {
                let output = serde_json::from_str(output.json.get()).map_err(|error| {
                    Error::payload(format!("the run's output is of another type: {error}"))
                })?;
                return Ok(machine.into_result(output));
            }
            (End::Failed(kind), _) => kind,
            (End::Stopped, _) => RunErrorKind::Stopped,
            (end, _) => RunErrorKind::Effect(format!("the run ended as {end:?} with no output")),
        };
        Err(Error::Run(RunError::new(kind, machine.snapshot())))
    }

    /// Where the run stands. While it is open, a worker must be up to answer.
    ///
    /// # Errors
    /// If there is no such run, or no answer.
    pub async fn status(&self) -> Result<Status, Error> {
        let workflow = self.workflow();
        loop {
            let options = WorkflowQueryOptions::builder();
            let options = options.reject_condition(QueryRejectCondition::NotOpen).build();
            return match workflow.query(AgentRun::status, (), options).await {
                Ok(Json(status)) => Ok(status),
                // The run moved on to its next workflow just as it was asked.
                Err(WorkflowQueryError::Rejected { status: Some(ContinuedAsNew) }) => continue,
                Err(WorkflowQueryError::Rejected { .. }) => Ok(Status::Ended),
                Err(WorkflowQueryError::NotFound(_)) => Err(self.not_found()),
                Err(error) => Err(Error::temporal(error)),
            };
        }
    }

    /// Waits until the run is paused, and gives its waiting calls; `None` if it has ended.
    ///
    /// This asks for the [`status`](Self::status), less and less often, down to every two seconds.
    ///
    /// # Errors
    /// As for `status`.
    pub async fn next_pause(&self) -> Result<Option<Vec<PendingCall>>, Error> {
        let mut delay = Duration::from_millis(50);
        loop {
            match self.status().await? {
                Status::Paused { calls, .. } => return Ok(Some(calls)),
                Status::Ended => return Ok(None),
                Status::Running { .. } => tokio::time::sleep(delay).await,
            }
            delay = (delay * 3 / 2).min(Duration::from_secs(2));
        }
    }

    /// Decides a waiting call, or supplies an external one's result. It returns when the decision
    /// has been checked and recorded, which waits for a worker and for any calls that are running.
    ///
    /// # Errors
    /// [`Error::Refused`] if the decision is wrong. The run is then as it was. After
    /// [`Error::Temporal`], or if this future is dropped, the decision may still take effect. It is
    /// safe to send it again, since no call is decided twice.
    pub async fn decide(&self, call: impl Into<CallId>, decision: Decision) -> Result<(), Error> {
        self.decide_all([(call, decision)]).await
    }

    /// [`decide`](Self::decide) for several calls, which then run side by side.
    ///
    /// # Errors
    /// [`Error::Refused`] if any decision is wrong. None then takes effect.
    pub async fn decide_all(
        &self,
        decisions: impl IntoIterator<Item = (impl Into<CallId>, Decision)>,
    ) -> Result<(), Error> {
        let decisions = Json(decisions.into_iter().map(|(id, it)| (id.into(), it)).collect());
        let workflow = self.workflow();
        match workflow.execute_update(AgentRun::decide, decisions, Default::default()).await {
            Ok(Json(verdict)) => verdict.map_err(|reason| Error::Refused { reason }),
            Err(WorkflowUpdateError::Failed(failure)) => {
                Err(Error::Refused { reason: failure.message })
            }
            // Temporal says the same of a run that has ended.
            Err(WorkflowUpdateError::NotFound(_)) => {
                self.status().await.and(Err(Error::Refused { reason: "the run has ended".into() }))
            }
            Err(WorkflowUpdateError::PayloadConversion(error)) => Err(Error::payload(error)),
            Err(error) => Err(Error::temporal(error)),
        }
    }

    /// Leaves a message for the run's next step, and returns when it is recorded. If there is no
    /// next step, the result [hands it back](RunResult::undelivered).
    ///
    /// # Errors
    /// [`Error::TooLate`] if the run has ended. After [`Error::Temporal`], or if this future is
    /// dropped, the message may still arrive.
    pub async fn send(&self, message: impl Into<Prompt>) -> Result<(), Error> {
        let message = Message::user(message).content().to_vec();
        let (workflow, input) = (self.workflow(), Json(message.clone()));
        match workflow.execute_update(AgentRun::send, input, Default::default()).await {
            Ok(true) => return Ok(()),
            Ok(false) => {}
            // Temporal says the same of a run that has ended.
            Err(WorkflowUpdateError::NotFound(_)) => drop(self.status().await?),
            Err(WorkflowUpdateError::PayloadConversion(error)) => {
                return Err(Error::payload(error));
            }
            Err(error) => return Err(Error::temporal(error)),
        }
        Err(Error::TooLate(TooLate::new(message)))
    }

    /// Asks the run to end. Its running tools are cancelled, and [`result`](Self::result) gives an
    /// error with the snapshot. That is also the way to take a run out of Temporal.
    ///
    /// # Errors
    /// If there is no such run. To cancel one that has ended does nothing.
    pub async fn cancel(&self) -> Result<(), Error> {
        match self.workflow().cancel(Default::default()).await {
            Ok(()) => Ok(()),
            Err(WorkflowInteractionError::NotFound(_)) => self.status().await.map(drop),
            Err(error) => Err(Error::temporal(error)),
        }
    }

    /// The histories of the run's workflows, from the first on, in Temporal's protobuf form. Keep
    /// some to [replay](crate::TemporalBuilder::replay) before you upgrade your workers.
    ///
    /// # Errors
    /// If there is no such run, or Temporal no longer has one of them.
    pub async fn histories(&self) -> Result<Vec<Vec<u8>>, Error> {
        let (mut histories, mut next) = (Vec::new(), Some(self.workflow()));
        while let Some(workflow) = next.take() {
            let events = self.events(&workflow).await?;
            next = self.before(&events);
            histories.insert(0, History { events }.encode_to_vec());
        }
        Ok(histories)
    }

    async fn ending(&self) -> Result<Ending, Error> {
        loop {
            if let Some(ending) = self.sent_ending().await? {
                return Ok(ending);
            }
            let events = self.events(&self.workflow()).await?;
            // A reset terminates a workflow, and the run goes on in another.
            let has_ended = events.last().is_some_and(|last| {
                last.is_final_wf_execution_event()
                    && last.event_type() != EventType::WorkflowExecutionContinuedAsNew
            });
            if has_ended {
                return self.replayed_ending(events).await;
            }
        }
    }

    async fn replayed_ending(&self, mut events: Vec<HistoryEvent>) -> Result<Ending, Error> {
        let never_began = || Error::NeverBegan { reason: "it was terminated".into() };
        // A workflow that no worker has touched stands where the one before it ended.
        if !events.iter().any(|event| event.event_type() == EventType::WorkflowTaskCompleted) {
            events = self.events(&self.before(&events).ok_or_else(never_began)?).await?;
        }
        replay(&self.temporal.codec, History { events }).await?.ok_or_else(never_began)
    }

    /// Waits for the workflow to close. It sends no ending if it is terminated, or if no payload
    /// can hold that.
    async fn sent_ending(&self) -> Result<Option<Ending>, Error> {
        use WorkflowGetResultError::*;

        // The SDK's ten seconds for retries count from the start of a poll, which lasts longer.
        let retries = RetryOptions::builder().max_elapsed_time(None).max_retries(20).build();
        let options = RpcOptions::builder().retry_options(retries).build();
        let options = WorkflowGetResultOptions::builder().rpc_options(options).build();
        let sent = match self.workflow().get_result(options).await {
            Ok(sent) => Ok(Some(sent)),
            Err(Cancelled { details }) => details.deserialize().map(Some),
            Err(Failed(error)) => match &*error {
                IncomingError::Application(it) if it.type_name() == Some(NEVER_BEGAN) => {
                    return Err(Error::NeverBegan { reason: error.failure().message.clone() });
                }
                IncomingError::Application(failure) => failure.details(),
                _ => Ok(None),
            },
            Err(Terminated { .. } | TimedOut) => Ok(None),
            Err(PayloadConversion(error)) => Err(error),
            Err(NotFound(_)) => return Err(self.not_found()),
            Err(error) => return Err(Error::temporal(error)),
        };
        Ok(sent.map_err(Error::payload)?.and_then(|Json(ending)| ending))
    }

    async fn events(&self, workflow: &Handle) -> Result<Vec<HistoryEvent>, Error> {
        workflow.fetch_history(Default::default()).into_events().await.map_err(
            |error| match error {
                WorkflowInteractionError::NotFound(_) => self.not_found(),
                error => Error::temporal(error),
            },
        )
    }

    /// The workflow that the one with `events` continues.
    fn before(&self, events: &[HistoryEvent]) -> Option<Handle> {
        let Attributes::WorkflowExecutionStartedEventAttributes(start) =
            events.first()?.attributes.as_ref()?
        else {
            return None;
        };
        let mut earlier = self.workflow().info().clone();
        earlier.run_id = Some(start.continued_execution_run_id.clone());
        let is_continued = !start.continued_execution_run_id.is_empty();
        is_continued.then(|| Handle::new(self.temporal.client.clone(), earlier))
    }

    fn workflow(&self) -> Handle {
        self.temporal.client.get_workflow_handle(&self.id)
    }

    fn not_found(&self) -> Error {
        Error::NoSuchRun { id: self.id.clone() }
    }
}

impl<O> Clone for RunHandle<O> {
    fn clone(&self) -> Self {
        Self::new(self.temporal.clone(), self.id.clone())
    }
}

impl<O> fmt::Debug for RunHandle<O> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RunHandle").field("id", &self.id).finish_non_exhaustive()
    }
}
