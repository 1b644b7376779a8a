use std::fmt;
use std::marker::PhantomData;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use futures_util::future::BoxFuture;
use futures_util::stream::{FusedStream, Stream};

use super::Driver;
use crate::run::events::{Event, Notices, Turn};
use crate::run::outcome::{Outcome, RunError};
use crate::tool::{AnyValue, unbox};

type Ended = Result<Outcome<AnyValue>, RunError>;

/// The events of a run, ending with [`Event::RunEnded`] or an error.
///
/// The run advances only while the stream is read, and dropping the stream cancels it. To stop a
/// run and keep its snapshot, cancel it by token and read on to the end.
#[must_use = "a stream does nothing unless it is read"]
pub struct EventStream<O = String> {
    notices: Arc<Notices>,
    /// Wakes `notices`.
    waker: Waker,
    run: Option<BoxFuture<'static, Ended>>,
    ended: Option<Ended>,
    marker: PhantomData<fn() -> O>,
}

impl<O: 'static> EventStream<O> {
    pub(crate) fn new(mut driver: Driver) -> Self {
        let notices = Arc::<Notices>::default();
        driver.stream_to(notices.clone());
        Self {
            waker: notices.clone().into(),
            notices,
            run: Some(driver.run()),
            ended: None,
            marker: PhantomData,
        }
    }

    /// The next event. The same as `StreamExt::next`, without the import.
    pub async fn next(&mut self) -> Option<Result<Event<O>, RunError>> {
        std::future::poll_fn(|cx| Pin::new(&mut *self).poll_next(cx)).await
    }
}

impl<O: 'static> Stream for EventStream<O> {
    type Item = Result<Event<O>, RunError>;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        let this = &mut *self;
        let mut has_polled = false;
        loop {
            match (this.notices.turn(cx.waker()), &mut this.run) {
                (Turn::Read(notice), _) => return Poll::Ready(Some(Ok(notice.into_event()))),
                (_, None) => {
                    let last =
                        |outcome: Outcome<_>| Event::RunEnded { outcome: outcome.map(unbox) };
                    return Poll::Ready(this.ended.take().map(|ended| ended.map(last)));
                }
                (Turn::Wait, Some(_)) => return Poll::Pending,
                // The run has woken itself, to let other tasks go first.
                (Turn::PollRun, Some(_)) if has_polled => {
                    this.waker.wake_by_ref();
                    cx.waker().wake_by_ref();
                    return Poll::Pending;
                }
                (Turn::PollRun, Some(run)) => {
                    has_polled = true;
                    if let Poll::Ready(ended) =
                        run.as_mut().poll(&mut Context::from_waker(&this.waker))
                    {
                        (this.run, this.ended) = (None, Some(ended));
                        // A task that a tool left behind must not keep the stream going.
                        this.notices.close();
                    }
                }
            }
        }
    }
}

impl<O> Drop for EventStream<O> {
    fn drop(&mut self) {
        self.notices.close();
    }
}

impl<O: 'static> FusedStream for EventStream<O> {
    fn is_terminated(&self) -> bool {
        self.run.is_none() && self.ended.is_none()
    }
}

impl<O> fmt::Debug for EventStream<O> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("EventStream").finish_non_exhaustive()
    }
}
