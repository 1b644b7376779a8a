//! A sandbox on Linux's namespaces, which bubblewrap sets up.

mod arguments;
mod builder;
mod error;
mod mounts;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use async_trait::async_trait;

pub use builder::IsolatedSandboxBuilder;
pub use error::IsolationError;

use super::process::Launch;
use super::{Command, CommandOutput, Sandbox};
use crate::tool::ToolError;
use builder::Settings;
use mounts::Access;

/// Runs commands apart from the rest of this machine. Linux only, with bubblewrap 0.8 or later.
///
/// A command sees the folders that you choose, the system's programs, and an empty `/tmp` of its
/// own. It sees neither your home folder nor any other process, and has no network. Its time,
/// memory and processes are limited, and nothing that it starts outlives it.
///
/// ```no_run
/// use agent_core::prelude::*;
/// use agent_core::sandbox::{IsolatedSandbox, Shell};
///
/// # #[tokio::main] async fn main() -> anyhow::Result<()> {
/// # let model = agent_core::testing::ScriptedModel::new();
/// let sandbox = IsolatedSandbox::builder("project").readable("project/.git").build().await?;
/// let shell = Shell::new().without_approval();
/// let agent: Agent = Agent::builder(model).tool(shell.tool()).sandbox(sandbox).build()?;
/// # Ok(()) }
/// ```
#[derive(Debug, Clone)]
pub struct IsolatedSandbox {
    program: PathBuf,
    /// All its paths are real ones: absolute, and without links.
    settings: Arc<Settings>,
}

impl IsolatedSandbox {
    /// Begins a sandbox whose commands start in `folder`, and may change it.
    pub fn builder(folder: impl AsRef<Path>) -> IsolatedSandboxBuilder {
        IsolatedSandboxBuilder::new(folder.as_ref())
    }

    fn paths(&self, access: Access) -> String {
        let chosen = self.settings.mounts.iter().filter(|(_, it)| **it == access);
        chosen.map(|(path, _)| format!("{}, ", path.display())).collect()
    }
}

#[async_trait]
impl Sandbox for IsolatedSandbox {
    fn description(&self) -> String {
        let settings = &self.settings;
        format!(
            "Commands run with /bin/sh in a Linux sandbox, starting in {}. Writable: {}/tmp \
             (empty for each command). Read-only: {}the system's programs. Nothing else of the \
             machine is there. {} A command may use {} MiB of memory and {} processes. It has no \
             input and no terminal, and background processes end with it.",
            settings.folder.display(),
            self.paths(Access::Write),
            self.paths(Access::Read),
            if settings.network { "The network can be reached." } else { "There is no network." },
            settings.max_memory_bytes >> 20,
            settings.max_processes,
        )
    }

    async fn run(&self, command: Command) -> Result<CommandOutput, ToolError> {
        let settings = &self.settings;
        mounts::check_unmoved(&settings.mounts).map_err(|why| {
            ToolError::feedback(format!("The command could not be started: {why}"))
        })?;
        let folder = settings.folder.join(command.working_dir().unwrap_or_default());
        let launch = Launch {
            shell: arguments::bubblewrap(&self.program, settings, &folder),
            folder,
            max_output_bytes: settings.max_output_bytes,
            confinement: Some(arguments::confinement(settings)),
        };
        launch.run(command).await
    }
}
