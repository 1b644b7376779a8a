//! Where commands run, and a shell tool that runs them there.
//!
//! All in this module needs the feature `sandbox`.
//!
//! A [`Sandbox`] is given to an agent, a run or one step. Tools, rules and computed descriptions
//! reach it through [`RunContext::sandbox`](crate::tool::RunContext::sandbox). On Linux,
//! `IsolatedSandbox` confines commands. `LocalSandbox` runs them with all your rights.
//!
//! ```
//! use agent_core::prelude::*;
//! use agent_core::sandbox::{LocalSandbox, Shell};
//! # use agent_core::testing::ScriptedModel;
//!
//! # #[tokio::main] async fn main() -> anyhow::Result<()> {
//! # let model = ScriptedModel::new().call("shell", r#"{"command":"ls"}"#);
//! let agent = Agent::builder(model).tool(Shell::new().tool()).build()?;
//! let outcome = agent.run("What is here?").sandbox(LocalSandbox::new(".")).outcome().await?;
//! assert!(matches!(outcome, Outcome::Paused(_))); // The command waits for approval.
//! # Ok(()) }
//! ```

mod attach;
// Only the built-in sandboxes write output here, and they need Unix.
#[cfg_attr(not(unix), allow(dead_code))]
mod capped;
mod command;
#[cfg(target_os = "linux")]
mod isolated;
#[cfg(unix)]
mod local;
#[cfg(unix)]
mod process;
mod shell;

use std::fmt;
use std::sync::Arc;

use async_trait::async_trait;

pub(crate) use attach::erase;
pub use command::{Command, CommandOutput, Exit};
#[cfg(target_os = "linux")]
pub use isolated::{IsolatedSandbox, IsolatedSandboxBuilder, IsolationError};
#[cfg(unix)]
pub use local::LocalSandbox;
pub use shell::{Shell, ShellArgs};

use crate::tool::ToolError;

/// A place where commands run: a container, a virtual machine, a remote service.
///
/// ```
/// use agent_core::async_trait;
/// use agent_core::sandbox::{Command, CommandOutput, Exit, Sandbox};
/// use agent_core::tool::ToolError;
///
/// struct DryRun;
///
/// #[async_trait]
/// impl Sandbox for DryRun {
///     fn description(&self) -> String {
///         "Commands are only noted down.".into()
///     }
///
///     async fn run(&self, command: Command) -> Result<CommandOutput, ToolError> {
///         Ok(CommandOutput::new(Exit::Code(0)).with_stdout(format!("noted: {}", command.script())))
///     }
/// }
/// ```
#[async_trait]
pub trait Sandbox: Send + Sync + 'static {
    /// What a model should know to work here: the system, the shell, the folders, what is missing.
    fn description(&self) -> String;

    /// Runs a command to its end.
    ///
    /// The command and all that it started must be ended when its time-out passes, when its token
    /// is cancelled, and when this future is dropped.
    ///
    /// # Errors
    /// If the command could not be started. One that fails or times out is an ordinary output.
    async fn run(&self, command: Command) -> Result<CommandOutput, ToolError>;
}

macro_rules! forward_sandbox {
    ($($pointer:ident),*) => {$(
        #[async_trait]
        impl<S: Sandbox + ?Sized> Sandbox for $pointer<S> {
            fn description(&self) -> String {
                (**self).description()
            }

            async fn run(&self, command: Command) -> Result<CommandOutput, ToolError> {
                (**self).run(command).await
            }
        }
    )*};
}

forward_sandbox!(Arc, Box);

impl fmt::Debug for dyn Sandbox {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Sandbox").field(&self.description()).finish()
    }
}
