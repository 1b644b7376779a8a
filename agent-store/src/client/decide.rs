use std::fmt;
use std::pin::Pin;
use std::sync::Arc;

use agent_core::message::CallId;
use agent_core::run::Decision;

use super::target::Target;
use crate::db::Tx;
use crate::error::{Error, Result};
use crate::node::{Rehearsal, write_and_drive};
use crate::tables::load;
use crate::tables::questions::{self, Question};
use crate::tables::runs::{self, RunRow, Stage, Taker, Woken};
use crate::tables::text::encode_readably;

/// Decisions that have not been made. Await this to make them.
///
/// When it returns, they have been checked and stored, and the run goes on in this process or
/// another. If calls are running, the decisions take effect when those have finished.
///
/// # Errors
/// [`Error::AlreadyDecided`] if someone came first, and [`Error::Refused`] if a decision is wrong.
/// None then takes effect. After [`Error::Database`], or if this is dropped, they may have been
/// stored. It is safe to send them again, since no question is decided twice.
#[must_use = "nothing is decided unless this is awaited"]
pub struct Decide {
    target: Target,
    decisions: Vec<(CallId, Decision)>,
    /// The questions that the reviewer is known to have seen.
    seen: Vec<u64>,
    /// The caller named them, so no other will do.
    is_named: bool,
}

impl Decide {
    pub(super) fn new(target: Target, decisions: Vec<(CallId, Decision)>, seen: Vec<u64>) -> Self {
        Self { target, decisions, seen, is_named: false }
    }

    /// Says who decides. Take it from your own sign-in, and never from the request's body.
    pub fn by(self, who: impl Into<String>) -> Self {
        let who = who.into();
        self.map(|decision| decision.by(&who))
    }

    /// Says why, for the record. The model is not told.
    pub fn comment(self, text: impl Into<String>) -> Self {
        let text = text.into();
        self.map(|decision| decision.comment(&text))
    }

    /// Names the [question](Question::number) that the reviewer was shown. Call it once for each.
    ///
    /// An approved call waits again if a rule gives a new reason. A late answer to the first question
    /// must not pass for an answer to the second, so a call that has been asked about before is decided
    /// only with its number, or through the handle that gave it from
    /// [`next_pause`](crate::RunHandle::next_pause) or [`status`](crate::RunHandle::status).
    pub fn question(mut self, number: u64) -> Self {
        if !std::mem::replace(&mut self.is_named, true) {
            self.seen.clear();
        }
        self.seen.push(number);
        self
    }

    fn map(self, change: impl Fn(Decision) -> Decision) -> Self {
        let decisions = self.decisions.into_iter().map(|(call, it)| (call, change(it))).collect();
        Self { decisions, ..self }
    }

    async fn make(self) -> Result<()> {
        let calls = Vec::from_iter(self.decisions.iter().map(|(call, _)| call.clone()));
        let read = self.target.read(async move |tx, row| {
            let mut asked = Vec::new();
            for call in calls {
                asked.push(questions::about(&tx, row.key, call.as_str()).await?);
            }
            Ok((asked, tx.now().await?, load::fetch(&tx, &row).await?))
        });
        let (asked, now, fetched) = read.await?;
        let mut answers = Vec::new();
        for ((call, decision), asked) in self.decisions.iter().zip(&asked) {
            let question = self.meant(call, asked, now)?;
            answers.push((question.key, encode_readably("the decision", decision)?));
        }
        if answers.is_empty() {
            return Ok(());
        }
        let (client, run) = (&self.target.client, fetched.load()?);
        let ledger = Arc::new(Rehearsal::new(&client.db));
        let verified =
            client.program.verify(&run.input, run.snapshot, self.decisions, ledger).await;
        verified.map_err(Error::refused)?;
        let locker = self.target.locker()?;
        let write =
            async move |tx, taker| store(&tx, locker.lock(&tx).await?, &answers, taker).await;
        write_and_drive(client, write).await
    }

    /// The question that the reviewer answers, of all that were `asked` about `call`.
    fn meant<'a>(&self, call: &CallId, asked: &'a [Question], now: i64) -> Result<&'a Question> {
        let refused =
            |why| Error::refused(format!("the call `{}` {why}", call.as_str().escape_debug()));
        let Some((last, earlier)) = asked.split_last() else {
            return Err(refused("does not wait for a decision"));
        };
        if let Some(seen) = asked.iter().rfind(|question| self.seen.contains(&question.number())) {
            return seen.check_undecided(now).map(|()| seen);
        }
        if self.is_named {
            return Err(refused("is not that of the question that was named"));
        }
        last.check_undecided(now)?;
        let is_alike = |it: &&Question| it.call().kind() == last.call().kind();
        if earlier.iter().filter(is_alike).any(|question| question.decision().is_some()) {
            return Err(refused(
                "was decided before and waits again; show it anew, and name the `question`",
            ));
        }
        Ok(last)
    }
}

async fn store(
    tx: &Tx,
    row: RunRow,
    answers: &[(i64, String)],
    taker: Option<Taker>,
) -> Result<Option<Woken>> {
    let now = tx.now().await?;
    for (question, decision) in answers {
        let gone = || Error::NoSuchRun { id: row.id.clone() };
        questions::get(tx, *question).await?.ok_or_else(gone)?.check_undecided(now)?;
        if row.cancelled {
            return Err(Error::refused("the run has been cancelled"));
        }
        questions::decide(tx, *question, decision, now).await?;
    }
    // Otherwise its owner finds the decisions when the run is about to pause.
    if row.stage != Stage::Paused {
        return Ok(None);
    }
    runs::wake(tx, row.key, taker).await.map(Some)
}

impl IntoFuture for Decide {
    type Output = Result<(), Error>;
    type IntoFuture = Pin<Box<dyn Future<Output = Self::Output> + Send>>;

    fn into_future(self) -> Self::IntoFuture {
        Box::pin(self.make())
    }
}

impl fmt::Debug for Decide {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut decide = f.debug_struct("Decide");
        decide.field("run", &self.target.id).field("decisions", &self.decisions).finish()
    }
}
