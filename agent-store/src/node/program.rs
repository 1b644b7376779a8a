//! An agent with the maker of its deps, and without their types.

use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use agent_core::agent::{Resumed, Run};
use agent_core::message::CallId;
use agent_core::run::{
    Action, Decision, End, Event, EventStream, Inbox, Outcome, Recorder, RunErrorKind, Snapshot,
};
use agent_core::tool::{OnceLedger, ToolError};
use agent_core::{Agent, CancellationToken};
use futures_util::future::BoxFuture;
use futures_util::{FutureExt as _, StreamExt as _};
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::value::{RawValue, to_raw_value};

type BoxError = Box<dyn std::error::Error + Send + Sync>;
type MakeDeps<D> = dyn Fn(&RawValue) -> BoxFuture<'static, Result<D, BoxError>> + Send + Sync;
pub(super) type Checkpoint =
    Box<dyn Fn(Snapshot) -> BoxFuture<'static, Result<(), ToolError>> + Send + Sync>;

pub(crate) trait Program: Send + Sync {
    /// The run with the decisions applied. Nothing is executed.
    fn verify<'a>(
        &'a self,
        input: &'a RawValue,
        snapshot: Snapshot,
        decisions: Vec<(CallId, Decision)>,
        ledger: Arc<dyn OnceLedger>,
    ) -> BoxFuture<'a, Result<Snapshot, RunErrorKind>>;

    fn launch<'a>(
        &'a self,
        input: &'a RawValue,
        launch: Launch,
    ) -> BoxFuture<'a, Result<Box<dyn Live>, RunErrorKind>>;
}

pub(crate) struct Launch {
    pub(super) snapshot: Snapshot,
    pub(super) decisions: Vec<(CallId, Decision)>,
    pub(super) ledger: Arc<dyn OnceLedger>,
    pub(super) inbox: Inbox,
    pub(super) cancel: CancellationToken,
    pub(super) checkpoint: Checkpoint,
}

/// A run under way.
pub(crate) trait Live: Send {
    /// Records the next event, or gives the end.
    fn poll(&mut self, cx: &mut Context<'_>, recorder: &mut Recorder) -> Poll<Option<Halt>>;
}

/// Why a run is no longer under way, and where it stands.
pub(crate) enum Halt {
    Done(Snapshot, Box<RawValue>),
    Paused(Snapshot),
    Failed(Snapshot, RunErrorKind),
}

pub(crate) struct Hosted<D, O> {
    agent: Agent<D, O>,
    make_deps: Box<MakeDeps<D>>,
}

impl<D: Send + Sync + 'static, O: Send + 'static> Hosted<D, O> {
    pub(crate) fn new<I, F, E>(
        agent: Agent<D, O>,
        make_deps: impl Fn(I) -> F + Send + Sync + 'static,
    ) -> Self
    where
        I: DeserializeOwned,
        F: Future<Output = Result<D, E>> + Send + 'static,
        E: Into<BoxError>,
    {
        let make_deps = move |input: &RawValue| match serde_json::from_str(input.get()) {
            Ok(input) => make_deps(input).map(|made| made.map_err(Into::into)).boxed(),
            Err(error) => {
                async move { Err(format!("the input is of another type: {error}").into()) }.boxed()
            }
        };
        Self { agent, make_deps: Box::new(make_deps) }
    }

    async fn resume(
        &self,
        input: &RawValue,
        snapshot: Snapshot,
        decisions: Vec<(CallId, Decision)>,
        ledger: Arc<dyn OnceLedger>,
    ) -> Result<Run<D, O, Resumed>, RunErrorKind> {
        let made = AssertUnwindSafe(async { (self.make_deps)(input).await }).catch_unwind().await;
        let deps =
            made.unwrap_or_else(|_| Err("their maker panicked".into())).map_err(|error| {
                RunErrorKind::InvalidSetup(format!("the deps could not be made: {error:#}"))
            })?;
        let mut run = self.agent.resume_with(deps, snapshot).once_ledger(ledger);
        for (call, decision) in decisions {
            run = run.decide(call, decision);
        }
        Ok(run)
    }
}

impl<D: Send + Sync + 'static, O: Serialize + Send + 'static> Program for Hosted<D, O> {
    fn verify<'a>(
        &'a self,
        input: &'a RawValue,
        snapshot: Snapshot,
        decisions: Vec<(CallId, Decision)>,
        ledger: Arc<dyn OnceLedger>,
    ) -> BoxFuture<'a, Result<Snapshot, RunErrorKind>> {
        Box::pin(async move {
            let (mut machine, performer) =
                self.resume(input, snapshot, decisions, ledger).await?.manual();
            // With decisions, the first effect is the one that verifies them.
            match machine.next_action() {
                Action::Perform(effect) => {
                    let report = performer.perform(effect).await;
                    match report.failure() {
                        // The decision is a fatal error, which is taken and then ends the run.
                        None | Some(RunErrorKind::Tool { .. }) => {}
                        Some(failure) => return Err(failure.clone()),
                    }
                    machine.complete(report).map_err(|it| RunErrorKind::Effect(it.to_string()))?;
                }
                Action::End(End::Failed(failure)) => return Err(failure),
                Action::End(_) | Action::Wait => {}
            }
            Ok(machine.snapshot())
        })
    }

    fn launch<'a>(
        &'a self,
        input: &'a RawValue,
        launch: Launch,
    ) -> BoxFuture<'a, Result<Box<dyn Live>, RunErrorKind>> {
        Box::pin(async move {
            let Launch { snapshot, decisions, ledger, inbox, cancel, checkpoint } = launch;
            let run = self.resume(input, snapshot, decisions, ledger).await?.inbox(inbox);
            let run = run.cancel_on(cancel).checkpoint(move |_, snapshot| checkpoint(snapshot));
            Ok(Box::new(run.stream()) as Box<dyn Live>)
        })
    }
}

impl<O: Serialize + Send + 'static> Live for EventStream<O> {
    fn poll(&mut self, cx: &mut Context<'_>, recorder: &mut Recorder) -> Poll<Option<Halt>> {
        let failed = |recorder: &Recorder, why: String| {
            Halt::Failed(recorder.snapshot().clone(), RunErrorKind::InvalidSetup(why))
        };
        let ended = match ready!(self.poll_next_unpin(cx)) {
            Some(Ok(Event::RunEnded { outcome: Outcome::Paused(snapshot), .. })) => {
                return Poll::Ready(Some(Halt::Paused(snapshot)));
            }
            Some(Ok(Event::RunEnded { outcome, .. })) => outcome.into_result(),
            Some(Ok(event)) => {
                recorder.event(&event);
                return Poll::Ready(None);
            }
            Some(Err(error)) => Err(error),
            None => {
                return Poll::Ready(Some(failed(recorder, "the run's events broke off".into())));
            }
        };
        Poll::Ready(Some(match ended {
            Ok(result) => match to_raw_value(result.output()) {
                Ok(output) => Halt::Done(result.snapshot(), output),
                Err(error) => {
                    failed(recorder, format!("the run's output has no JSON form: {error}"))
                }
            },
            Err(error) => Halt::Failed(error.snapshot().clone(), error.kind().clone()),
        }))
    }
}
