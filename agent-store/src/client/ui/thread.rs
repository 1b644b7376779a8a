//! A chat as the runs of a conversation, one for each exchange of a message and its answer.
//!
//! An edit leaves the runs that it replaces in the store, with their decisions. So a run's id says
//! where in the chat it stands: `{answer's id}/{place}/{message's id}`.

use agent_core::message::History;
use agent_core::run::RunErrorKind;

use crate::client::target::{Client, Target};
use crate::db::{Tx, params};
use crate::error::Result;
use crate::node::write_and_drive;
use crate::tables::runs::{self, Ending, Stage};
use crate::tables::{conversations, journal};

#[derive(Clone)]
pub(super) struct Exchange {
    pub(super) run: Target,
    pub(super) stage: Stage,
    pub(super) answer_id: String,
    pub(super) place: usize,
    pub(super) message_id: String,
}

pub(super) struct Thread {
    pub(super) conversation: String,
    /// Those that no edit has replaced, oldest first.
    pub(super) exchanges: Vec<Exchange>,
    /// The ids of the messages of the others.
    pub(super) replaced: Vec<String>,
    /// The key of the conversation's newest run, or 0.
    pub(super) newest: i64,
}

/// What a new run goes on from.
#[derive(Default)]
pub(super) struct Base {
    pub(super) after_turn: Option<i64>,
    /// What comes after that turn.
    pub(super) added: History,
    pub(super) whole: History,
    /// How the run before failed.
    pub(super) failure: Option<RunErrorKind>,
}

impl Thread {
    pub(super) async fn read(client: &Client, conversation: String) -> Result<Self> {
        let (agent, id) = (client.agent()?, conversation.clone());
        let read = client.db.read(async move |tx| {
            let sql = "SELECT r.key, r.id, stage
                FROM agent_runs r JOIN agent_conversations c ON c.key = r.conversation
                WHERE c.agent = $1 AND c.id = $2 ORDER BY r.key";
            tx.all::<(i64, String, Stage)>(sql, params![&*agent, &*id]).await
        });
        let mut thread =
            Self { conversation, exchanges: Vec::new(), replaced: Vec::new(), newest: 0 };
        for (key, id, stage) in read.await? {
            thread.newest = key;
            let run = Target { client: client.clone(), id: id.into() };
            let Some(exchange) = Exchange::of(run, stage) else { continue };
            let kept = thread.exchanges.partition_point(|it| it.place < exchange.place);
            thread.replaced.extend(thread.exchanges.drain(kept..).map(|it| it.message_id));
            thread.exchanges.push(exchange);
        }
        Ok(thread)
    }

    /// What a run goes on from if it replaces `exchange`, or else follows the last.
    pub(super) async fn base(&self, replaced: Option<&Exchange>) -> Result<Base> {
        let Some(exchange) = replaced.or(self.exchanges.last()) else { return Ok(Base::default()) };
        let replaces = replaced.is_some();
        let read = exchange.run.read(async move |tx, row| {
            let (mut after_turn, mut opening) = (row.after_turn, Vec::new());
            if replaces {
                opening = journal::read(&tx, row.key, 0, 1).await?;
            } else {
                let sql = "SELECT last_turn FROM agent_conversations WHERE key = $1";
                after_turn = tx.one(sql, params![row.conversation]).await?;
            }
            let turns = conversations::turns(&tx, row.conversation, after_turn).await?;
            let mut ending = None;
            if row.stage == Stage::Failed {
                ending = Some(runs::ending(&tx, row.key).await?);
            }
            Ok((after_turn, opening, turns, ending))
        });
        let (after_turn, opening, turns, ending) = read.await?;
        let added = opening.first().map(|entry| entry.opening()).transpose()?;
        let added = added.map(|opening| opening.history).unwrap_or_default();
        let mut whole = conversations::messages(turns, after_turn)?;
        whole.extend(added.iter().cloned());
        let failure = if let Some(Ending::Failed(kind)) = ending { Some(kind) } else { None };
        Ok(Base { after_turn, added, whole, failure })
    }
}

impl Exchange {
    pub(super) fn new(client: &Client, place: usize, message_id: &str) -> Self {
        // Idempotency keys are made from a run's id, so the client must not choose all of it.
        let answer_id = random_id();
        let run = Target {
            client: client.clone(),
            id: format!("{answer_id}/{place}/{message_id}").into(),
        };
        Self { run, stage: Stage::Running, answer_id, place, message_id: message_id.into() }
    }

    fn of(run: Target, stage: Stage) -> Option<Self> {
        let (answer_id, rest) = run.id.split_once('/')?;
        let (place, message_id) = rest.split_once('/')?;
        let (answer_id, message_id) = (answer_id.into(), message_id.into());
        Some(Self { stage, answer_id, place: place.parse().ok()?, message_id, run })
    }

    pub(super) async fn opening(&self) -> Result<journal::Opening> {
        let read = self.run.read(async |tx, row| journal::read(&tx, row.key, 0, 1).await).await?;
        read.first().ok_or_else(|| crate::Error::damaged("a run has no journal"))?.opening()
    }

    pub(super) async fn was_cancelled(&self) -> Result<bool> {
        self.run.read(async |_, row| Ok(row.cancelled)).await
    }

    /// Cancels the run only if it is still paused. One that was approved meanwhile must finish.
    pub(super) async fn withdraw(&self) -> Result<()> {
        let locker = self.run.locker()?;
        let write = async move |tx: Tx, taker| {
            let row = locker.lock(&tx).await?;
            if row.stage != Stage::Paused {
                return Ok(None);
            }
            tx.run("UPDATE agent_runs SET cancelled = 1 WHERE key = $1", params![row.key]).await?;
            runs::wake(&tx, row.key, taker).await.map(Some)
        };
        write_and_drive(&self.run.client, write).await
    }
}

pub(super) fn random_id() -> String {
    uuid::Uuid::new_v4().simple().to_string()
}
