//! What all that talks to one run has in common.

use std::ops::Deref;
use std::sync::Arc;

use agent_core::CancellationToken;
use agent_core::run::{RunError, RunResult, Snapshot};
use serde::de::DeserializeOwned;

use crate::db::Tx;
use crate::error::{Error, Result};
use crate::node::{Node, keep_up};
use crate::tables::runs::{self, Ending, RunRow};
use crate::tables::text::check_name;

/// A caller's hold on a node, which takes no more runs once the last of these is dropped.
#[derive(Clone)]
pub(super) struct Client(Arc<Hold>);

struct Hold {
    node: Arc<Node>,
    unused: CancellationToken,
}

impl Client {
    pub(super) fn new(node: Node) -> Self {
        let (node, unused) = (Arc::new(node), CancellationToken::new());
        keep_up(node.clone(), unused.clone());
        Self(Arc::new(Hold { node, unused }))
    }

    /// The agent's name. It is checked here, since making a [`Runs`](crate::Runs) cannot fail.
    pub(super) fn agent(&self) -> Result<Arc<str>> {
        check_name("an agent's name", &self.agent).map(|()| self.agent.clone())
    }
}

impl Deref for Client {
    type Target = Arc<Node>;

    fn deref(&self) -> &Arc<Node> {
        &self.0.node
    }
}

impl Drop for Hold {
    fn drop(&mut self) {
        self.unused.cancel();
    }
}

/// A run, by its id.
#[derive(Clone)]
pub(super) struct Target {
    pub(super) client: Client,
    pub(super) id: Arc<str>,
}

impl Target {
    /// Lets `work` see the run as it is at one instant.
    pub(super) async fn read<T, F>(
        &self,
        work: impl FnOnce(Tx, RunRow) -> F + Send + 'static,
    ) -> Result<T>
    where
        F: Future<Output = Result<T>> + Send + 'static,
        T: Send + 'static,
    {
        let (agent, id) = (self.client.agent()?, self.id.clone());
        let read = async move |tx| {
            let row = runs::find(&tx, &agent, &id).await?;
            work(tx, row).await
        };
        self.client.db.read(read).await
    }

    /// Locks the run's row, when the transaction is there.
    pub(super) fn locker(&self) -> Result<Locker> {
        Ok(Locker { agent: self.client.agent()?, id: self.id.clone() })
    }
}

pub(super) struct Locker {
    agent: Arc<str>,
    id: Arc<str>,
}

impl Locker {
    pub(super) async fn lock(&self, tx: &Tx) -> Result<RunRow> {
        runs::find_and_lock(tx, &self.agent, &self.id).await
    }
}

/// What a caller is told of a run that has ended.
pub(super) fn result_of<O: DeserializeOwned>(
    ending: Ending,
    snapshot: impl FnOnce() -> Result<Snapshot>,
) -> Result<RunResult<O>> {
    match ending {
        Ending::Done(output) => {
            let output = serde_json::from_str(output.get()).map_err(|error| {
                Error::payload(format!("the run's output is of another type: {error}"))
            })?;
            Ok(snapshot()?.into_result(output))
        }
        Ending::Failed(kind) => Err(Error::Run(RunError::new(kind, snapshot()?))),
        Ending::SetAside { take_overs } => {
            Err(Error::SetAside { take_overs, snapshot: snapshot()? })
        }
        Ending::Damaged(why) => Err(Error::damaged(why)),
    }
}
