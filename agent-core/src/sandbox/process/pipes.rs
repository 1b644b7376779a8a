//! Reading a command's two streams on one thread.

use std::fs::File;
use std::io::{ErrorKind, Read as _};
use std::os::fd::OwnedFd;
use std::sync::Mutex;
use std::time::Duration;

use process_wrap::std::ChildWrapper;
use rustix::event::{PollFd, PollFlags, Timespec, poll};

use crate::sandbox::capped::Streams;
use crate::tool::lock;

pub(super) struct Pipes<'a> {
    open: Vec<(Stream, File)>,
    streams: &'a Mutex<Streams>,
    buffer: Vec<u8>,
}

enum Stream {
    Out,
    Err,
}

impl<'a> Pipes<'a> {
    pub(super) fn take(child: &mut dyn ChildWrapper, streams: &'a Mutex<Streams>) -> Self {
        let stdout = child.stdout().take().map(|pipe| (Stream::Out, OwnedFd::from(pipe).into()));
        let stderr = child.stderr().take().map(|pipe| (Stream::Err, OwnedFd::from(pipe).into()));
        Self { open: stdout.into_iter().chain(stderr).collect(), streams, buffer: vec![0; 1 << 16] }
    }

    pub(super) fn are_closed(&self) -> bool {
        self.open.is_empty()
    }

    /// Waits for output for at most `patience`, and keeps what has come.
    pub(super) fn read(&mut self, patience: Duration) {
        let waiting = self.open.iter().map(|(_, pipe)| PollFd::new(pipe, PollFlags::IN));
        let mut waiting = Vec::from_iter(waiting);
        let patience = Timespec::try_from(patience).unwrap_or_default();
        // After an interruption nothing is ready, and the caller comes again.
        let _ = poll(&mut waiting, Some(&patience));
        let mut ready =
            Vec::from_iter(waiting.iter().map(|it| !it.revents().is_empty())).into_iter();
        self.open.retain_mut(|(stream, pipe)| {
            if ready.next() != Some(true) {
                return true;
            }
            let count = match pipe.read(&mut self.buffer) {
                Ok(count) => count,
                Err(error) => return error.kind() == ErrorKind::Interrupted,
            };
            match stream {
                Stream::Out => lock(self.streams).stdout.push(&self.buffer[..count]),
                Stream::Err => lock(self.streams).stderr.push(&self.buffer[..count]),
            }
            count > 0
        });
    }
}
