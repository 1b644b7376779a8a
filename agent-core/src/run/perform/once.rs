//! Running a tool once for each business key.
//!
//! Calls of one response that may want the same key are put in order, so when a call's turn comes,
//! the run's state shows all that holds a key. A ledger adds the keys of other runs.

use std::collections::HashSet;
use std::pin::pin;
use std::sync::Arc;

use super::RawPerformer;
use super::results::as_call;
use crate::message::{Content, ResultStatus};
use crate::run::machine::WorkDone;
use crate::run::outcome::RunErrorKind;
use crate::run::state::{CallRecord, Claim, Phase, Settlements, State};
use crate::tool::{
    Context, OnceCall, OnceHolder, OnceLedger, RawTool, ToolError, guard, idempotency_key,
    within_grace,
};

const REPEATED: &str = "This was done before, so it did not run again. The first result follows.";
const OTHER_ARGUMENTS: &str = "The call did not run: an earlier one did the same thing with other \
    arguments, and it may be done only once.";
const IN_DOUBT: &str = "The call did not run: an earlier one for the same thing is under way, or its \
    outcome is unknown. Do not repeat it: a person must first find out whether it took effect.";

/// What an inner run must know of the keys in the runs around it.
#[derive(Clone, Default)]
pub(crate) struct OuterKeys {
    holders: Vec<CallRecord>,
    settlements: Option<Settlements>,
    ledger: Option<Arc<dyn OnceLedger>>,
    /// The agent's tool, if calls beside it may take keys that this run cannot see.
    unordered_agent: Option<String>,
}

impl RawPerformer {
    /// Notes the key of a valid call, or that it is an agent whose calls may have keys.
    pub(super) async fn note_key(
        &self,
        ctx: &Context,
        tool: &RawTool,
        record: &mut CallRecord,
    ) -> Result<(), ToolError> {
        if tool.definition.has_once_inside {
            record.edit().once.get_or_insert_default();
        }
        let (Some(key_of), Some(call)) = (&tool.definition.once, as_call(record, tool)) else {
            return Ok(());
        };
        // A call that may have taken effect keeps the key that it did so under.
        if record.claim().is_some() && record.may_have_run() {
            return Ok(());
        }
        let claim = Claim {
            tool: tool.definition.origin.declared.name.clone(),
            key: key_of.ask(ctx, call).await?.0,
            idempotency_key: idempotency_key(ctx.run_id(), record.id()),
            in_ledger: self.ledger().is_some(),
        };
        let once = record.edit().once.get_or_insert_default();
        // An edit can give it the key of any other call.
        once.ordered |= once.claim.as_ref().is_some_and(|old| old.key != claim.key);
        once.claim = Some(claim);
        Ok(())
    }

    /// The same, where that failed before, or the tool has had a key only since.
    pub(super) async fn note_missing_key(
        &self,
        ctx: &Context,
        tool: &RawTool,
        record: &mut CallRecord,
    ) -> Result<(), ToolError> {
        if record.claim().is_some() { Ok(()) } else { self.note_key(ctx, tool, record).await }
    }

    /// The call that has the key of `record`, in this run or in the ledger. If there is none and
    /// the call is `about_to_start`, the key becomes its own.
    pub(super) async fn find_holder(
        &self,
        state: &State,
        record: &CallRecord,
        about_to_start: bool,
    ) -> Result<Option<OnceHolder>, RunErrorKind> {
        let Some(call) = once_call(record) else { return Ok(None) };
        let keys = self.keys_beside(state, record);
        if let Some(agent) = &keys.unordered_agent {
            return Err(RunErrorKind::InvalidSetup(format!(
                "the `once` tool `{}` was not known when its agent was built; make the tool \
                 `{agent}` `sequential`, so that no call beside it can take the same key",
                record.name(),
            )));
        }
        for earlier in &keys.holders {
            let Some(claim) = earlier.claim().filter(|it| it.is_for(&call.tool, &call.key)) else {
                continue;
            };
            let is_left_to_ledger =
                |it: &OnceHolder| it.result.is_none() && claim.in_ledger && keys.ledger.is_some();
            if let Some(holder) =
                earlier.as_holder(keys.settlements.as_ref()).filter(|it| !is_left_to_ledger(it))
            {
                return Ok(Some(holder));
            }
        }
        let Some(ledger) = &keys.ledger else { return Ok(None) };
        let asked = guard(async {
            if about_to_start { ledger.claim(&call).await } else { ledger.look_up(&call).await }
        });
        let holder = asked.await.map_err(RunErrorKind::hook("once_ledger"))?;
        // Another resumption of the same snapshot claims under the same idempotency key.
        let is_first_execution = matches!(record.phase(), Phase::Running | Phase::InnerRunning)
            && !record.may_have_claimed();
        let can_be_own = !(about_to_start && is_first_execution);
        let is_own =
            |it: &OnceHolder| it.idempotency_key == call.idempotency_key && it.result.is_none();
        Ok(holder.filter(|it| !(can_be_own && is_own(it))))
    }

    /// What to report of an execution that is stopped before its tool begins.
    pub(super) fn not_begun(&self, mut record: CallRecord) -> WorkDone {
        if record.claim().is_none() || self.ledger().is_none() {
            return WorkDone::Nothing;
        }
        record.edit().once.get_or_insert_default().has_asked = true;
        record.edit().phase = Phase::Queued;
        WorkDone::Call { call: record, output_refused: false }
    }

    /// Ends a call whose key `holder` has.
    pub(super) fn answer_from(&self, holder: OnceHolder, record: &mut CallRecord) {
        let is_own = record.claim().is_some_and(|it| it.idempotency_key == holder.idempotency_key);
        let is_same = record.shared_arguments() == Some(&holder.arguments);
        let is_own = is_own && (holder.result.is_some() || record.may_have_claimed());
        record.edit().once.get_or_insert_default().repeat = !is_own;
        match holder.result {
            // It was interrupted after it had told the ledger.
            Some(result) if is_own => self.succeed_call(record, result),
            Some(result) if is_same => {
                let shown = [REPEATED.into()].into_iter().chain(result.for_model().iter().cloned());
                let shown = Vec::<Content>::from_iter(shown);
                self.succeed_call(record, result.shown_as(shown));
            }
            result => {
                let why = if result.is_some() { OTHER_ARGUMENTS } else { IN_DOUBT };
                if record.may_have_run() {
                    record.skip(why);
                } else {
                    record.finish(
                        ResultStatus::Error,
                        Arc::new([why.into()]),
                        None,
                        Some(ToolError::feedback(why)),
                    );
                }
            }
        }
    }

    /// Tells the ledger how a call ended, if that is known. Gives the reason to end the run.
    pub(super) async fn tell_ledger(&self, record: &CallRecord) -> Option<RunErrorKind> {
        let (ledger, call) = (self.ledger()?, once_call(record).filter(|_| !record.is_repeat())?);
        let told = guard(async {
            match (record.output_to_repeat(), record.status()) {
                (Some(result), _) => {
                    // A result that a person supplied has had no claim.
                    if record.attempts() == 0 {
                        ledger.claim(&call).await?;
                    }
                    ledger.finish(&call, &result).await
                }
                (None, Some(ResultStatus::Unknown) | None) => Ok(()),
                (None, Some(_)) => ledger.release(&call).await,
            }
        });
        let told = within_grace(&self.cancel, self.config.checkpoint_grace, pin!(told)).await?;
        told.err().map(RunErrorKind::hook("once_ledger"))
    }

    /// What the run inside `record` is told.
    pub(super) fn keys_for_inner_run(&self, state: &State, record: &CallRecord) -> Arc<OuterKeys> {
        let mut keys = self.keys_beside(state, record);
        let is_alone = state.open_calls().len() == 1 || record.tool_is(|tool| tool.sequential);
        let is_ordered = record.tool_is(|tool| tool.has_once_inside);
        if !(is_alone || is_ordered) {
            keys.unordered_agent = Some(record.name().into());
        }
        Arc::new(keys)
    }

    /// The keys of the whole tree of runs, but for those of `record`.
    fn keys_beside(&self, state: &State, record: &CallRecord) -> OuterKeys {
        let mut keys = self.outer_keys.as_deref().cloned().unwrap_or_default();
        for other in state.calls().filter(|other| other.id() != record.id()) {
            other.gather_holders(&mut keys.holders);
        }
        keys.settlements = keys.settlements.or_else(|| state.settlements.clone());
        keys.ledger = self.ledger().cloned();
        keys
    }

    fn ledger(&self) -> Option<&Arc<dyn OnceLedger>> {
        let of_outer_run = self.outer_keys.as_ref().and_then(|keys| keys.ledger.as_ref());
        of_outer_run.or(self.config.once_ledger.as_ref())
    }
}

/// Makes a barrier of each call that may want a key which an earlier one wants.
pub(super) fn put_in_order(calls: &mut [CallRecord]) {
    let (mut wanted, mut any_key_is_wanted) = (HashSet::new(), false);
    for call in calls.iter_mut().filter(|call| call.data.once.is_some() && !call.is_done()) {
        // The calls of an agent may want any key.
        let is_agent = call.claim().is_none() || call.tool_is(|tool| tool.has_once_inside);
        let key = call.claim().map(|claim| (claim.tool.clone(), claim.key.clone()));
        let follows_another = is_agent && !wanted.is_empty();
        if !wanted.insert(key) || follows_another || any_key_is_wanted {
            call.edit().once.get_or_insert_default().ordered = true;
        }
        any_key_is_wanted |= is_agent;
    }
}

fn once_call(record: &CallRecord) -> Option<OnceCall> {
    let Claim { tool, key, idempotency_key, .. } = record.claim()?.clone();
    Some(OnceCall { tool, key, idempotency_key, arguments: record.as_holder(None)?.arguments })
}
