//! A streamed run. It has a task of its own, so that its tools and timers do not wait to be read.

use std::fmt;
use std::future::poll_fn;
use std::marker::PhantomData;
use std::pin::Pin;
use std::sync::{Arc, Mutex, TryLockError};
use std::task::{Context, Poll, ready};

use futures_util::future::BoxFuture;
use futures_util::stream::{FusedStream, Stream};
use tokio::runtime::Handle;
use tokio::task::JoinHandle;
use tracing::Instrument as _;
use tracing::instrument::WithSubscriber as _;

use super::Driver;
use crate::message::CallId;
use crate::run::events::{Event, Notices};
use crate::run::options::Config;
use crate::run::outcome::{Outcome, RunError};
use crate::run::partial::{Partial, Partials};
use crate::tool::{AnyValue, lock, unbox};

type Ended = Result<Outcome<AnyValue>, RunError>;

/// The events of a run, ending with [`Event::RunEnded`] or an error.
///
/// The run starts when the stream is first read, and goes on in a task of its own. If the reader
/// falls behind, no new step begins and whatever reports progress waits; running tools, time-outs
/// and cancellation go on.
///
/// Dropping the stream drops the run. To stop a run and keep its snapshot, cancel it by token and
/// read on to the end.
///
/// ```
/// # use agent_core::prelude::*;
/// # async fn example(agent: Agent) -> anyhow::Result<()> {
/// let mut events = agent.run("Tell me a story").stream();
/// while let Some(event) = events.next().await {
///     if let Event::TextDelta { text, .. } = event? {
///         print!("{text}");
///     }
/// }
/// # Ok(()) }
/// ```
#[must_use = "a stream does nothing unless it is read"]
pub struct EventStream<O = String> {
    notices: Arc<Notices>,
    run: Arc<SharedRun>,
    status: Status,
    config: Arc<Config>,
    partials: Option<Box<Partials>>,
    marker: PhantomData<fn() -> O>,
}

enum Status {
    NotStarted,
    InTask(JoinHandle<Ended>),
    /// There is no runtime to give it a task, so it advances as it is read.
    Inline,
    /// With its last event, until that is read.
    Ended(Option<Ended>),
}

/// The stream holds the run too, so that dropping it ends the tools at once.
struct SharedRun(Mutex<Option<BoxFuture<'static, Ended>>>);

impl SharedRun {
    fn poll(&self, cx: &mut Context<'_>) -> Poll<Ended> {
        let mut slot = lock(&self.0);
        let Some(run) = slot.as_mut() else { return Poll::Pending };
        let ended = ready!(run.as_mut().poll(cx));
        *slot = None;
        Poll::Ready(ended)
    }
}

impl<O: 'static> EventStream<O> {
    pub(crate) fn new(mut driver: Driver) -> Self {
        let notices = Arc::<Notices>::default();
        driver.stream_to(notices.clone());
        let config = driver.performer.config.clone();
        let (run, closing) = (driver.run(), notices.clone());
        let run = Box::pin(async move {
            let ended = run.await;
            // A task that a tool left behind must not keep the stream going.
            closing.close();
            ended
        });
        let run = Arc::new(SharedRun(Mutex::new(Some(run))));
        Self {
            notices,
            run,
            status: Status::NotStarted,
            config,
            partials: None,
            marker: PhantomData,
        }
    }

    /// The next event. The same as `StreamExt::next`, without the import.
    pub async fn next(&mut self) -> Option<Result<Event<O>, RunError>> {
        poll_fn(|cx| Pin::new(&mut *self).poll_next(cx)).await
    }

    /// Has the stream put the output and each call's arguments together as they arrive.
    ///
    /// ```
    /// use agent_core::prelude::*;
    ///
    /// /// Give the report.
    /// #[output_tool]
    /// struct Report {
    ///     #[serde(default)]
    ///     findings: Vec<String>,
    /// }
    ///
    /// # #[tokio::main] async fn main() -> anyhow::Result<()> {
    /// # let model = agent_core::testing::ScriptedModel::new().call("report", r#"{"findings":["a"]}"#);
    /// let agent = Agent::builder(model).output(Report::tool()).build()?;
    /// let mut events = agent.run("Audit the books").stream().with_partials();
    /// while let Some(event) = events.next().await {
    ///     event?;
    ///     if let Some(draft) = events.partial_output().and_then(|it| it.next_draft::<Report>()) {
    ///         println!("{} findings so far", draft.findings.len());
    ///     }
    /// }
    /// # Ok(()) }
    /// ```
    pub fn with_partials(mut self) -> Self {
        self.partials = Some(Box::new(Partials::new(&self.config)));
        self
    }

    /// The arguments of the output tool, as far as the events read so far have them. `None` without
    /// [`with_partials`](Self::with_partials), or if the present step has not begun an output.
    pub fn partial_output(&mut self) -> Option<&mut Partial> {
        self.partials.as_mut()?.output()
    }

    /// The same for any call, until its step ends. A call of an inner agent is `outer/inner`.
    pub fn partial_arguments(&mut self, call: impl Into<CallId>) -> Option<&mut Partial> {
        self.partials.as_mut()?.arguments(&call.into())
    }

    /// Has the run advance only as it is read, so that its reader always knows where it stands.
    #[cfg(feature = "ui")]
    pub(crate) fn inline(mut self) -> Self {
        self.status = Status::Inline;
        self
    }

    /// Whether all that has happened has been read.
    #[cfg(feature = "ui")]
    pub(crate) fn is_quiet(&self) -> bool {
        self.notices.is_empty()
    }

    fn start(&self) -> Status {
        let Ok(runtime) = Handle::try_current() else { return Status::Inline };
        let run = self.run.clone();
        let task = poll_fn(move |cx| run.poll(cx));
        Status::InTask(runtime.spawn(task.in_current_span().with_current_subscriber()))
    }
}

impl<O: 'static> Stream for EventStream<O> {
    type Item = Result<Event<O>, RunError>;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        let this = &mut *self;
        loop {
            if let Some(notice) = this.notices.take(cx.waker()) {
                if let Some(partials) = &mut this.partials {
                    partials.follow(&notice);
                }
                return Poll::Ready(Some(Ok(notice.into_event())));
            }
            this.status = match &mut this.status {
                Status::NotStarted => this.start(),
                Status::InTask(task) => match ready!(Pin::new(task).poll(cx)) {
                    Ok(ended) => Status::Ended(Some(ended)),
                    Err(error) if error.is_panic() => std::panic::resume_unwind(error.into_panic()),
                    // Its runtime has shut down.
                    Err(_) => Status::Inline,
                },
                Status::Inline => Status::Ended(Some(ready!(this.run.poll(cx)))),
                Status::Ended(ended) => {
                    let last =
                        |outcome: Outcome<_>| Event::RunEnded { outcome: outcome.map(unbox) };
                    return Poll::Ready(ended.take().map(|ended| ended.map(last)));
                }
            };
        }
    }
}

impl<O> Drop for EventStream<O> {
    fn drop(&mut self) {
        if let Status::InTask(task) = &self.status {
            task.abort();
        }
        let run = match self.run.0.try_lock() {
            Ok(mut slot) => slot.take(),
            Err(TryLockError::Poisoned(slot)) => slot.into_inner().take(),
            // The task is polling it, and drops it right after.
            Err(TryLockError::WouldBlock) => None,
        };
        drop(run);
        self.notices.close();
    }
}

impl<O: 'static> FusedStream for EventStream<O> {
    fn is_terminated(&self) -> bool {
        matches!(self.status, Status::Ended(None))
    }
}

impl<O> fmt::Debug for EventStream<O> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("EventStream").finish_non_exhaustive()
    }
}
