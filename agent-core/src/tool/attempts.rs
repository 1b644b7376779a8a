//! Running a tool's function: its time-out and its retries.

use std::pin::pin;
use std::time::Duration;

use backon::{BackoffBuilder as _, ExponentialBuilder};
use futures_util::future::{Either, select};

use super::{AnyValue, Call, Context, Definition, Hook, Stopwatch, ToolError, ToolErrorKind, lock};

const MAX_BACKOFF: Duration = Duration::from_secs(30);

/// Runs the tool's function until it succeeds or may not be tried again.
pub(crate) async fn run_function(
    tool: &Definition,
    ctx: &Context,
    call: Call,
) -> Result<AnyValue, ToolError> {
    let mut waits = None;
    let mut retry = 0;
    let must_not_repeat = !tool.idempotent || tool.once.is_some();
    loop {
        let earlier_changes = {
            let mut tally = lock(&ctx.scope.tally);
            tally.unfinished = must_not_repeat;
            tally.changes.as_ref().map_or(0, Vec::len)
        };
        let result = attempt(tool, ctx, call.clone(), retry).await;
        lock(&ctx.scope.tally).unfinished = false;
        let error = match result {
            Ok(value) => {
                lock(&ctx.scope.tally).took_effect = true;
                return Ok(value);
            }
            Err(error) => error,
        };
        if let Some(changes) = &mut lock(&ctx.scope.tally).changes {
            changes.truncate(earlier_changes);
        }
        // Noted here, since middleware can put another error in the place of this one.
        match error.kind() {
            ToolErrorKind::Timeout if must_not_repeat => lock(&ctx.scope.tally).timed_out = true,
            ToolErrorKind::Panic => lock(&ctx.scope.tally).took_effect = true,
            _ => {}
        }
        if retry == tool.max_retries || !may_retry(tool, &call, &error) {
            return Err(error);
        }
        let waits = waits.get_or_insert_with(|| {
            let growing = ExponentialBuilder::new().with_min_delay(tool.backoff.min(MAX_BACKOFF));
            growing.with_max_delay(MAX_BACKOFF).with_jitter().without_max_times().build()
        });
        let backoff = waits.next().unwrap_or(MAX_BACKOFF);
        let wait = async {
            tokio::time::sleep(backoff).await;
            if tool.sequential {
                ctx.scope.run.threads.all_ended().await;
            }
        };
        if Box::pin(ctx.cancel.run_until_cancelled(wait)).await.is_none() {
            return Err(error);
        }
        retry += 1;
    }
}

fn may_retry(tool: &Definition, call: &Call, error: &ToolError) -> bool {
    // The retry of an agent goes on with its run, so it is no second execution.
    let repeats_nothing = tool.idempotent || tool.is_agent();
    match error.kind() {
        // The tool itself says that it failed, and that trying again may help.
        ToolErrorKind::Failed => true,
        // It may have taken effect: an approval or a business key allows only one such execution,
        // and a thread may even be at it still.
        ToolErrorKind::Timeout => {
            repeats_nothing || !(call.reviewed || tool.blocking || tool.once.is_some())
        }
        _ => false,
    }
}

async fn attempt(
    tool: &Definition,
    ctx: &Context,
    call: Call,
    retry: u32,
) -> Result<AnyValue, ToolError> {
    let Some(function) = &tool.function else {
        return Err(ToolError::feedback("This tool is external, and cannot be executed here."));
    };
    lock(&ctx.scope.tally).attempts += 1;
    let mut ctx = ctx.clone();
    ctx.retry = retry;
    ctx.cancel = ctx.cancel.child_token();
    // Tells threads and spawned tasks when this future is dropped.
    let cancel_if_dropped = ctx.cancel.clone().drop_guard();
    let result = match tool.timeout.or(ctx.scope.run.tool_timeout) {
        None => function.ask(&ctx, call).await,
        Some(limit) => Box::pin(run_within(limit, tool, function, ctx, call)).await,
    };
    cancel_if_dropped.disarm();
    result
}

async fn run_within(
    limit: Duration,
    tool: &Definition,
    function: &Hook<Call, AnyValue>,
    mut ctx: Context,
    call: Call,
) -> Result<AnyValue, ToolError> {
    let stopwatch = Stopwatch::start(ctx.stopwatch.take());
    ctx.stopwatch = Some(stopwatch.clone());
    // A function that uses up its task's turn each time must not keep the timer from firing.
    let is_due = pin!(tokio::task::unconstrained(stopwatch.reaches(limit)));
    let running = pin!(function.ask(&ctx, call));
    let unfinished = match select(running, is_due).await {
        Either::Left((result, _)) => return result,
        Either::Right(((), unfinished)) => unfinished,
    };
    ctx.cancel.cancel();
    // An agent is not dropped: its run ends in order, so that a retry can resume it.
    if tool.is_agent() {
        match unfinished.await {
            Err(error) if error.kind() == ToolErrorKind::Timeout => {}
            ended_by_itself => return ended_by_itself,
        }
    }
    let message = format!("The tool timed out after {limit:?}. It may have taken effect.");
    Err(ToolError::of_kind(ToolErrorKind::Timeout, message))
}
