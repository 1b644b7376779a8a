//! Following a run, by reading its journal.

use std::collections::VecDeque;
use std::fmt;
use std::pin::Pin;
use std::task::{Context, Poll};

use agent_core::run::{Event, Outcome, Snapshot};
use futures_util::stream::{self, BoxStream, Stream, StreamExt as _};
use serde::de::DeserializeOwned;

use super::target::{Target, result_of};
use crate::error::{Error, Result};
use crate::node::{Watch, patiently};
use crate::tables::journal::{self, Entry};
use crate::tables::load::{self, Fetched};
use crate::tables::runs::{self, Ending, RunRow, Stage};

/// How many entries one read fetches.
const BATCH: i64 = 256;

type Numbered<O> = (u64, Event<O>);

/// A run's events with their numbers, which go up by one from 1. It goes on through pauses and
/// take-overs, and ends with [`Event::RunEnded`] or an error.
///
/// Events are read from the database, so nothing that a reader does affects the run. After an
/// [`Error::Database`], follow again from the last number. Text deltas that came close together are
/// joined. If a request is made again after a crash, its `StepStarted` comes again: drop the text
/// that you had of that step.
///
/// ```
/// use agent_core::run::Event;
///
/// # async fn example(run: agent_store::RunHandle, last_seen: u64) -> Result<(), agent_store::Error> {
/// let mut events = run.events(last_seen);
/// while let Some(next) = events.next().await {
///     if let (number, Event::TextDelta { text, .. }) = next? {
///         println!("{number}: {text}");
///     }
/// }
/// # Ok(()) }
/// ```
#[must_use = "a stream does nothing unless it is read"]
pub struct Events<O = String> {
    target: Target,
    after: u64,
    until_pause: bool,
    reading: Option<BoxStream<'static, Result<Numbered<O>>>>,
}

impl<O: DeserializeOwned + Send + 'static> Events<O> {
    pub(super) fn new(target: Target, after: u64) -> Self {
        Self { target, after, until_pause: false, reading: None }
    }

    /// Ends the stream when it has given all the events of a run that is paused.
    pub fn until_pause(self) -> Self {
        Self { until_pause: true, reading: None, ..self }
    }

    /// The next event. The same as `StreamExt::next`, without the import. Dropping the future
    /// loses no event.
    pub async fn next(&mut self) -> Option<Result<(u64, Event<O>), Error>> {
        std::future::poll_fn(|cx| Pin::new(&mut *self).poll_next(cx)).await
    }
}

impl<O: DeserializeOwned + Send + 'static> Stream for Events<O> {
    type Item = Result<(u64, Event<O>), Error>;

    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        let Self { target, after, until_pause, reading } = self.get_mut();
        let reading = reading.get_or_insert_with(|| {
            let reader = Reader::new(target.clone(), *after, *until_pause);
            stream::try_unfold(reader, Reader::next).fuse().boxed()
        });
        let polled = reading.poll_next_unpin(cx);
        if let Poll::Ready(Some(Ok((number, _)))) = &polled {
            *after = *number;
        }
        polled
    }
}

impl<O> fmt::Debug for Events<O> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut events = f.debug_struct("Events");
        events.field("run", &self.target.id).field("after", &self.after).finish_non_exhaustive()
    }
}

struct Reader<O> {
    target: Target,
    after: u64,
    until_pause: bool,
    /// With the key of the run.
    watch: Option<(i64, Watch)>,
    /// The run as of the entries so far.
    snapshot: Option<Snapshot>,
    next_entry: i64,
    /// The number of the last event so far.
    number: u64,
    ready: VecDeque<Numbered<O>>,
    then: Then,
}

/// What comes once the events that are ready have been given.
enum Then {
    Read,
    Wait { revision: i64 },
    End(Ending),
    Stop,
}

struct Batch {
    row: RunRow,
    opening: Option<Fetched>,
    entries: Vec<Entry>,
    ending: Option<Ending>,
}

impl<O: DeserializeOwned> Reader<O> {
    fn new(target: Target, after: u64, until_pause: bool) -> Self {
        Self {
            target,
            after,
            until_pause,
            watch: None,
            snapshot: None,
            next_entry: 1,
            number: 0,
            ready: VecDeque::new(),
            then: Then::Read,
        }
    }

    async fn next(mut self) -> Result<Option<(Numbered<O>, Self)>> {
        loop {
            if let Some(event) = self.ready.pop_front() {
                return Ok(Some((event, self)));
            }
            match std::mem::replace(&mut self.then, Then::Read) {
                Then::Read => self.read().await?,
                Then::Wait { revision } => {
                    if let Some((_, watch)) = &mut self.watch {
                        watch.for_entry(revision, self.next_entry).await;
                    }
                }
                Then::End(ending) => {
                    let missing = || Error::damaged("a run has no journal");
                    let result = result_of(ending, || self.snapshot.take().ok_or_else(missing))?;
                    self.push(Outcome::Done(result).into());
                    self.then = Then::Stop;
                }
                Then::Stop => return Ok(None),
            }
        }
    }

    fn push(&mut self, event: Event<O>) {
        self.number += 1;
        if self.number > self.after {
            self.ready.push_back((self.number, event));
        }
    }

    async fn read(&mut self) -> Result<()> {
        // Until a run has begun, the conversation that it will go on from can change.
        let (target, from, needs_opening) = (&self.target, self.next_entry, self.next_entry == 1);
        let read = || {
            target.read(async move |tx, row| {
                let entries = journal::read(&tx, row.key, from, BATCH).await?;
                let (mut opening, mut ending) = (None, None);
                if row.stage.has_ended() {
                    ending = Some(runs::ending(&tx, row.key).await?);
                }
                if needs_opening && (ending.is_some() || !entries.is_empty()) {
                    opening = Some(load::fetch_opening(&tx, &row).await?);
                }
                Ok(Batch { row, opening, entries, ending })
            })
        };
        let Batch { row, opening, entries, ending } = patiently(read).await?;
        let was_watching = self.watch.is_some();
        let (key, _) =
            self.watch.get_or_insert_with(|| (row.key, target.client.watchers.watch(row.key)));
        if *key != row.key {
            // It was deleted, and this is another under its id.
            return Err(Error::NoSuchRun { id: row.id });
        }
        if let Some(opening) = opening {
            self.snapshot = Some(opening.load()?.snapshot);
        }
        if let Some(mut snapshot) = self.snapshot.take() {
            for entry in &entries {
                for event in entry.replay(self.next_entry, &mut snapshot)? {
                    self.push(event);
                }
                self.next_entry += 1;
            }
            self.snapshot = Some(snapshot);
        }
        self.then = match ending {
            _ if entries.len() as i64 == BATCH => Then::Read,
            Some(ending) => Then::End(ending),
            None if self.until_pause && row.stage == Stage::Paused => Then::Stop,
            None if was_watching => Then::Wait { revision: row.revision },
            None => Then::Read,
        };
        Ok(())
    }
}
