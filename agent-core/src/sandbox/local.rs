use std::collections::BTreeMap;
use std::ffi::OsString;
use std::os::unix::process::ExitStatusExt as _;
use std::path::{Path, PathBuf};
use std::pin::pin;
use std::process::Stdio;
use std::time::Duration;
use std::{env, fmt, io};

use async_trait::async_trait;
use futures_util::FutureExt as _;
use futures_util::future::{FusedFuture as _, join};
use tokio::time::{sleep, timeout};

use super::capped::Capped;
use super::{Command, CommandOutput, Exit, Sandbox};
use crate::process_group::ProcessGroup;
use crate::tool::ToolError;

/// How long to wait for the last output. A process that left the group can hold a pipe for ever.
const LAST_OUTPUT: Duration = Duration::from_secs(1);

/// Runs commands on this machine with `/bin/sh`. Unix only.
///
/// **This is no security boundary.** A command runs as your user. It can read and change all that
/// you can, inside its folder or outside, reach the network, read your process's environment from
/// `/proc`, and start a process that outlives it. Have a person approve each command, or implement
/// [`Sandbox`] on a container or a virtual machine.
///
/// It does guard against accidents:
/// - The environment is cleared, but for a standard `PATH` and what [`env`](Self::env) adds.
/// - A command has no input and no terminal, so it cannot wait for a password.
/// - Its output is [capped](Self::max_output_bytes).
/// - Its whole process group is killed when it ends, times out, or is cancelled or dropped.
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
            variables: [("PATH".into(), "/usr/local/bin:/usr/bin:/bin".into())].into(),
            max_output_bytes: 64 * 1024,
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

    fn spawn(&self, script: &str, folder: &Path) -> io::Result<ProcessGroup> {
        let mut shell = tokio::process::Command::new("/bin/sh");
        shell.args(["-c", "--", script]).current_dir(folder).env_clear().envs(&self.variables);
        shell.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
        ProcessGroup::spawn(shell)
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
        if command.cancellation_token().is_cancelled() {
            return Ok(CommandOutput::new(Exit::Cancelled));
        }
        let folder = self.folder.join(command.working_dir().unwrap_or_default());
        let mut group = self.spawn(command.script(), &folder).map_err(|error| {
            let folder = folder.display();
            ToolError::feedback(format!("The command could not be started in {folder}: {error}"))
        })?;
        let [mut stdout, mut stderr] = [self.max_output_bytes; 2].map(Capped::new);
        let (_, stdout_pipe, stderr_pipe) = group.take_pipes();
        let exit = {
            let mut reading = pin!(join(stdout.read(stdout_pipe), stderr.read(stderr_pipe)).fuse());
            let mut deadline = pin!(sleep(command.timeout()));
            let exit = loop {
                tokio::select! {
                    status = group.wait() => {
                        let status = status?;
                        let signal = || Exit::Signal(status.signal().unwrap_or_default());
                        break status.code().map_or_else(signal, Exit::Code);
                    }
                    () = &mut deadline => break Exit::TimedOut,
                    () = command.cancellation_token().cancelled() => break Exit::Cancelled,
                    _ = &mut reading => {}
                }
            };
            group.kill();
            let rest = async {
                if !reading.is_terminated() {
                    reading.await;
                }
                group.wait().await
            };
            let _ = timeout(LAST_OUTPUT, rest).await;
            exit
        };
        Ok(CommandOutput::new(exit).with_stdout(stdout.into_text()).with_stderr(stderr.into_text()))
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
