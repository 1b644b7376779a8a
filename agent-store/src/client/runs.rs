use std::fmt;
use std::marker::PhantomData;
use std::time::Duration;

use agent_core::Agent;
use agent_core::message::{Message, Prompt};
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::value::to_raw_value;

use super::conversation::{Conversation, ConversationInfo, list_conversations};
use super::handle::RunHandle;
use super::housekeeping::{self, Among, RunInfo};
use super::listing::Listing;
use super::start::Start;
use super::store::Store;
use super::target::{Client, Target};
use crate::db::Tx;
use crate::error::Error;
use crate::node::{Hosted, Node, Program, Settings};
use crate::tables::questions::{self, Question};
use crate::tables::runs::Stage;

const DEFAULTS: Settings = Settings {
    lease: Duration::from_secs(15),
    poll_interval: Duration::from_millis(100),
    max_take_overs: 5,
    max_running: 10_000,
    approval_timeout: None,
};
const DAY: Duration = Duration::from_secs(24 * 3600);

/// The stored runs of one agent. `I` is what a run's deps are made from, and `O` its output.
///
/// Make one in each process, under the same name. From then on it drives the runs that are started
/// or decided here, and takes those whose owners are gone. Clones are the same one. When the last
/// clone and handle are dropped it takes no more runs, and finishes those that it has.
///
/// ```
/// use agent_core::prelude::*;
/// use agent_core::testing::ScriptedModel;
/// use agent_store::{Runs, Store};
///
/// struct Customer(u64);
///
/// # #[tokio::main] async fn main() -> anyhow::Result<()> {
/// let agent = Agent::builder(ScriptedModel::new().reply("Hello.")).build()?;
/// let store = Store::open("sqlite::memory:").await?;
/// let runs = Runs::new(store, "support", agent, |number| async move { anyhow::Ok(Customer(number)) });
///
/// let run = runs.start("ticket-7", &42, "Hi").await?;
/// assert_eq!(run.result().await?.output(), "Hello.");
/// runs.shutdown().await;
/// # Ok(()) }
/// ```
pub struct Runs<I = (), O = String> {
    pub(super) client: Client,
    marker: PhantomData<fn(I) -> O>,
}

impl<I: DeserializeOwned + 'static, O: Serialize + Send + 'static> Runs<I, O> {
    /// The runs of `agent`, which `store` knows as `name`.
    ///
    /// A run's input is stored, and its deps never are: `make_deps` makes them whenever a process takes
    /// the run or checks a decision. If that fails, so does the run, until it is
    /// [resumed](RunHandle::resume). The agent's own `checkpoint` is not called.
    pub fn new<D, F, E>(
        store: Store,
        name: impl Into<String>,
        agent: Agent<D, O>,
        make_deps: impl Fn(I) -> F + Send + Sync + 'static,
    ) -> Self
    where
        D: Send + Sync + 'static,
        F: Future<Output = Result<D, E>> + Send + 'static,
        E: Into<Box<dyn std::error::Error + Send + Sync>>,
    {
        Self::builder(store, name, agent, make_deps).build()
    }

    /// As [`new`](Self::new), with settings.
    pub fn builder<D, F, E>(
        store: Store,
        name: impl Into<String>,
        agent: Agent<D, O>,
        make_deps: impl Fn(I) -> F + Send + Sync + 'static,
    ) -> RunsBuilder<I, O>
    where
        D: Send + Sync + 'static,
        F: Future<Output = Result<D, E>> + Send + 'static,
        E: Into<Box<dyn std::error::Error + Send + Sync>>,
    {
        let program = Box::new(Hosted::new(agent, make_deps));
        RunsBuilder { store, name: name.into(), program, settings: DEFAULTS, marker: PhantomData }
    }
}

impl<I, O> Runs<I, O> {
    /// A run that answers `prompt`, with deps made from `input`. It starts when this is awaited.
    ///
    /// If the store has a run with this `id`, ended or not, nothing starts and the handle is that
    /// run's. An id has 1 to 512 bytes, and all agents of a store share them.
    pub fn start(&self, id: impl Into<String>, input: &I, prompt: impl Into<Prompt>) -> Start<O>
    where
        I: Serialize,
    {
        let input = to_raw_value(input)
            .map_err(|error| Error::payload(format!("the input has no JSON form: {error}")));
        Start::new(self.target(id.into()), input, Message::user(prompt).content().to_vec())
    }

    /// The handle of the run that was started as `id`. This asks nothing of the database.
    pub fn handle(&self, id: impl Into<String>) -> RunHandle<O> {
        RunHandle::new(self.target(id.into()))
    }

    /// The conversation `id`. This asks nothing of the database.
    pub fn conversation(&self, id: impl Into<String>) -> Conversation {
        Conversation::new(self.client.clone(), id.into().into())
    }

    /// Lists the calls that wait for a decision or an external result, across all runs.
    pub fn waiting(&self) -> Listing<Question> {
        let agent = self.client.agent();
        let fetch =
            async move |tx: Tx, after, limit| questions::waiting(&tx, &agent?, after, limit).await;
        Listing::new(&self.client.db, |question| question.key, fetch)
    }

    /// Lists the calls that have been decided, across all runs, newest question first.
    pub fn decided(&self) -> Listing<Question> {
        let agent = self.client.agent();
        let fetch = async move |tx: Tx, after, limit| {
            let before = if after == 0 { i64::MAX } else { after };
            questions::decided(&tx, &agent?, before, limit).await
        };
        Listing::new(&self.client.db, |question| question.key, fetch)
    }

    /// Lists the runs.
    pub fn list(&self) -> Listing<RunInfo> {
        housekeeping::list_runs(&self.client, Ok(Among::All))
    }

    /// Lists the runs that are at `stage`.
    pub fn list_at(&self, stage: Stage) -> Listing<RunInfo> {
        housekeeping::list_runs(&self.client, Ok(Among::Stage(stage)))
    }

    /// Lists the conversations.
    pub fn conversations(&self) -> Listing<ConversationInfo> {
        list_conversations(&self.client)
    }

    /// [Deletes](RunHandle::delete) the runs that ended at least `age` ago, and says how many.
    pub async fn expire(&self, age: Duration) -> Result<u64, Error> {
        housekeeping::expire_runs(&self.client, age).await
    }

    /// [Deletes](Conversation::delete) the conversations whose runs all ended at least `age` ago, and
    /// says how many.
    pub async fn expire_conversations(&self, age: Duration) -> Result<u64, Error> {
        housekeeping::expire_conversations(&self.client, age).await
    }

    /// Hands this process's runs back, for another to take at once. It waits for the calls that are
    /// running, and starts no more. A model request that is under way is made again by the next owner.
    ///
    /// Runs can still be started, decided and followed here afterwards, but are not driven here. If the
    /// database is away for a whole lease, the runs are left as a crash would leave them.
    pub async fn shutdown(&self) {
        self.client.shut_down().await;
    }

    fn target(&self, id: String) -> Target {
        Target { client: self.client.clone(), id: id.into() }
    }
}

impl<I, O> Clone for Runs<I, O> {
    fn clone(&self) -> Self {
        Self { client: self.client.clone(), marker: PhantomData }
    }
}

impl<I, O> fmt::Debug for Runs<I, O> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Runs").field("name", &self.client.agent).finish_non_exhaustive()
    }
}

/// The settings of a [`Runs`].
#[must_use = "nothing runs until this is built"]
pub struct RunsBuilder<I = (), O = String> {
    store: Store,
    name: String,
    program: Box<dyn Program>,
    settings: Settings,
    marker: PhantomData<fn(I) -> O>,
}

impl<I, O> RunsBuilder<I, O> {
    /// Sets how long this process may be silent before its runs are taken over, from 100 ms to a
    /// day. The default is 15 s. It renews its leases four times as often, however long a call takes.
    pub fn lease(mut self, lease: Duration) -> Self {
        self.settings.lease = lease.clamp(Duration::from_millis(100), DAY);
        self
    }

    /// Sets how often it looks for runs to take, and for what other processes have done to the runs
    /// that it follows, from 1 ms to a day. The default is 100 ms.
    pub fn poll_interval(mut self, interval: Duration) -> Self {
        self.settings.poll_interval = interval.clamp(Duration::from_millis(1), DAY);
        self
    }

    /// Sets how often a run is taken over before it is [set aside](Error::SetAside). The count begins
    /// anew when it pauses or is handed back. The default is 5.
    pub fn max_take_overs(mut self, limit: u32) -> Self {
        self.settings.max_take_overs = limit;
        self
    }

    /// Limits the runs that this process drives at once. Paused runs do not count, and others wait
    /// for any process that has room. The default is 10,000. With 0, it leaves all runs to others.
    pub fn max_running(mut self, limit: usize) -> Self {
        self.settings.max_running = limit;
        self
    }

    /// Sets [`Start::approval_timeout`] for the runs that are started here.
    pub fn approval_timeout(mut self, limit: Duration) -> Self {
        self.settings.approval_timeout = Some(limit);
        self
    }

    /// Begins to take runs.
    pub fn build(self) -> Runs<I, O> {
        let Store { db, runtime } = self.store;
        let node = Node::new(db, runtime, self.name.into(), self.program, self.settings);
        Runs { client: Client::new(node), marker: PhantomData }
    }
}

impl<I, O> fmt::Debug for RunsBuilder<I, O> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut builder = f.debug_struct("RunsBuilder");
        builder.field("name", &self.name).field("settings", &self.settings).finish_non_exhaustive()
    }
}
