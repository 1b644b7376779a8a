//! A registered agent, without the types of its input, deps and output.

use std::sync::Arc;

use agent_core::run::{Effect, End, Machine, Snapshot};
use agent_core::{Agent, CancellationToken, async_trait};
use futures::future::BoxFuture;
use futures::{FutureExt as _, TryFutureExt as _};
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::value::{RawValue, to_raw_value};

use super::interims::InterimSender;
use crate::BoxError;
use crate::stored::{Opening, Output, Performed};

/// Why an agent has no deps.
pub(super) struct Unready {
    pub(super) why: String,
    /// Trying again is pointless.
    pub(super) lasting: bool,
}

#[async_trait]
pub(super) trait Hosted: Send + Sync {
    async fn begin(&self, input: &RawValue, id: &str, from: Opening) -> Result<Machine, Unready>;

    /// An error means that the effect was performed, and that its report cannot be given.
    async fn perform(
        &self,
        input: &RawValue,
        effect: Effect,
        interims: InterimSender,
        cancel: &CancellationToken,
    ) -> Result<Performed, BoxError>;

    async fn run_ended(&self, input: &RawValue, run: &Snapshot, end: &End) -> Result<(), Unready>;
}

type Making<D> = serde_json::Result<BoxFuture<'static, Result<D, BoxError>>>;
type MakeDeps<D> = dyn Fn(&RawValue) -> Making<D> + Send + Sync;

pub(super) struct WithDeps<D, O> {
    agent: Agent<D, O>,
    make_deps: Box<MakeDeps<D>>,
}

impl<D, O> WithDeps<D, O> {
    pub(super) fn new<I, F, E>(
        agent: Agent<D, O>,
        make_deps: impl Fn(I) -> F + Send + Sync + 'static,
    ) -> Self
    where
        I: DeserializeOwned,
        F: Future<Output = Result<D, E>> + Send + 'static,
        E: Into<BoxError>,
    {
        let make_deps = Box::new(move |input: &RawValue| {
            Ok(make_deps(serde_json::from_str(input.get())?).map_err(|it| it.into()).boxed())
        });
        Self { agent, make_deps }
    }

    async fn deps(&self, input: &RawValue) -> Result<D, Unready> {
        let making = (self.make_deps)(input).map_err(|error| Unready {
            why: format!("the run's input does not decode: {error}"),
            lasting: true,
        })?;
        making.await.map_err(|error| Unready {
            why: format!("the run's deps could not be made: {error}"),
            lasting: false,
        })
    }
}

#[async_trait]
impl<D: Send + Sync + 'static, O: Serialize + Send + 'static> Hosted for WithDeps<D, O> {
    async fn begin(&self, input: &RawValue, id: &str, from: Opening) -> Result<Machine, Unready> {
        let (deps, metadata) = (self.deps(input).await?, from.metadata.into_iter());
        let (machine, _) = match from.snapshot {
            Some(snapshot) => {
                let run = self.agent.resume_with(deps, snapshot);
                let run = from.decisions.into_iter().fold(run, |run, (id, it)| run.decide(id, it));
                metadata.fold(run, |run, (key, value)| run.metadata(key, value)).manual()
            }
            None => {
                let run = self.agent.run_with(deps, from.prompt).history(from.history).run_id(id);
                metadata.fold(run, |run, (key, value)| run.metadata(key, value)).manual()
            }
        };
        Ok(machine)
    }

    async fn perform(
        &self,
        input: &RawValue,
        effect: Effect,
        interims: InterimSender,
        cancel: &CancellationToken,
    ) -> Result<Performed, BoxError> {
        let performer = match cancel.run_until_cancelled(self.deps(input)).await {
            Some(Ok(deps)) => self.agent.performer(deps),
            Some(Err(unready)) => return Ok(Performed::NotBegun(unready.why)),
            None => return Ok(Performed::NotBegun("it was cancelled".into())),
        };
        let interims = Arc::new(interims);
        let sender = interims.clone();
        let performer = performer.with_interim_reports(move |report| {
            let sender = sender.clone();
            async move { sender.save(report).await }
        });
        // Tasks that a tool has spawned hear of it if this future is dropped.
        let cancel_if_dropped = performer.cancellation_token().clone().drop_guard();
        let pass_on = async {
            cancel.cancelled().await;
            performer.cancellation_token().cancel();
            std::future::pending().await
        };
        let report = tokio::select! {
            biased;
            never = pass_on => never,
            report = performer.perform(effect) => report,
        };
        cancel_if_dropped.disarm();
        let json = performer.take_output().map(|output| to_raw_value(&output)).transpose();
        let json = json.map_err(|error| format!("the output cannot be serialized: {error}"))?;
        Ok(Performed::Done {
            report,
            output: json.map(|json| Output { json }),
            unsaved: interims.failure(),
        })
    }

    async fn run_ended(&self, input: &RawValue, run: &Snapshot, end: &End) -> Result<(), Unready> {
        self.agent.performer(self.deps(input).await?).run_ended(run, end).await;
        Ok(())
    }
}
