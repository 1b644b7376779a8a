use std::num::NonZeroU64;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use schemars::JsonSchema;
use serde::Deserialize;

use super::capped::Streams;
use super::command::DEFAULT_TIMEOUT;
use super::{Command, CommandOutput, Exit, Sandbox};
use crate::tool::{
    Hints, RunContext, Tool, ToolError, ToolErrorKind, TypedTool, lock, until_cancelled,
};

const PURPOSE: &str = "Run a shell command, and get its output and exit code. Each call starts a \
    new shell, so the folder and variables of one do not reach the next.";

const NO_SANDBOX: &str = "No command can run, because this run has no sandbox. Whoever starts the \
    agent must give it one with `.sandbox(..)`.";

/// Makes the tool `shell`, which runs a command in the step's [`Sandbox`].
///
/// Each call asks for approval and runs alone. Without a sandbox a call fails with an error that
/// says so: it never falls back to this machine.
#[derive(Debug, Clone)]
#[must_use]
pub struct Shell {
    timeout: Duration,
    asks: bool,
}

/// The arguments of the [`Shell`] tool.
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[schemars(description = "")]
#[non_exhaustive]
pub struct ShellArgs {
    /// The command, as it would be typed into a shell.
    pub command: String,
    /// The folder to run in, if not the usual one.
    pub working_dir: Option<String>,
    /// How long the command may run, if it should be ended sooner than usual.
    pub timeout_seconds: Option<NonZeroU64>,
}

impl Shell {
    /// A shell that asks for approval, and gives a command two minutes.
    pub fn new() -> Self {
        Self { timeout: DEFAULT_TIMEOUT, asks: true }
    }

    /// Sets how long a command may run. The model can ask for less, but not for more.
    pub fn timeout(self, timeout: Duration) -> Self {
        Self { timeout, ..self }
    }

    /// Runs commands without asking, for a sandbox that really confines them. Rules that are added
    /// to the tool or the agent still hold.
    pub fn without_approval(self) -> Self {
        Self { asks: false, ..self }
    }

    /// The tool, which fits an agent with any deps.
    pub fn tool<D: 'static>(self) -> Tool<D, ShellArgs, String> {
        let Self { timeout, asks } = self;
        let describe = move |ctx: RunContext<D>| {
            let place = ctx.sandbox().map_or(NO_SANDBOX.into(), |sandbox| sandbox.description());
            format!("{PURPOSE} A command is ended after {timeout:?}. {place}")
        };
        let tool = Tool::new(Self::NAME, PURPOSE, move |ctx, args| run(ctx, args, timeout))
            .description_with(describe)
            // Nobody should be asked to approve what cannot run.
            .validator(|ctx, _| sandbox(&ctx).map(drop))
            .with_hints(Hints::new().with_read_only(false).with_destructive(true))
            .sequential();
        if asks { tool.approval_required() } else { tool }
    }
}

impl Default for Shell {
    fn default() -> Self {
        Self::new()
    }
}

impl TypedTool for Shell {
    const NAME: &'static str = "shell";
    type Args = ShellArgs;
    type Output = String;
}

fn sandbox<D>(ctx: &RunContext<D>) -> Result<&Arc<dyn Sandbox>, ToolError> {
    ctx.sandbox().ok_or_else(|| ToolError::feedback(NO_SANDBOX))
}

async fn run<D>(ctx: RunContext<D>, args: ShellArgs, most: Duration) -> Result<String, ToolError> {
    let timeout = args.timeout_seconds.map_or(most, |it| most.min(Duration::from_secs(it.get())));
    let streams = Arc::new(Mutex::new(Streams::default()));
    let mut command = Command::new(args.command)
        .writing_to(&streams)
        .with_timeout(timeout)
        .with_cancellation_token(ctx.cancellation_token().clone());
    if let Some(folder) = args.working_dir {
        command = command.with_working_dir(folder);
    }
    let mut running = sandbox(&ctx)?.run(command);
    let output = match until_cancelled(ctx.cancellation_token(), &mut running).await {
        Some(output) => output?,
        // A cancelled run does not wait for the command to end, so this is the last chance to
        // tell what it wrote. As after a time-out, its outcome is unknown.
        None if !lock(&streams).is_empty() => {
            let report = report(&lock(&streams).output(Exit::Cancelled), timeout);
            return Err(ToolError::feedback(report).with_kind(ToolErrorKind::Timeout));
        }
        None => running.await?,
    };
    let report = report(&output, timeout);
    // Feedback is not retried, and a command that failed may still have had its effects.
    if output.is_success() { Ok(report) } else { Err(ToolError::feedback(report)) }
}

fn report(output: &CommandOutput, timeout: Duration) -> String {
    let ending = match output.exit() {
        Exit::TimedOut => format!("[timed out after {timeout:?}; it may have had effects]"),
        exit => format!("[{exit}]"),
    };
    let (stdout, stderr) = (output.stdout(), output.stderr());
    let heading = if stderr.is_empty() { "" } else { "[stderr]" };
    let pieces = [stdout, heading, stderr, &ending].into_iter().filter(|piece| !piece.is_empty());
    Vec::from_iter(pieces.map(|piece| piece.strip_suffix('\n').unwrap_or(piece))).join("\n")
}
