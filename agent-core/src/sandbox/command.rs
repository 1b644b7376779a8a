use std::fmt;
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use tokio_util::sync::CancellationToken;

use super::capped::Streams;

pub(super) const DEFAULT_TIMEOUT: Duration = Duration::from_secs(120);

/// A script for a [`Sandbox`](super::Sandbox)'s shell.
#[derive(Debug, Clone)]
#[must_use]
pub struct Command {
    script: String,
    working_dir: Option<String>,
    timeout: Duration,
    cancel: CancellationToken,
    /// Where a built-in sandbox keeps the output, for a caller that cannot wait for the end.
    pub(super) streams: Weak<Mutex<Streams>>,
}

impl Command {
    /// A command that runs in the sandbox's own folder, for up to two minutes.
    pub fn new(script: impl Into<String>) -> Self {
        let (script, cancel) = (script.into(), CancellationToken::new());
        Self { script, working_dir: None, timeout: DEFAULT_TIMEOUT, cancel, streams: Weak::new() }
    }

    pub(super) fn writing_to(self, streams: &Arc<Mutex<Streams>>) -> Self {
        Self { streams: Arc::downgrade(streams), ..self }
    }

    /// Sets the folder to run in. A relative one starts from the sandbox's own.
    pub fn with_working_dir(self, folder: impl Into<String>) -> Self {
        Self { working_dir: Some(folder.into()), ..self }
    }

    /// Sets how long it may run.
    pub fn with_timeout(self, timeout: Duration) -> Self {
        Self { timeout, ..self }
    }

    /// Ends it when `token` is cancelled.
    pub fn with_cancellation_token(self, token: CancellationToken) -> Self {
        Self { cancel: token, ..self }
    }

    /// What the shell is to run.
    pub fn script(&self) -> &str {
        &self.script
    }

    /// The folder to run in, as the sandbox names its folders.
    pub fn working_dir(&self) -> Option<&str> {
        self.working_dir.as_deref()
    }

    /// How long it may run.
    pub fn timeout(&self) -> Duration {
        self.timeout
    }

    /// Cancelled when it is to be ended early.
    pub fn cancellation_token(&self) -> &CancellationToken {
        &self.cancel
    }
}

/// How a command ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Exit {
    /// By itself, with this code.
    Code(i32),
    /// By this signal.
    Signal(i32),
    /// Its time-out passed.
    TimedOut,
    /// Its token was cancelled.
    Cancelled,
    /// The sandbox ended it, because its processes took more memory than they may.
    MemoryLimit,
    /// The sandbox ended it, because it had more processes and threads than it may.
    ProcessLimit,
}

impl fmt::Display for Exit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Code(code) => write!(f, "exit code {code}"),
            Self::Signal(signal) => write!(f, "ended by signal {signal}"),
            Self::TimedOut => f.write_str("timed out"),
            Self::Cancelled => f.write_str("cancelled"),
            Self::MemoryLimit => f.write_str("ended for taking more than `max_memory_bytes`"),
            Self::ProcessLimit => f.write_str("ended for having more than `max_processes`"),
        }
    }
}

/// How a command ended, and what it had written by then.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct CommandOutput {
    exit: Exit,
    stdout: String,
    stderr: String,
}

impl CommandOutput {
    /// The output of a command that wrote nothing.
    pub fn new(exit: Exit) -> Self {
        Self { exit, stdout: String::new(), stderr: String::new() }
    }

    /// Sets [`stdout`](Self::stdout).
    #[must_use]
    pub fn with_stdout(self, text: impl Into<String>) -> Self {
        Self { stdout: text.into(), ..self }
    }

    /// Sets [`stderr`](Self::stderr).
    #[must_use]
    pub fn with_stderr(self, text: impl Into<String>) -> Self {
        Self { stderr: text.into(), ..self }
    }

    /// How it ended.
    pub fn exit(&self) -> Exit {
        self.exit
    }

    /// Whether it ended with code 0.
    pub fn is_success(&self) -> bool {
        self.exit == Exit::Code(0)
    }

    /// Its standard output, with a note in the place of whatever the sandbox left out.
    pub fn stdout(&self) -> &str {
        &self.stdout
    }

    /// Its standard error, likewise.
    pub fn stderr(&self) -> &str {
        &self.stderr
    }
}
