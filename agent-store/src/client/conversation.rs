use std::fmt;
use std::sync::Arc;
use std::time::SystemTime;

use agent_core::message::History;

use super::housekeeping::{Among, RunInfo, list_runs};
use super::listing::Listing;
use super::target::Client;
use crate::db::{FromRow, Row, Tx, params};
use crate::error::{Error, Result};
use crate::tables::conversations;
use crate::tables::text::{check_name, time};

/// The messages that an agent's runs share, one run after another. Each message is stored with the
/// turn that added it, and not again with later ones. One that has no runs is empty.
///
/// ```
/// # async fn example(runs: agent_store::Runs) -> Result<(), agent_store::Error> {
/// runs.start("ada/1", &(), "I am Ada.").conversation("ada").await?.result().await?;
/// runs.start("ada/2", &(), "Who am I?").conversation("ada").await?.result().await?;
/// assert_eq!(runs.conversation("ada").messages().await?.len(), 4);
/// # Ok(()) }
/// ```
#[derive(Clone)]
pub struct Conversation {
    client: Client,
    id: Arc<str>,
}

impl Conversation {
    pub(super) fn new(client: Client, id: Arc<str>) -> Self {
        Self { client, id }
    }

    /// The id that its runs were started with.
    pub fn id(&self) -> &str {
        &self.id
    }

    /// The messages of its runs that have ended, in whatever way. A call that did not finish is
    /// answered as not run or of unknown outcome.
    pub async fn messages(&self) -> Result<History, Error> {
        let (agent, id) = self.names()?;
        let read = self.client.db.read(async move |tx| {
            let sql = "SELECT key, last_turn FROM agent_conversations WHERE agent = $1 AND id = $2";
            let found = tx.first::<(i64, Option<i64>)>(sql, params![&*agent, &*id]).await?;
            let Some((key, last)) = found else { return Ok((Vec::new(), None)) };
            Ok((conversations::turns(&tx, Some(key), last).await?, last))
        });
        let (turns, last) = read.await?;
        conversations::messages(turns, last)
    }

    /// Adds messages that no run made, such as those of a chat that was kept elsewhere.
    ///
    /// # Errors
    /// [`Error::Busy`] if one of its runs has not ended.
    pub async fn append(&self, messages: impl Into<History>) -> Result<(), Error> {
        let ((agent, id), added) = (self.names()?, messages.into());
        let write = self.client.db.write(async move |tx| {
            let (key, last) = conversations::open(&tx, &agent, &id).await?;
            if let Some(run) = conversations::busy_with(&tx, key).await? {
                return Err(Error::Busy { run });
            }
            let earlier =
                conversations::messages(conversations::turns(&tx, Some(key), last).await?, last)?;
            let added = conversations::fitted(earlier, &added);
            conversations::add_turn(&tx, key, last, "", &added.to_json()).await.map(drop)
        });
        write.await
    }

    /// Lists its runs.
    pub fn runs(&self) -> Listing<RunInfo> {
        list_runs(&self.client, self.names().map(|(_, id)| Among::Conversation(id.to_string())))
    }

    /// Deletes its messages and its runs.
    ///
    /// # Errors
    /// [`Error::Busy`] if one of its runs has not ended.
    pub async fn delete(&self) -> Result<(), Error> {
        let (agent, id) = self.names()?;
        let delete = self.client.db.write(async move |tx| {
            let sql = "SELECT key FROM agent_conversations WHERE agent = $1 AND id = $2 FOR UPDATE";
            let Some(key) = tx.first(sql, params![&*agent, &*id]).await? else { return Ok(()) };
            if let Some(run) = conversations::busy_with(&tx, key).await? {
                return Err(Error::Busy { run });
            }
            tx.run("DELETE FROM agent_conversations WHERE key = $1", params![key]).await
        });
        delete.await
    }

    fn names(&self) -> Result<(Arc<str>, Arc<str>)> {
        check_name("a conversation's id", &self.id)?;
        Ok((self.client.agent()?, self.id.clone()))
    }
}

impl fmt::Debug for Conversation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Conversation").field("id", &self.id).finish_non_exhaustive()
    }
}

/// A conversation in a list.
#[derive(Debug, Clone)]
pub struct ConversationInfo {
    key: i64,
    id: String,
    created_at: i64,
    changed_at: i64,
}

impl ConversationInfo {
    /// The id that its runs were started with.
    pub fn id(&self) -> &str {
        &self.id
    }

    /// When its first run was started.
    pub fn created_at(&self) -> SystemTime {
        time(self.created_at)
    }

    /// When one of its runs last began or ended.
    pub fn changed_at(&self) -> SystemTime {
        time(self.changed_at)
    }
}

impl FromRow for ConversationInfo {
    fn from_row(row: &mut Row) -> Result<Self> {
        Ok(Self {
            key: row.take()?,
            id: row.take()?,
            created_at: row.take()?,
            changed_at: row.take()?,
        })
    }
}

pub(super) fn list_conversations(client: &Client) -> Listing<ConversationInfo> {
    let agent = client.agent();
    let fetch = async move |tx: Tx, after: i64, limit: i64| {
        let sql = "SELECT key, id, created_at, changed_at FROM agent_conversations
            WHERE agent = $1 AND key > $2 ORDER BY key LIMIT $3";
        tx.all(sql, params![&*agent?, after, limit]).await
    };
    Listing::new(&client.db, |conversation| conversation.key, fetch)
}
