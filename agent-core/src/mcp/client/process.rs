//! A server's process: starting it, draining its stderr, and ending all that it started.

use std::io;
use std::process::{ExitStatus, Stdio};
use std::sync::{Arc, Mutex, OnceLock};
use std::time::Duration;

use tokio::io::AsyncReadExt as _;
use tokio::process::{ChildStderr, ChildStdin, ChildStdout};
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;

use super::McpCommand;
use crate::process_group::ProcessGroup;
use crate::tool::lock;

/// How long a server has to end after its stdin is closed, and again after `SIGTERM`.
const GRACE: Duration = Duration::from_secs(1);
/// How long the output of a process that has ended may take to arrive.
pub(super) const LAST_WORDS: Duration = Duration::from_millis(200);
const KEPT_STDERR_BYTES: usize = 16 << 10;

#[derive(Debug, Clone, Copy)]
pub(super) enum Ending {
    /// It ended without a signal from us.
    Exited(ExitStatus),
    Terminated,
    Killed,
}

#[derive(Default)]
pub(super) struct Process {
    /// Cancel this to end the process.
    pub(super) stop: CancellationToken,
    /// Cancelled when the process has ended.
    pub(super) exited: CancellationToken,
    /// Cancelled when its whole group has.
    pub(super) gone: CancellationToken,
    pub(super) ending: OnceLock<Ending>,
    /// The last line on its stdout that was no message.
    pub(super) junk: Mutex<Option<String>>,
    /// Whether it sent a message that was too large.
    pub(super) overflowed: OnceLock<()>,
    stderr: Mutex<Vec<u8>>,
    stderr_closed: CancellationToken,
}

impl Process {
    pub(super) fn spawn(command: &McpCommand) -> io::Result<(Arc<Self>, ChildStdin, ChildStdout)> {
        let mut command = command.to_tokio();
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut group = ProcessGroup::spawn(command)?;
        let (Some(stdin), Some(stdout), Some(stderr)) = group.take_pipes() else {
            return Err(io::Error::other("its standard streams could not be opened"));
        };
        let process = Arc::new(Self::default());
        let (shared, gone) = (process.clone(), process.gone.clone().drop_guard());
        tokio::spawn(async move {
            let _gone = gone;
            tokio::select! {
                () = shared.supervise(group) => {}
                () = shared.drain(stderr) => {}
            }
        });
        Ok((process, stdin, stdout))
    }

    /// The end of its stderr.
    pub(super) fn stderr(&self) -> String {
        String::from_utf8_lossy(&lock(&self.stderr)).into_owned()
    }

    /// A server whose stderr is not read blocks when the pipe is full. This never returns.
    async fn drain(&self, mut stderr: ChildStderr) {
        let mut chunk = vec![0; KEPT_STDERR_BYTES];
        while let Ok(length @ 1..) = stderr.read(&mut chunk).await {
            let mut tail = lock(&self.stderr);
            tail.extend_from_slice(&chunk[..length]);
            let excess = tail.len().saturating_sub(KEPT_STDERR_BYTES);
            tail.drain(..excess);
        }
        self.stderr_closed.cancel();
        std::future::pending().await
    }

    async fn supervise(&self, mut group: ProcessGroup) {
        let patience = async {
            self.stop.cancelled().await;
            sleep(GRACE).await;
        };
        let status = tokio::select! {
            status = group.wait() => status.ok(),
            () = patience => None,
        };
        // Even a launcher that has ended may have left the real server running.
        group.terminate();
        let ending = match status {
            Some(status) => Ending::Exited(status),
            None if timeout(GRACE, group.wait()).await.is_ok() => Ending::Terminated,
            None => {
                group.kill();
                let _ = timeout(GRACE, group.wait()).await;
                Ending::Killed
            }
        };
        let _ = self.ending.set(ending);
        let _ = timeout(LAST_WORDS, self.stderr_closed.cancelled()).await;
        self.exited.cancel();
        let _ = timeout(GRACE, group.emptied()).await;
    }
}
