use std::fmt;
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;

use futures_util::stream::{BoxStream, Stream, StreamExt as _, unfold};
use serde::Serialize;

use super::writer::Writer;
use crate::run::EventStream;

/// Well below the time after which proxies close a silent connection.
const KEEP_ALIVE: Duration = Duration::from_secs(15);

/// The body of a response to `useChat`, in pieces that are to be sent as they come.
///
/// The run waits for a reader that falls behind. Dropping this, as a server does when the connection
/// closes, cancels the run.
#[must_use = "a stream does nothing unless it is read"]
pub struct ChatStream(BoxStream<'static, String>);

impl ChatStream {
    /// The headers to send it with.
    pub const HEADERS: &[(&str, &str)] = &[
        ("content-type", "text/event-stream"),
        ("cache-control", "no-cache"),
        ("x-vercel-ai-ui-message-stream", "v1"),
        ("x-accel-buffering", "no"),
    ];

    pub(super) fn new<O: Serialize + Send + 'static>(
        events: EventStream<O>,
        writer: Writer,
    ) -> Self {
        let pieces = unfold((events, writer), async |(mut events, mut writer)| {
            while writer.written.is_empty() {
                match tokio::time::timeout(KEEP_ALIVE, events.next()).await {
                    Ok(event) => writer.event(event?),
                    Err(_) => writer.written.push_str(": keep-alive\n\n"),
                }
            }
            Some((std::mem::take(&mut writer.written), (events, writer)))
        });
        Self(pieces.fuse().boxed())
    }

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
