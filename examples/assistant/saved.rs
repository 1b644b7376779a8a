//! The conversation, and the store that keeps it.

use std::path::{Path, PathBuf};
use std::time::Duration;

use agent_core::prelude::*;
use agent_store::{Conversation, RunHandle, Runs, Store};
use anyhow::Context as _;

const CONVERSATION: &str = "chat";

pub struct Saved {
    /// `None` while the conversation is only in memory.
    pub file: Option<PathBuf>,
    runs: Runs,
}

impl Saved {
    /// A file that is missing or empty is a new conversation.
    pub async fn open(agent: Agent, file: Option<&Path>) -> anyhow::Result<Self> {
        let place = match file {
            Some(file) => file.to_str().context("the file's name is not UTF-8")?,
            None => ":memory:",
        };
        let store = Store::open(&format!("sqlite:{place}")).await;
        let store = store.with_context(|| format!("{place} cannot be resumed"))?;
        let runs = Runs::builder(store, "assistant", agent, |()| async { anyhow::Ok(()) })
            .lease(Duration::from_secs(3))
            // A turn that lost its process goes on only when the user says so.
            .max_take_overs(0)
            .build();
        Ok(Self { file: file.map(Into::into), runs })
    }

    pub fn conversation(&self) -> Conversation {
        self.runs.conversation(CONVERSATION)
    }

    pub async fn begin_turn(&self, message: String) -> Result<Turn, agent_store::Error> {
        let id = format!("{:032x}", fastrand::u128(..));
        let run = self.runs.start(id, &(), message).conversation(CONVERSATION).await?;
        Ok(Turn { run, seen: 0 })
    }

    pub async fn last_turn(&self) -> anyhow::Result<Option<Turn>> {
        let mut page = self.conversation().runs().await?;
        while let Some(next) = page.next() {
            page = self.conversation().runs().after(next).await?;
        }
        Ok(page.items().last().map(|last| Turn { run: self.runs.handle(last.id()), seen: 0 }))
    }
}

pub struct Turn {
    pub run: RunHandle,
    /// The number of the last event that has been dealt with.
    pub seen: u64,
}
