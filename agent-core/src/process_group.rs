//! A child process with all that it starts.

use std::io;
use std::process::ExitStatus;

use process_wrap::tokio::{ChildWrapper, CommandWrap};
use tokio::process::{ChildStderr, ChildStdin, ChildStdout, Command};

/// Dropping it kills what is left, so that it also ends when the runtime does.
///
/// Only Unix has process groups. Elsewhere this is the child alone.
pub(crate) struct ProcessGroup {
    leader: Box<dyn ChildWrapper>,
    /// Killed or found empty. It is not killed again, since its id may be given to another group.
    ended: bool,
}

impl ProcessGroup {
    /// Starts `command` in a session of its own, so that it has no terminal to wait on.
    pub(crate) fn spawn(command: Command) -> io::Result<Self> {
        let mut command = CommandWrap::from(command);
        #[cfg(unix)]
        command.wrap(process_wrap::tokio::ProcessSession);
        Ok(Self { leader: command.spawn()?, ended: false })
    }

    pub(crate) fn take_pipes(
        &mut self,
    ) -> (Option<ChildStdin>, Option<ChildStdout>, Option<ChildStderr>) {
        (self.leader.stdin().take(), self.leader.stdout().take(), self.leader.stderr().take())
    }

    /// Waits for the child, but not for what it left in the background.
    pub(crate) async fn wait(&mut self) -> io::Result<ExitStatus> {
        self.leader.inner_mut().wait().await
    }

    /// Asks every process to end.
    pub(crate) fn terminate(&mut self) {
        #[cfg(unix)]
        if !self.ended {
            self.ended = self.leader.signal(libc::SIGTERM).is_err();
        }
    }

    pub(crate) fn kill(&mut self) {
        if !std::mem::replace(&mut self.ended, true) {
            // This fails if nothing is left to kill.
            let _ = self.leader.start_kill();
        }
    }

    /// Waits until no process is left.
    pub(crate) async fn emptied(&mut self) {
        // This signal does nothing to a running process, and lets a stopped one act on `SIGTERM`.
        #[cfg(unix)]
        {
            while self.leader.signal(libc::SIGCONT).is_ok() {
                tokio::time::sleep(std::time::Duration::from_millis(10)).await;
            }
            self.ended = true;
        }
    }
}

impl Drop for ProcessGroup {
    fn drop(&mut self) {
        self.kill();
    }
}
