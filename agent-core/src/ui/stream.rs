//! The way from the task that writes a response to the connection that reads it.

use std::fmt;
use std::pin::Pin;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll};
use std::time::Duration;

use futures_util::stream::{BoxStream, Stream, StreamExt as _, unfold};
use tokio::sync::Notify;
use tokio::time::{Instant, sleep_until, timeout};
use tokio_util::sync::CancellationToken;

use crate::tool::lock;

/// Well below the time after which proxies close a silent connection.
const KEEP_ALIVE: Duration = Duration::from_secs(15);

/// A reader is let go when it has left text unread for this long, or leaves this much.
const PATIENCE: Duration = Duration::from_secs(60);
const MAX_UNREAD: usize = 64 << 20;

const LET_GO: &str = "data: {\"type\":\"error\",\"errorText\":\"The connection was too slow, and \
                      the answer broke off.\"}\n\ndata: [DONE]\n\n";

/// The body of a response to `useChat`, in pieces that are to be sent as they come.
///
/// The run does not wait for it to be read. A reader that takes nothing for a minute is let go, as
/// if this had been dropped: see [`Chat`](super::Chat) for what then becomes of the run.
#[must_use = "the browser gets no answer unless this is sent"]
pub struct ChatStream(BoxStream<'static, String>);

/// Takes the text of a response without ever waiting for its reader. Dropping it ends the response.
pub struct Outbox(Arc<Shared>);

#[derive(Default)]
struct Shared {
    queue: Mutex<Queue>,
    written: Notify,
    taken: Notify,
    left: CancellationToken,
}

#[derive(Default)]
struct Queue {
    unread: String,
    unread_since: Option<Instant>,
    is_closed: bool,
    has_lost_text: bool,
}

impl Outbox {
    /// An outbox, and the stream that gives what is sent to it.
    pub fn open() -> (Self, ChatStream) {
        let shared = Arc::<Shared>::default();
        let reader = (shared.clone(), shared.left.clone().drop_guard());
        let pieces = unfold(reader, async |reader| Some((reader.0.next().await?, reader)));
        (Self(shared), ChatStream(pieces.fuse().boxed()))
    }

    /// Adds whole chunks to the response. After the reader has left, this does nothing.
    pub fn send(&self, text: &str) {
        if text.is_empty() {
            return;
        }
        let mut queue = lock(&self.0.queue);
        if self.0.left.is_cancelled() || queue.unread.len() > MAX_UNREAD {
            return self.0.let_go(&mut queue);
        }
        queue.unread.push_str(text);
        queue.unread_since.get_or_insert_with(Instant::now);
        self.0.written.notify_one();
    }

    /// Waits until the reader has dropped the stream or has stalled.
    pub async fn left(&self) {
        while !self.0.left.is_cancelled() {
            let since = lock(&self.0.queue).unread_since.unwrap_or_else(Instant::now);
            self.0.left.run_until_cancelled(sleep_until(since + PATIENCE)).await;
            let mut queue = lock(&self.0.queue);
            if queue.unread_since.is_some_and(|since| since.elapsed() >= PATIENCE) {
                self.0.let_go(&mut queue);
            }
        }
    }

    /// Ends the response, and says whether its reader took all of it. Unlike a drop, this frees
    /// what a stalled reader leaves.
    pub async fn finish(self) -> bool {
        while lock(&self.0.queue).unread_since.is_some() && !self.0.left.is_cancelled() {
            tokio::select! {
                () = self.0.taken.notified() => {}
                () = self.left() => {}
            }
        }
        let queue = lock(&self.0.queue);
        queue.unread_since.is_none() && !queue.has_lost_text
    }

    pub(super) fn departure(&self) -> CancellationToken {
        self.0.left.clone()
    }
}

impl Drop for Outbox {
    fn drop(&mut self) {
        lock(&self.0.queue).is_closed = true;
        self.0.written.notify_one();
    }
}

impl Shared {
    fn let_go(&self, queue: &mut Queue) {
        if queue.has_lost_text {
            return;
        }
        let unread = LET_GO.into();
        *queue = Queue { unread, unread_since: None, is_closed: true, has_lost_text: true };
        self.left.cancel();
        self.written.notify_one();
    }

    async fn next(&self) -> Option<String> {
        loop {
            {
                let mut queue = lock(&self.queue);
                if !queue.unread.is_empty() {
                    queue.unread_since = None;
                    self.taken.notify_one();
                    return Some(std::mem::take(&mut queue.unread));
                }
                if queue.is_closed {
                    return None;
                }
            }
            if timeout(KEEP_ALIVE, self.written.notified()).await.is_err() {
                return Some(": keep-alive\n\n".into());
            }
        }
    }
}

impl ChatStream {
    /// The headers to send it with.
    pub const HEADERS: &[(&str, &str)] = &[
        ("content-type", "text/event-stream"),
        ("cache-control", "no-cache"),
        ("x-vercel-ai-ui-message-stream", "v1"),
        ("x-accel-buffering", "no"),
    ];

    /// The next piece. The same as `StreamExt::next`, without the import.
    pub async fn next(&mut self) -> Option<String> {
        self.0.next().await
    }
}

impl Stream for ChatStream {
    type Item = String;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<String>> {
        self.0.poll_next_unpin(cx)
    }
}

impl fmt::Debug for ChatStream {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ChatStream").finish_non_exhaustive()
    }
}

impl fmt::Debug for Outbox {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Outbox").finish_non_exhaustive()
    }
}
