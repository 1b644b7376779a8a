//! Where all of a user's code runs.

use std::sync::{Arc, Mutex, PoisonError};

use agent_core::run::{Effect, EffectKind};
use lru::LruCache;
use serde::Serialize;
use serde::de::DeserializeOwned;
use temporalio_macros::activities;
use temporalio_sdk::ApplicationFailure;
use temporalio_sdk::activities::{ActivityContext, ActivityError};

use super::hosted::{Hosted, Unready};
use super::interims::InterimSender;
use super::{Home, Worker};
use crate::BoxError;
use crate::journal::{Follower, Replica};
use crate::stored::{Begun, Json, Launch, Opening, Performed, Target, reads_back};

type SharedFollower = Arc<tokio::sync::Mutex<Follower>>;

pub(crate) struct Activities {
    worker: Worker,
    /// By the id that Temporal gives each workflow of a run.
    followers: Mutex<LruCache<String, SharedFollower>>,
    home: Home,
}

#[activities]
impl Activities {
    /// Makes the run's machine.
    #[activity(name = "agent.begin")]
    pub(crate) async fn begin(
        self: Arc<Self>,
        ctx: ActivityContext,
        input: Json<(Target, Opening)>,
    ) -> Result<Json<Begun>, ActivityError> {
        let (Json((target, opening)), this) = (input, self.clone());
        let begin = |ctx: ActivityContext, _| async move {
            let id = ctx.info().workflow_id.clone().unwrap_or_default();
            let machine = this.agent(&target)?.begin(&target.input, &id, opening).await?;
            Ok(Json(Begun { machine, heartbeat_timeout: this.worker.heartbeat_timeout }))
        };
        self.home.beating(ctx, begin).await
    }

    #[activity(name = "agent.request")]
    pub(crate) async fn request(
        self: Arc<Self>,
        ctx: ActivityContext,
        effect: u32,
    ) -> Result<Json<Performed>, ActivityError> {
        self.perform(ctx, effect).await
    }

    #[activity(name = "agent.execute")]
    pub(crate) async fn execute(
        self: Arc<Self>,
        ctx: ActivityContext,
        effect: u32,
    ) -> Result<Json<Performed>, ActivityError> {
        self.perform(ctx, effect).await
    }

    /// Any other effect: approval rules, validators, stop conditions and callbacks.
    #[activity(name = "agent.hooks")]
    pub(crate) async fn hooks(
        self: Arc<Self>,
        ctx: ActivityContext,
        effect: u32,
    ) -> Result<Json<Performed>, ActivityError> {
        self.perform(ctx, effect).await
    }

    /// Whether the run fits in a payload. That depends on the worker and on its compressor, so
    /// workflow code, which must always come to the same answer, cannot tell.
    #[activity(name = "agent.measure")]
    pub(crate) async fn measure(
        self: Arc<Self>,
        ctx: ActivityContext,
    ) -> Result<bool, ActivityError> {
        let this = self.clone();
        let measure = |ctx, _| async move {
            let (target, machine) =
                this.read_last(&ctx, |it| (it.target.clone(), it.machine.clone())).await?;
            let begun = Begun { machine, heartbeat_timeout: this.worker.heartbeat_timeout };
            this.fits(Launch::continued(target, None, begun, Default::default())).await
        };
        self.home.beating(ctx, measure).await
    }

    /// Calls the agent's `on_run_end`, and says whether the ending fits in a payload.
    #[activity(name = "agent.end")]
    pub(crate) async fn end(self: Arc<Self>, ctx: ActivityContext) -> Result<bool, ActivityError> {
        let this = self.clone();
        let end = |ctx, _| async move {
            let (target, ending) =
                this.read_last(&ctx, |it| (it.target.clone(), it.ending())).await?;
            let ending = ending.ok_or_else(|| ApplicationFailure::new("the run has not ended"))?;
            let (agent, snapshot) = (this.agent(&target)?, ending.machine.snapshot());
            if let Err(unready) = agent.run_ended(&target.input, &snapshot, &ending.end).await {
                tracing::warn!(why = unready.why, "`on_run_end` was not called");
            }
            this.fits(ending).await
        };
        self.home.beating(ctx, end).await
    }
}

impl From<Unready> for ApplicationFailure {
    fn from(Unready { why, lasting }: Unready) -> Self {
        Self::builder(why).non_retryable(lasting).build()
    }
}

impl Activities {
    pub(super) fn new(worker: Worker, home: Home) -> Self {
        let followers = Mutex::new(LruCache::sparse(worker.cached_runs));
        Self { worker, followers, home }
    }

    fn agent(&self, target: &Target) -> Result<&dyn Hosted, Unready> {
        let agents = &self.worker.agents;
        agents.get(&*target.agent).map(|agent| &**agent).ok_or_else(|| {
            let known = Vec::from_iter(agents.keys().copied()).join(", ");
            let why = format!("no agent is registered as `{}`; there are: {known}", target.agent);
            Unready { why, lasting: true }
        })
    }

    async fn perform(
        self: Arc<Self>,
        ctx: ActivityContext,
        number: u32,
    ) -> Result<Json<Performed>, ActivityError> {
        let this = self.clone();
        let perform = |ctx, cancel: agent_core::CancellationToken| async move {
            let found = cancel.run_until_cancelled(this.find_effect(&ctx, number)).await;
            let performed = match found.unwrap_or_else(|| Err("it was cancelled".into())) {
                Err(why) => Ok(Performed::NotBegun(format!("the run cannot be read: {why}"))),
                Ok((target, effect, interims)) => match this.agent(&target) {
                    Ok(agent) => agent.perform(&target.input, effect, interims, &cancel).await,
                    Err(unready) => Ok(Performed::NotBegun(unready.why)),
                },
            };
            performed
                .and_then(|it| Ok(reads_back(&it).map(|()| Json(it))?))
                .map_err(ApplicationFailure::new)
        };
        self.home.beating(ctx, perform).await
    }

    async fn find_effect(
        &self,
        ctx: &ActivityContext,
        number: u32,
    ) -> Result<(Target, Effect, InterimSender), BoxError> {
        let workflow = ctx.workflow_handle().ok_or("it has no workflow")?;
        let follower = self.followers().get_or_insert(workflow_key(ctx), Arc::default).clone();
        let mut follower = follower.lock().await;
        // The calls of one response are issued together, so one query serves them all.
        let replica = match &follower.replica {
            Some(replica) if number < replica.issued => replica,
            _ => follower.catch_up(&workflow).await?,
        };
        let effect = replica.effects.get(&number).ok_or("it no longer waits for this work")?;
        let expected = match effect.kind() {
            EffectKind::Request => "agent.request",
            EffectKind::Execute => "agent.execute",
            _ => "agent.hooks",
        };
        if ctx.info().activity_type != expected {
            return Err("this worker's release numbers the run's work in another way".into());
        }
        let interims = InterimSender::new(workflow, number, self.home.stopping.clone());
        Ok((replica.target.clone(), effect.clone(), interims))
    }

    /// Reads from the replica of a workflow that is about to close, and forgets it.
    async fn read_last<T>(
        &self,
        ctx: &ActivityContext,
        read: impl FnOnce(&Replica) -> T,
    ) -> Result<T, ApplicationFailure> {
        let follower = self.followers().pop(&workflow_key(ctx)).unwrap_or_default();
        let workflow =
            ctx.workflow_handle().ok_or_else(|| ApplicationFailure::new("no workflow"))?;
        follower.lock().await.catch_up(&workflow).await.map(read).map_err(ApplicationFailure::new)
    }

    fn followers(&self) -> std::sync::MutexGuard<'_, LruCache<String, SharedFollower>> {
        self.followers.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Whether `value` is neither too large nor nested too deeply for a payload.
    async fn fits<T>(&self, value: T) -> Result<bool, ApplicationFailure>
    where
        T: Serialize + DeserializeOwned + Send,
    {
        let json = serde_json::to_vec(&value).map_err(ApplicationFailure::new)?;
        let fits = self.worker.temporal.codec.fits(json.clone()).await;
        Ok(fits.map_err(ApplicationFailure::new)? && serde_json::from_slice::<T>(&json).is_ok())
    }
}

fn workflow_key(ctx: &ActivityContext) -> String {
    ctx.info().workflow_run_id.clone().unwrap_or_default()
}
