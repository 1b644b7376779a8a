use std::collections::BTreeMap;
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::{env, fmt};

use async_trait::async_trait;

use super::process::{DEFAULT_OUTPUT_BYTES, DEFAULT_PATH, Launch};
use super::{Command, CommandOutput, Sandbox};
use crate::tool::ToolError;

/// Runs commands on this machine with `/bin/sh`. Unix only.
///
/// **This is no security boundary.** A command runs as your user. It can read and change all that
/// you can, inside its folder or outside, reach the network, read your process's environment from
/// `/proc`, and start a daemon that outlives it. Have a person approve each command, or use
/// `IsolatedSandbox`.
///
/// It does guard against accidents:
/// - The environment is cleared, but for a standard `PATH` and what [`env`](Self::env) adds.
/// - A command has no input and no terminal, so it cannot wait for a password.
/// - Its output is [capped](Self::max_output_bytes).
/// - When it ends, times out, or is cancelled or dropped, its processes get `SIGTERM`, and a second
///   later `SIGKILL`. On Linux those are its session and their descendants; elsewhere, its group.
#[derive(Clone)]
#[must_use]
pub struct LocalSandbox {
    folder: PathBuf,
    variables: BTreeMap<OsString, OsString>,
    max_output_bytes: usize,
}

impl LocalSandbox {
    /// Runs commands in `folder`, unless they name another.
    pub fn new(folder: impl AsRef<Path>) -> Self {
        let folder = folder.as_ref();
        Self {
            folder: std::path::absolute(folder).unwrap_or_else(|_| folder.into()),
            variables: [("PATH".into(), DEFAULT_PATH.into())].into(),
            max_output_bytes: DEFAULT_OUTPUT_BYTES,
        }
    }

    /// Sets an environment variable.
    pub fn env(mut self, name: impl Into<OsString>, value: impl Into<OsString>) -> Self {
        self.variables.insert(name.into(), value.into());
        self
    }

    /// Limits what is kept of standard output, and of standard error. The default is 64 KiB each.
    ///
    /// Of more, the start and the end are kept, and the command runs on.
    pub fn max_output_bytes(self, limit: usize) -> Self {
        Self { max_output_bytes: limit, ..self }
    }
}

#[async_trait]
impl Sandbox for LocalSandbox {
    fn description(&self) -> String {
        format!(
            "Commands run with /bin/sh on the user's own machine ({}), starting in {}. They have \
             no input and no terminal, and background processes end with them.",
            env::consts::OS,
            self.folder.display(),
        )
    }

    async fn run(&self, command: Command) -> Result<CommandOutput, ToolError> {
        let folder = self.folder.join(command.working_dir().unwrap_or_default());
        let mut shell = std::process::Command::new("/bin/sh");
        shell.args(["-c", "--"]).current_dir(&folder).env_clear().envs(&self.variables);
        let launch =
            Launch { shell, folder, max_output_bytes: self.max_output_bytes, confinement: None };
        launch.run(command).await
    }
}

/// The values of variables are left out: they may be keys.
impl fmt::Debug for LocalSandbox {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LocalSandbox")
            .field("folder", &self.folder)
            .field("variables", &self.variables.keys())
            .field("max_output_bytes", &self.max_output_bytes)
            .finish()
    }
}
