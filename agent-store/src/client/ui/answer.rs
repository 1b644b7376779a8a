//! A run's journal as the message that answers. Any process can write it, at any time.

use std::sync::Arc;

use agent_core::message::History;
use agent_core::run::{Event, Outcome, PendingCall, RunError, RunErrorKind, Snapshot};
use agent_core::ui::ChatStream;
use agent_core::ui::backend::{Outbox, Question, Settings, Writer, user_message};
use serde_json::Value;

use super::thread::Exchange;
use crate::client::target::{Target, result_of};
use crate::error::{Error, Result};
use crate::node::patiently;
use crate::tables::runs::{self, Stage};
use crate::tables::{journal, load, questions};

/// How many entries one read fetches.
const BATCH: i64 = 256;

/// How a chat is shown.
#[derive(Clone)]
pub(super) struct View {
    pub(super) settings: Settings,
    pub(super) user_decides: Arc<dyn Fn(&PendingCall) -> bool + Send + Sync>,
}

struct Answer {
    run: Target,
    view: View,
    writer: Writer,
    /// The run as of the entries so far.
    snapshot: Option<Snapshot>,
    next_entry: i64,
}

enum Progress {
    /// The run has paused or ended, and the message is written.
    Halted,
    Behind,
    CaughtUp {
        key: i64,
        revision: i64,
    },
}

impl Answer {
    fn new(exchange: &Exchange, view: &View, steps_shown: usize) -> Self {
        let writer = Writer::new(&view.settings, &exchange.answer_id, steps_shown);
        Self {
            run: exchange.run.clone(),
            view: view.clone(),
            writer,
            snapshot: None,
            next_entry: 1,
        }
    }

    /// The entries and the questions come from one instant, so they always fit each other.
    async fn read(&mut self) -> Result<Progress> {
        let (run, from, needs_opening) = (&self.run, self.next_entry, self.snapshot.is_none());
        let read = || {
            run.read(async move |tx, row| {
                let entries = journal::read(&tx, row.key, from, BATCH).await?;
                let (mut opening, mut ending, mut open) = (None, None, Vec::new());
                if needs_opening {
                    opening = Some(load::fetch_opening(&tx, &row).await?);
                }
                if row.stage.has_ended() {
                    ending = Some(runs::ending(&tx, row.key).await?);
                } else if row.stage == Stage::Paused {
                    open = questions::open(&tx, row.key).await?;
                }
                Ok((row, entries, opening, ending, open))
            })
        };
        let (row, entries, opening, ending, open) = patiently(read).await?;
        if let Some(opening) = opening {
            self.snapshot = Some(opening.load()?.snapshot);
        }
        let snapshot = self.snapshot.as_mut().ok_or_else(|| Error::damaged("a run is missing"))?;
        for entry in &entries {
            for event in entry.replay::<Value>(self.next_entry, snapshot)? {
                self.writer.event(&event);
            }
            self.next_entry += 1;
        }
        if entries.len() as i64 == BATCH {
            return Ok(Progress::Behind);
        }
        match ending.map(|ending| result_of::<Value>(ending, || Ok(snapshot.clone()))) {
            Some(Ok(result)) => self.writer.event(&Event::from(Outcome::Done(result))),
            Some(Err(Error::Run(error))) => self.writer.fail(&error),
            Some(Err(other)) => {
                let kind = RunErrorKind::Effect(other.to_string());
                self.writer.fail(&RunError::new(kind, snapshot.clone()));
            }
            None if row.stage == Stage::Paused => {
                let questions = Vec::from_iter(open.iter().map(|it| self.view.question(it)));
                self.writer.pause(snapshot, &questions);
            }
            None => return Ok(Progress::CaughtUp { key: row.key, revision: row.revision }),
        }
        Ok(Progress::Halted)
    }

    async fn follow(&mut self, outbox: &Outbox) -> Result<()> {
        let mut watch = None;
        loop {
            outbox.send(&self.writer.take());
            match (self.read().await?, &mut watch) {
                (Progress::Halted, _) => return Ok(()),
                (Progress::Behind, _) => {}
                // It reads once more, since it would not hear of a change in between.
                (Progress::CaughtUp { key, .. }, None) => {
                    watch = Some(self.run.client.watchers.watch(key));
                }
                (Progress::CaughtUp { revision, .. }, Some(watch)) => {
                    outbox.send(&self.writer.take());
                    watch.for_entry(revision, self.next_entry).await;
                }
            }
        }
    }
}

impl View {
    fn question<'a>(&self, asked: &'a questions::Question) -> Question<'a> {
        let question = Question::new(asked.call(), asked.number().to_string());
        if (self.user_decides)(asked.call()) { question } else { question.for_reviewer() }
    }

    /// Streams the answer until its run pauses or ends. The reader has no effect on the run.
    pub(super) fn stream(&self, exchange: &Exchange, steps_shown: usize) -> ChatStream {
        let (mut answer, (outbox, stream)) =
            (Answer::new(exchange, self, steps_shown), Outbox::open());
        tokio::spawn(async move {
            let followed = tokio::select! {
                followed = answer.follow(&outbox) => followed,
                () = outbox.left() => return,
            };
            if let Err(error) = followed {
                tracing::error!(run_id = &*answer.run.id, %error, "a chat's run cannot be followed");
                answer.writer.break_off("The answer cannot be read just now. Try again.");
            }
            outbox.send(&answer.writer.take());
            drop(answer);
            outbox.finish().await;
        });
        stream
    }

    pub(super) async fn messages(&self, exchanges: &[Exchange]) -> Result<Vec<Value>> {
        let (mut messages, mut so_far) = (Vec::new(), None::<(usize, History)>);
        for exchange in exchanges {
            let (opening, mut answer) = (exchange.opening().await?, Answer::new(exchange, self, 0));
            messages.push(user_message(&exchange.message_id, &opening.prompt));
            // To read the earlier turns again for each run would take quadratic time.
            if let Some((place, earlier)) = so_far.take()
                && place + 1 == exchange.place
                && opening.history.is_empty()
            {
                let id = &*exchange.run.id;
                answer.snapshot =
                    Some(Snapshot::new(id, earlier, opening.prompt, opening.metadata));
            }
            while matches!(answer.read().await?, Progress::Behind) {}
            so_far = answer.snapshot.map(|run| (exchange.place, run.messages()));
            messages.push(answer.writer.into_message());
        }
        Ok(messages)
    }
}
