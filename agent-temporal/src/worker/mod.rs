//! The process that runs workflows and activities.

mod activities;
mod heartbeat;
mod hosted;
mod interims;

use std::collections::BTreeMap;
use std::fmt;
use std::num::NonZeroUsize;
use std::pin::pin;
use std::time::Duration;

use agent_core::{Agent, CancellationToken};
use serde::Serialize;
use serde::de::DeserializeOwned;
use temporalio_sdk::runtime::worker_tuner::{FixedSizeSlotSupplier, TunerHolder};
use temporalio_sdk::{Runtime, WorkerOptions};
use tokio::runtime::{Builder, Handle};

pub(crate) use activities::Activities;
use heartbeat::{HEARTBEAT, Home};
use hosted::{Hosted, WithDeps};

use crate::error::root_cause;
use crate::workflow::AgentRun;
use crate::{AgentId, BoxError, Error, Temporal};

/// The SDK sets room aside for its limits, and panics at one such as `usize::MAX`.
const MOST_SLOTS: usize = 1 << 20;

/// Serves the runs of a task queue. All workers of a queue should have the same agents.
#[must_use = "a worker does nothing unless it is run"]
pub struct Worker {
    temporal: Temporal,
    agents: BTreeMap<&'static str, Box<dyn Hosted>>,
    repeated: Option<&'static str>,
    heartbeat_timeout: Duration,
    concurrent_activities: usize,
    cached_runs: NonZeroUsize,
}

impl Worker {
    pub(crate) fn new(temporal: Temporal) -> Self {
        Self {
            temporal,
            agents: BTreeMap::new(),
            repeated: None,
            heartbeat_timeout: Duration::from_secs(10),
            concurrent_activities: 200,
            cached_runs: const { NonZeroUsize::new(1000).unwrap() },
        }
    }

    /// Serves `agent` as `id`.
    ///
    /// `make_deps` makes the deps from a run's input. It is called for each activity, so it should
    /// clone pools and clients that it has captured, and not open new ones. If it fails, it is
    /// tried five times in all before the run ends. The deps stay in this process.
    ///
    /// The agent's `checkpoint` and `approver` are not called: Temporal stores the run, and
    /// decisions come through a [`RunHandle`](crate::RunHandle).
    pub fn register<I, O, D, F, E>(
        mut self,
        id: AgentId<I, O>,
        agent: Agent<D, O>,
        make_deps: impl Fn(I) -> F + Send + Sync + 'static,
    ) -> Self
    where
        I: DeserializeOwned + 'static,
        O: Serialize + Send + 'static,
        D: Send + Sync + 'static,
        F: Future<Output = Result<D, E>> + Send + 'static,
        E: Into<BoxError>,
    {
        if self.agents.insert(id.name(), Box::new(WithDeps::new(agent, make_deps))).is_some() {
            self.repeated = Some(id.name());
        }
        self
    }

    /// Sets how long a worker may be silent before its activities count as lost, for the runs that
    /// this worker begins. The default is ten seconds, the least two, and the most a day.
    ///
    /// A lost call that is not idempotent has an unknown outcome, so choose a time that a restart
    /// of the server or a fault of the network rarely exceeds. Heartbeats also stop while async code
    /// blocks every thread of the runtime that made the connection.
    pub fn heartbeat_timeout(self, limit: Duration) -> Self {
        Self {
            heartbeat_timeout: limit.clamp(2 * HEARTBEAT, Duration::from_secs(24 * 3600)),
            ..self
        }
    }

    /// Limits the model requests and tool calls that run here at once. The default is 200.
    pub fn max_concurrent_activities(self, limit: usize) -> Self {
        Self { concurrent_activities: limit.clamp(1, MOST_SLOTS), ..self }
    }

    /// Limits how many runs are kept in memory. Any other is rebuilt from its history when it is
    /// next needed. The default is 1,000, and the least is 2.
    pub fn max_cached_runs(self, limit: usize) -> Self {
        Self {
            cached_runs: NonZeroUsize::MIN.saturating_add(limit.clamp(2, MOST_SLOTS) - 1),
            ..self
        }
    }

    /// Works until the future is dropped. Calls that are running then are cancelled, and count as
    /// lost.
    ///
    /// # Errors
    /// If a name was registered twice, the connection already has a worker, or the server refuses.
    pub async fn run(self) -> Result<(), Error> {
        self.run_until(std::future::pending()).await
    }

    /// Works until `stop` resolves. It then takes no new work, and returns when the calls that are
    /// running here have finished, so that none is lost.
    ///
    /// # Errors
    /// As for [`run`](Self::run).
    pub async fn run_until(self, stop: impl Future<Output = ()>) -> Result<(), Error> {
        if let Some(name) = self.repeated {
            let reason = format!("two agents are registered as `{name}`");
            return Err(Error::InvalidSetup { reason });
        }
        let dropped = CancellationToken::new();
        let stopping = dropped.child_token();
        let _guard = dropped.clone().drop_guard();
        let (sender, mut ended) = tokio::sync::oneshot::channel();
        let home = Home { runtime: Handle::current(), dropped, stopping: stopping.clone() };
        // The SDK's worker is not `Send`, and must be shut down in order. With a runtime of its own
        // it can be, even after the caller's has ended.
        let work = move || {
            let runtime = Builder::new_multi_thread().worker_threads(2).enable_all().build();
            let runtime = runtime.map_err(Error::temporal);
            let _ = sender.send(runtime.and_then(|it| it.block_on(self.serve(home))));
        };
        let thread = std::thread::Builder::new().name("agent-workflows".into());
        thread.spawn(work).map_err(Error::temporal)?;
        let ended = tokio::select! {
            ended = &mut ended => ended,
            () = stop => {
                stopping.cancel();
                ended.await
            }
        };
        ended.map_err(|_| Error::temporal("the worker panicked"))?
    }

    async fn serve(self, home: Home) -> Result<(), Error> {
        let stop = home.stopping.clone();
        let slots = FixedSizeSlotSupplier::new;
        let tuner = TunerHolder::builder()
            .activity_task_slot_supplier(slots(self.concurrent_activities))
            .workflow_task_slot_supplier(slots(100))
            .local_activity_task_slot_supplier(slots(1))
            .nexus_task_slot_supplier(slots(1));
        let client = self.temporal.client.clone();
        let options = WorkerOptions::new(&*self.temporal.task_queue)
            .tuner(tuner.build())
            .max_cached_workflows(self.cached_runs.get())
            .max_heartbeat_throttle_interval(HEARTBEAT)
            .sticky_queue_schedule_to_start_timeout(Duration::from_secs(5))
            .register_activities(Activities::new(self, home))
            .register_workflow::<AgentRun>()
            .map_err(Error::temporal)?;
        let runtime = Runtime::from_current_tokio(Default::default()).map_err(Error::temporal)?;
        let mut worker = temporalio_sdk::Worker::new(&runtime, client, options.build())
            .map_err(|error| Error::temporal(root_cause(&error)))?;
        let shut_down = worker.shutdown_handle();
        let mut running = pin!(worker.run());
        let ended = match stop.run_until_cancelled(&mut running).await {
            Some(ended) => ended,
            None => {
                shut_down();
                running.await
            }
        };
        ended.map_err(|error| Error::temporal(format!("{error}: {}", root_cause(&error))))
    }
}

impl fmt::Debug for Worker {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Worker").field("agents", &self.agents.keys()).finish_non_exhaustive()
    }
}
