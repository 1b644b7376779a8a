//! Tools that list, search, read and edit the files beneath one folder.
//!
//! All in this module needs the feature `files`.
//!
//! ```
//! use agent_core::files::Files;
//! use agent_core::prelude::*;
//! # use agent_core::testing::ScriptedModel;
//!
//! # #[tokio::main] async fn main() -> anyhow::Result<()> {
//! # let model = ScriptedModel::new().call("write_file", r#"{"path":"plan.txt","content":"Rest.\n"}"#);
//! let files = Files::builder(".").hidden(".env*").read_only(".git").build()?;
//! let agent = Agent::builder(model).toolset(files.tools()).build()?;
//!
//! if let Outcome::Paused(snapshot) = agent.run("Write down a plan").outcome().await? {
//!     let diff = files.diff(&snapshot.pending()[0]).await?;
//!     assert!(diff.is_some_and(|diff| diff.ends_with("+Rest.\n")));
//! }
//! # Ok(()) }
//! ```

mod builder;
mod change;
mod diff;
mod disk;
mod patterns;
mod refusal;
mod root;
mod seen;
mod text;
mod tools;
mod walk;

use std::sync::Arc;

pub use builder::{FilesBuilder, FilesError};
pub use tools::{
    EditFile, EditFileArgs, ListFiles, ListFilesArgs, ReadFile, ReadFileArgs, SearchFiles,
    SearchFilesArgs, WriteFile, WriteFileArgs,
};

use crate::run::PendingCall;
use crate::tool::ToolError;
use crate::toolset::FunctionToolset;
use change::{Change, Request};
use refusal::Refusal;
use root::Root;

/// A folder that a model may work in. No path or link leads out of it. Clones are cheap.
///
/// The [module](self) has an example.
#[derive(Debug, Clone)]
pub struct Files {
    root: Arc<Root>,
    asks: bool,
}

impl Files {
    /// Begins the settings for the files beneath `root`.
    pub fn builder(root: impl AsRef<std::path::Path>) -> FilesBuilder {
        FilesBuilder::new(root.as_ref())
    }

    /// All five tools. They fit an agent with any deps.
    pub fn tools<D: 'static>(&self) -> FunctionToolset<D> {
        self.reading_tools().with(tools::write_file(self)).with(tools::edit_file(self))
    }

    /// Only [`ListFiles`], [`SearchFiles`] and [`ReadFile`].
    pub fn reading_tools<D: 'static>(&self) -> FunctionToolset<D> {
        FunctionToolset::new()
            .with(tools::list_files(self))
            .with(tools::search_files(self))
            .with(tools::read_file(self))
    }

    /// Only [`WriteFile`] and [`EditFile`], to be given other rules than the reading tools.
    pub fn writing_tools<D: 'static>(&self) -> FunctionToolset<D> {
        FunctionToolset::new().with(tools::write_file(self)).with(tools::edit_file(self))
    }

    /// The unified diff of a write that waits for approval; `None` for a call of another tool.
    ///
    /// This is the diff among the call's [reasons](PendingCall::reasons), to which an approval is
    /// bound. If the tools were made [`without_approval`](FilesBuilder::without_approval) and
    /// another rule asks, it is made now, from the file as it is.
    ///
    /// # Errors
    /// If it has to be made now, and the write would be refused.
    pub async fn diff(&self, call: &PendingCall) -> Result<Option<String>, ToolError> {
        let write = call.args::<WriteFile>().map(Request::Write);
        let Some(request) = write.or_else(|| call.args::<EditFile>().map(Request::Edit)) else {
            return Ok(None);
        };
        if let Some(diff) = call.reasons().iter().find(|reason| diff::is_diff(reason)) {
            return Ok(Some(diff.clone()));
        }
        let diff = self.on_disk(move |root| Ok(Change::plan(root, &request, None)?.diff()));
        Ok(Some(diff.await??))
    }

    async fn on_disk<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Root) -> Result<T, Refusal> + Send + 'static,
    ) -> Result<Result<T, Refusal>, ToolError> {
        let root = self.root.clone();
        Ok(tokio::task::spawn_blocking(move || work(&root)).await?)
    }
}
