//! Running a command as a process of this machine, for both built-in sandboxes.
//!
//! A blocking thread starts the command and stays with it. So its limits hold while nobody polls
//! the future, it can end in order after the future is dropped, and a runtime that shuts down waits
//! for that. bubblewrap needs this too: it dies with the thread that started it.

mod family;
mod pipes;
mod supervise;

use std::io::{self, Seek as _, Write as _};
use std::path::PathBuf;
use std::process::Stdio;

use process_wrap::std::{ChildWrapper, CommandWrap, ProcessSession};

use super::capped::Streams;
use super::{Command, CommandOutput, Exit};
use crate::tool::{ToolError, lock};
use supervise::Supervisor;

pub(super) const DEFAULT_PATH: &str = "/usr/local/bin:/usr/bin:/bin";
pub(super) const DEFAULT_OUTPUT_BYTES: usize = 64 * 1024;

/// Systems limit the length of arguments, so a longer script arrives as the shell's input.
const LONGEST_ARGUMENT: usize = 32 * 1024;
const RUN_INPUT: &str = r#"eval "exec </dev/null; $(command -p cat)""#;

pub(super) struct Launch {
    /// Runs the script that is added as its last argument.
    pub(super) shell: std::process::Command,
    /// Where it starts, for errors.
    pub(super) folder: PathBuf,
    pub(super) max_output_bytes: usize,
    /// Present if `shell` is bubblewrap.
    pub(super) confinement: Option<Confinement>,
}

/// What all processes of a command may take together.
#[derive(Debug, Clone, Copy)]
pub(super) struct Confinement {
    pub(super) memory_bytes: u64,
    /// Processes and threads, with those that run the sandbox.
    pub(super) tasks: u64,
}

impl Launch {
    pub(super) async fn run(self, command: Command) -> Result<CommandOutput, ToolError> {
        let stop = command.cancellation_token().child_token();
        let _stop_when_dropped = stop.clone().drop_guard();
        let command = command.with_cancellation_token(stop);
        tokio::task::spawn_blocking(move || self.run_blocking(&command)).await?
    }

    fn run_blocking(self, command: &Command) -> Result<CommandOutput, ToolError> {
        if command.cancellation_token().is_cancelled() {
            return Ok(CommandOutput::new(Exit::Cancelled));
        }
        let streams = command.streams.upgrade().unwrap_or_default();
        *lock(&streams) = Streams::new(self.max_output_bytes);
        let started = tokio::time::Instant::now();
        let child = spawn(self.shell, command.script()).map_err(|error| {
            let folder = self.folder.display();
            ToolError::feedback(format!("The command could not be started in {folder}: {error}"))
        })?;
        let exit = Supervisor::new(child, &streams, self.confinement).run(command, started)?;
        Ok(lock(&streams).output(exit))
    }
}

/// Starts the shell in a session of its own, so that it has no terminal to wait on.
fn spawn(mut shell: std::process::Command, script: &str) -> io::Result<Box<dyn ChildWrapper>> {
    if script.contains('\0') {
        return Err(io::Error::new(io::ErrorKind::InvalidInput, "it holds a NUL character"));
    }
    if script.len() <= LONGEST_ARGUMENT {
        shell.arg(script).stdin(Stdio::null());
    } else {
        // Through a pipe, half a script could arrive and run.
        let mut file = tempfile::tempfile()?;
        file.write_all(script.as_bytes())?;
        file.rewind()?;
        shell.arg(RUN_INPUT).stdin(file);
    }
    shell.stdout(Stdio::piped()).stderr(Stdio::piped());
    CommandWrap::from(shell).wrap(ProcessSession).spawn()
}
