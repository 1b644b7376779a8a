//! Calls as they were put to reviewers, and what was decided.
//!
//! A question is open from the save in which its call begins to wait, to the one in which it no
//! longer waits in just that way. So a decision answers one question, once.

use std::collections::HashMap;
use std::time::SystemTime;

use agent_core::message::CallId;
use agent_core::run::{Decision, PendingCall, PendingKind, Snapshot};

use super::text::{decode, encode, time};
use crate::db::{FromRow, Row, Tx, params};
use crate::error::{Error, Fault, Result};

const DEADLINE: &str = "deadline";

/// A call that waits or waited for a decision.
#[derive(Debug, Clone)]
pub struct Question {
    pub(crate) key: i64,
    run_id: String,
    pub(crate) is_open: bool,
    asked_at: i64,
    pub(crate) deadline: Option<i64>,
    decided_at: Option<i64>,
    decision: Option<Decision>,
    call: PendingCall,
}

impl Question {
    /// A number that no other question in the store has. Give it to
    /// [`Decide::question`](crate::Decide::question).
    pub fn number(&self) -> u64 {
        self.key.unsigned_abs()
    }

    /// The id of its run.
    pub fn run_id(&self) -> &str {
        &self.run_id
    }

    /// The call, with its arguments and the reasons for asking.
    pub fn call(&self) -> &PendingCall {
        &self.call
    }

    /// When it began to wait.
    pub fn asked_at(&self) -> SystemTime {
        time(self.asked_at)
    }

    /// When it counts as denied, if its run has an
    /// [approval time-out](crate::Start::approval_timeout).
    pub fn deadline(&self) -> Option<SystemTime> {
        self.deadline.map(time)
    }

    /// What was decided.
    pub fn decision(&self) -> Option<&Decision> {
        match &self.decision {
            Some(Decision::Attributed(attributed)) => Some(attributed.decision()),
            bare => bare.as_ref(),
        }
    }

    /// Who decided, if they said. For a deadline it is `"deadline"`.
    pub fn decided_by(&self) -> Option<&str> {
        let Some(Decision::Attributed(attributed)) = &self.decision else { return None };
        attributed.decided_by()
    }

    /// When it was decided, by the database's clock.
    pub fn decided_at(&self) -> Option<SystemTime> {
        self.decided_at.map(time)
    }

    /// What the reviewer said of it.
    pub fn comment(&self) -> Option<&str> {
        let Some(Decision::Attributed(attributed)) = &self.decision else { return None };
        attributed.comment()
    }

    /// The decision as the run is given it.
    pub(crate) fn answer(&self) -> Option<Decision> {
        Some(self.decision.clone()?.at(self.decided_at()?))
    }

    /// Whether its decision ends the call, and starts nothing. Such a one holds however the run
    /// fails, and needs no tool.
    pub(crate) fn is_final(&self) -> bool {
        matches!(
            self.decision(),
            Some(Decision::Deny(_) | Decision::Result(_) | Decision::Error(_))
        )
    }

    /// Fails unless it can still be decided.
    pub(crate) fn check_undecided(&self, now: i64) -> Result<()> {
        let call_id = self.call.id().clone();
        if let Some(at) = self.decided_at() {
            return Err(Error::AlreadyDecided {
                call_id,
                by: self.decided_by().map(Into::into),
                at,
            });
        }
        if !self.is_open {
            return Err(Error::refused(format!("the call `{call_id}` no longer waits")));
        }
        match self.deadline.filter(|deadline| *deadline <= now) {
            Some(at) => {
                Err(Error::AlreadyDecided { call_id, by: Some(DEADLINE.into()), at: time(at) })
            }
            None => Ok(()),
        }
    }
}

macro_rules! select_questions {
    ($rest:literal) => {
        concat!(
            "SELECT q.key, r.id, is_open, asked_at, deadline, decided_at, decision, call
            FROM agent_questions q JOIN agent_runs r ON r.key = q.run ",
            $rest
        )
    };
}

impl FromRow for Question {
    fn from_row(row: &mut Row) -> Result<Self> {
        let (key, run_id) = (row.take()?, row.take::<String>()?);
        let what = format!("a question of the run `{run_id}`");
        Ok(Self {
            key,
            run_id,
            is_open: row.take::<i64>()? != 0,
            asked_at: row.take()?,
            deadline: row.take()?,
            decided_at: row.take()?,
            decision: row.take::<Option<String>>()?.map(|it| decode(&what, &it)).transpose()?,
            call: decode(&what, &row.take::<String>()?)?,
        })
    }
}

/// Whether a reviewer who saw the one has seen the other.
pub(crate) fn is_same(one: &PendingCall, other: &PendingCall) -> bool {
    (one.id(), one.kind(), one.name()) == (other.id(), other.kind(), other.name())
        && (one.arguments(), one.reasons()) == (other.arguments(), other.reasons())
}

pub(crate) async fn all(tx: &Tx, run: i64) -> Result<Vec<Question>> {
    tx.all(select_questions!("WHERE run = $1 ORDER BY q.key"), params![run]).await
}

pub(crate) async fn open(tx: &Tx, run: i64) -> Result<Vec<Question>> {
    tx.all(select_questions!("WHERE run = $1 AND is_open = 1 ORDER BY q.key"), params![run]).await
}

pub(crate) async fn get(tx: &Tx, key: i64) -> Result<Option<Question>> {
    tx.first(select_questions!("WHERE q.key = $1"), params![key]).await
}

pub(crate) async fn about(tx: &Tx, run: i64, call_id: &str) -> Result<Vec<Question>> {
    if call_id.contains('\0') {
        return Ok(Vec::new());
    }
    let sql = select_questions!("WHERE run = $1 AND call_id = $2 ORDER BY q.key");
    tx.all(sql, params![run, call_id]).await
}

pub(crate) async fn waiting(tx: &Tx, agent: &str, after: i64, limit: i64) -> Result<Vec<Question>> {
    let sql = select_questions!(
        "WHERE is_open = 1 AND decision IS NULL AND q.key > $2 AND r.agent = $1
            AND (deadline IS NULL OR deadline > {now}) ORDER BY q.key LIMIT $3"
    );
    tx.all(sql, params![agent, after, limit]).await
}

pub(crate) async fn decided(
    tx: &Tx,
    agent: &str,
    before: i64,
    limit: i64,
) -> Result<Vec<Question>> {
    let sql = select_questions!(
        "WHERE decision IS NOT NULL AND q.key < $2 AND r.agent = $1 ORDER BY q.key DESC LIMIT $3"
    );
    tx.all(sql, params![agent, before, limit]).await
}

pub(crate) async fn decide(tx: &Tx, key: i64, decision: &str, now: i64) -> Result<()> {
    let sql = "UPDATE agent_questions SET decision = $2, decided_at = $3 WHERE key = $1";
    tx.run(sql, params![key, decision, now]).await
}

pub(crate) async fn deny_overdue(tx: &Tx, run: i64) -> Result<()> {
    let denial = encode("a decision", &Decision::deny("Nobody approved it in time.").by(DEADLINE))?;
    let sql = "UPDATE agent_questions SET decision = $2, decided_at = deadline
        WHERE run = $1 AND is_open = 1 AND decision IS NULL AND deadline <= {now}";
    tx.run(sql, params![run, &*denial]).await
}

pub(crate) async fn close(tx: &Tx, keys: &[i64]) -> Result<()> {
    if keys.is_empty() {
        return Ok(());
    }
    let sql = "UPDATE agent_questions SET is_open = 0 WHERE key IN (SELECT * FROM unnest($1))";
    tx.run(sql, params![keys]).await
}

/// Closes all of a run that will not go on.
pub(crate) async fn close_all(tx: &Tx, run: i64) -> Result<()> {
    tx.run("UPDATE agent_questions SET is_open = 0 WHERE run = $1 AND is_open = 1", params![run])
        .await
}

/// Closes those of a run that has failed, but for the decisions that its resumption is to take.
pub(crate) async fn close_lapsed(tx: &Tx, run: i64, approvals_hold: bool) -> Result<()> {
    let open = match open(tx, run).await {
        // The run must end even so.
        Err(error) if error.fault() == Some(Fault::Damaged) => return close_all(tx, run).await,
        open => open?,
    };
    let holds = |it: &&Question| it.is_final() || (approvals_hold && it.decision.is_some());
    close(tx, &Vec::from_iter(open.iter().filter(|it| !holds(it)).map(|it| it.key))).await
}

/// The decisions for calls that still wait just as they were shown.
pub(crate) fn decisions<'a>(
    open: impl IntoIterator<Item = &'a Question>,
    snapshot: &Snapshot,
) -> Vec<(CallId, Decision)> {
    let pending = snapshot.pending();
    let still_waits = |it: &&Question| pending.iter().any(|call| is_same(call, it.call()));
    let decided = |it: &Question| Some((it.call().id().clone(), it.answer()?));
    open.into_iter().filter(still_waits).filter_map(decided).collect()
}

/// How the open questions differ from the calls that wait.
pub(crate) struct Difference<'a> {
    pub(crate) past: Vec<&'a Question>,
    new: Vec<&'a PendingCall>,
}

impl<'a> Difference<'a> {
    pub(crate) fn between(open: &'a [Question], pending: &'a [PendingCall]) -> Self {
        let mut by_id: HashMap<_, _> = open.iter().map(|it| (it.call.id(), it)).collect();
        let mut new = Vec::new();
        for call in pending {
            if by_id.get(call.id()).is_some_and(|question| is_same(&question.call, call)) {
                by_id.remove(call.id());
            } else {
                new.push(call);
            }
        }
        Self { past: by_id.into_values().collect(), new }
    }

    pub(crate) async fn store(&self, tx: &Tx, run: i64, timeout: Option<i64>) -> Result<()> {
        close(tx, &Vec::from_iter(self.past.iter().map(|question| question.key))).await?;
        for call in &self.new {
            let sql = "INSERT INTO agent_questions (run, call_id, asked_at, deadline, call)
                VALUES ($1, $2, {now}, {now} + $3, $4)";
            let timeout = timeout.filter(|_| call.kind() == PendingKind::Approval);
            let text = encode("a waiting call", call)?;
            tx.run(sql, params![run, call.id().as_str(), timeout, &*text]).await?;
        }
        Ok(())
    }
}
