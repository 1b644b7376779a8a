//! Runs that go nowhere. The model is warned once, and the run ends if it goes on as before.

use std::sync::Arc;

use super::RawPerformer;
use crate::context::NOTICE;
use crate::message::ResultStatus;
use crate::run::outcome::RunErrorKind;
use crate::run::state::{CallRecord, State, Step};
use crate::tool::{LimitExceeded, RawTool, ToolError, ToolErrorKind};

const USED_UP: &str = "The call did not run, because this tool has been called as often as it may \
    be. Go on without it: calling it again ends the run.";
const REFUSED: &str = "Your last calls were all refused. Do something else, or say what stops you: \
    another refused call ends the run.";
const REPEATED: &str = "You have made the same call again and again, and got the same result. Do \
    something else, or say what stops you: another repeat ends the run.";
/// Repeats are counted in so many steps for each one allowed, which finds circles of that length.
const STEPS_FOR_A_REPEAT: usize = 4;

fn limit_reached(setting: &'static str, limit: usize) -> RunErrorKind {
    RunErrorKind::Limit(LimitExceeded::new(setting, limit as u64))
}

impl RawPerformer {
    /// Why `tool` may not be called once more after the `earlier` calls of this response, and the
    /// end of the run if the model has been told so before.
    pub(super) fn used_up(
        &self,
        state: &State,
        earlier: &[CallRecord],
        tool: &RawTool,
    ) -> Option<(ToolError, Option<RunErrorKind>)> {
        let finished = || state.steps.iter().flat_map(Step::calls);
        let (_, limit) = self.config.futility.calls_of.iter().find(|(name, limit)| {
            let counts = |call: &&CallRecord| {
                (call.is_meant_by(name) || call.name() == tool.spec().name())
                    && call.data.admitted.is_some()
                    && !is_refused(call)
                    && call.status() != Some(ResultStatus::Skipped)
            };
            tool.definition.is_named(name)
                && finished().chain(earlier).filter(counts).count() >= *limit
        })?;
        let was_warned = finished().any(|call| {
            call.name() == tool.spec().name()
                && call.error().is_some_and(|it| it.message() == USED_UP)
        });
        let failure = was_warned.then(|| limit_reached("max_calls_of", *limit));
        Some((ToolError::invalid_arguments(USED_UP), failure))
    }

    /// What the model must be told before its next response, if anything.
    pub(super) fn warn_of_futility(&self, state: &State) -> Result<Option<Arc<str>>, RunErrorKind> {
        let limits = &self.config.futility;
        // A person who has stepped in gives the model a fresh start.
        let first = state.delivered.last().map_or(0, |(before, _)| before.saturating_sub(1));
        let backwards = || state.steps.iter().skip(first).rev();
        let warned_of =
            |what| move |step: &Step| step.0.notice.as_ref().is_some_and(|it| it.ends_with(what));

        if let Some(limit) = limits.refusals_in_a_row {
            let all_refused =
                |step: &&Step| !step.calls().is_empty() && step.calls().iter().all(is_refused);
            let refused = || backwards().take_while(all_refused);
            if refused().map(|step| step.calls().len()).sum::<usize>() >= limit.max(1) {
                if refused().any(warned_of(REFUSED)) {
                    return Err(limit_reached("max_refusals_in_a_row", limit));
                }
                return Ok(Some(format!("{NOTICE}{REFUSED}").into()));
            }
        }
        if let (Some(limit), Some(last)) = (limits.repeats, backwards().next()) {
            let recent =
                || backwards().take(limit.saturating_add(1).saturating_mul(STEPS_FOR_A_REPEAT));
            let repeats = |call: &CallRecord| {
                let same = recent().flat_map(Step::calls).filter(|it| is_repeat(it, call));
                same.count().saturating_sub(1)
            };
            if last.calls().iter().any(|call| repeats(call) >= limit.max(1)) {
                if recent().any(warned_of(REPEATED)) {
                    return Err(limit_reached("max_repeats", limit));
                }
                return Ok(Some(format!("{NOTICE}{REPEATED}").into()));
            }
        }
        Ok(None)
    }
}

/// Whether its name, its arguments, a validator, a rule or a person kept the call from running.
fn is_refused(call: &CallRecord) -> bool {
    let is_invalid = |error: &ToolError| {
        matches!(error.kind(), ToolErrorKind::InvalidArguments | ToolErrorKind::UnknownTool)
    };
    call.status() == Some(ResultStatus::Denied)
        || call.attempts() == 0 && call.error().is_some_and(is_invalid)
}

fn is_repeat(one: &CallRecord, other: &CallRecord) -> bool {
    let (call, other_call) = (&one.data.call, &other.data.call);
    // Parsed arguments are not asked for first, since a record keeps them once it has them.
    let has_same_arguments = || {
        call.arguments() == other_call.arguments()
            || one.arguments().is_some_and(|arguments| Some(arguments) == other.arguments())
    };
    call.name() == other_call.name()
        && one.result().map(|it| it.whole()) == other.result().map(|it| it.whole())
        && has_same_arguments()
}
