use std::fmt;
use std::marker::PhantomData;
use std::pin::Pin;
use std::sync::Arc;
use std::time::Duration;

use agent_core::message::{Content, History};
use agent_core::tool::Metadata;
use serde_json::Value;
use serde_json::value::RawValue;

use super::handle::RunHandle;
use super::target::Target;
use crate::db::{Tx, params};
use crate::error::{Error, Result};
use crate::node::write_and_drive;
use crate::tables::conversations;
use crate::tables::journal::{self, Opening};
use crate::tables::runs::{self, Taker, Woken};
use crate::tables::text::{check_name, encode, encode_readably, millis};

/// What becomes of a run whose conversation has another that has not ended.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum WhenBusy {
    /// It is not started, and its caller gets [`Error::Busy`].
    #[default]
    Refuse,
    /// It begins when those before it have ended, and knows what they said.
    Queue,
}

/// A run that has not been stored. Await it to start it.
///
/// # Errors
/// [`Error::Busy`], or an error for an id or an input that cannot be stored. After
/// [`Error::Database`], or if this is dropped, the run may have started. It is safe to start it again.
#[must_use = "a run does not start unless this is awaited"]
pub struct Start<O = String> {
    target: Target,
    input: Result<Box<RawValue>>,
    history: History,
    prompt: Vec<Content>,
    metadata: Metadata,
    conversation: Option<String>,
    when_busy: WhenBusy,
    approval_timeout: Option<Duration>,
    branch: Option<Branch>,
    marker: PhantomData<fn() -> O>,
}

/// The turn that a run follows, provided that its conversation's newest run is still this one.
#[derive(Clone, Copy)]
struct Branch {
    after_turn: Option<i64>,
    newest_run: i64,
}

impl<O> Start<O> {
    pub(super) fn new(target: Target, input: Result<Box<RawValue>>, prompt: Vec<Content>) -> Self {
        Self {
            approval_timeout: target.client.settings.approval_timeout,
            target,
            input,
            history: History::new(),
            prompt,
            metadata: Metadata::new(),
            conversation: None,
            when_busy: WhenBusy::default(),
            branch: None,
            marker: PhantomData,
        }
    }

    /// Makes it the next turn of [a conversation](crate::Conversation), which is begun if need be.
    pub fn conversation(self, id: impl Into<String>) -> Self {
        Self { conversation: Some(id.into()), ..self }
    }

    /// Sets what happens if its conversation is busy. By default it is refused.
    pub fn when_busy(self, when_busy: WhenBusy) -> Self {
        Self { when_busy, ..self }
    }

    /// Goes on from earlier messages. In a conversation, they are added after those that it has.
    pub fn history(self, earlier: impl Into<History>) -> Self {
        Self { history: earlier.into(), ..self }
    }

    /// Attaches a value that tools and hooks can read.
    pub fn metadata(mut self, key: impl Into<String>, value: impl Into<Value>) -> Self {
        self.metadata.insert(key.into(), value.into());
        self
    }

    /// Denies a call that has waited this long for approval. By default it waits for ever.
    pub fn approval_timeout(self, limit: Duration) -> Self {
        Self { approval_timeout: Some(limit), ..self }
    }

    #[cfg(feature = "ui")]
    pub(super) fn branch(self, after_turn: Option<i64>, newest_run: i64) -> Self {
        Self { branch: Some(Branch { after_turn, newest_run }), ..self }
    }

    async fn store(self) -> Result<RunHandle<O>> {
        let Self { target, input, history, prompt, metadata, conversation, .. } = self;
        check_name("a run's id", &target.id)?;
        if let Some(id) = &conversation {
            check_name("a conversation's id", id)?;
        }
        // In a list, it is as deep as it will be in the opening.
        let metadata = [metadata];
        encode_readably("the metadata", &metadata)?;
        let [metadata] = metadata;
        let new = NewRun {
            agent: target.client.agent()?,
            id: target.id.clone(),
            opening: encode("the prompt", &Opening { input: input?, history, prompt, metadata })?,
            conversation,
            when_busy: self.when_busy,
            branch: self.branch,
            approval_timeout: self.approval_timeout.map(millis),
        };
        write_and_drive(&target.client, async move |tx, taker| new.insert(&tx, taker).await)
            .await?;
        Ok(RunHandle::new(target))
    }
}

struct NewRun {
    agent: Arc<str>,
    id: Arc<str>,
    opening: String,
    conversation: Option<String>,
    when_busy: WhenBusy,
    approval_timeout: Option<i64>,
    branch: Option<Branch>,
}

impl NewRun {
    async fn insert(&self, tx: &Tx, taker: Option<Taker>) -> Result<Option<Woken>> {
        let (mut conversation, mut last_turn, mut busy_with) = (None, None, None);
        if let Some(id) = &self.conversation {
            if self.exists(tx).await? {
                return Ok(None);
            }
            let (key, last) = conversations::open(tx, &self.agent, id).await?;
            (conversation, last_turn) = (Some(key), last);
            busy_with = conversations::busy_with(tx, key).await?;
            if let Some(branch) = self.branch {
                let sql = "SELECT id FROM agent_runs WHERE conversation = $1 AND key > $2 LIMIT 1";
                busy_with = busy_with.or(tx.first(sql, params![key, branch.newest_run]).await?);
                last_turn = branch.after_turn;
            }
        }
        let sql = "INSERT INTO agent_runs
            (id, agent, conversation, after_turn, stage, approval_timeout, created_at, changed_at)
            VALUES ($1, $2, $3, $4, 'queued', $5, {now}, {now})
            ON CONFLICT (id) DO NOTHING RETURNING key";
        let values =
            params![&*self.id, &*self.agent, conversation, last_turn, self.approval_timeout];
        let Some(run) = tx.first(sql, values).await? else {
            return self.exists(tx).await.map(|_| None);
        };
        journal::insert(tx, run, 0, &self.opening).await?;
        match (busy_with, self.when_busy) {
            (None, _) => runs::wake(tx, run, taker).await.map(Some),
            (Some(_), WhenBusy::Queue) => Ok(None),
            (Some(run), WhenBusy::Refuse) => Err(Error::Busy { run }),
        }
    }

    async fn exists(&self, tx: &Tx) -> Result<bool> {
        let sql = "SELECT agent FROM agent_runs WHERE id = $1";
        match tx.first::<String>(sql, params![&*self.id]).await? {
            Some(agent) if agent != *self.agent => {
                Err(Error::refused(format!("the id `{}` is that of a run of `{agent}`", self.id)))
            }
            found => Ok(found.is_some()),
        }
    }
}

impl<O: 'static> IntoFuture for Start<O> {
    type Output = Result<RunHandle<O>, Error>;
    type IntoFuture = Pin<Box<dyn Future<Output = Self::Output> + Send>>;

    fn into_future(self) -> Self::IntoFuture {
        Box::pin(self.store())
    }
}

impl<O> fmt::Debug for Start<O> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Start").field("id", &self.target.id).finish_non_exhaustive()
    }
}
