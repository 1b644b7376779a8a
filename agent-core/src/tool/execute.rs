//! Executing a call that has passed its gates: middleware, attempts and conversion.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use backon::{BackoffBuilder as _, ExponentialBuilder};

use super::{
    AnyValue, Approval, Call, Context, Definition, Policy, ToolError, ToolErrorKind, ToolOutput,
    gate, guard, lock,
};

const MAX_BACKOFF: Duration = Duration::from_secs(30);

/// The rest of a call, for middleware to run or leave alone.
pub struct Next {
    tool: Arc<Definition>,
    policy: Policy,
    ctx: Context,
    /// The call as this middleware was given it.
    checked: Call,
    layers_left: usize,
}

impl Next {
    /// Runs the inner middleware and the tool, with its retries.
    ///
    /// Changed arguments pass the schema, the validators and the approval rules again. If a rule
    /// would ask about them the call fails, because nobody has approved those arguments.
    ///
    /// # Errors
    /// If the changed arguments are refused, or the tool fails.
    pub async fn run(self, call: Call) -> Result<ToolOutput, ToolError> {
        let Self { tool, policy, ctx, checked, layers_left } = self;
        let changed = call.arguments != checked.arguments;
        let call = Call { arguments: call.arguments, ..checked };
        if changed {
            tool.check_arguments(call.arguments())?;
            let verdict = gate(&tool, &policy, &ctx, &call).await?;
            if let Approval::Ask { .. } | Approval::Deny { .. } = verdict {
                return Err(ToolError::feedback(
                    "The call did not run: middleware changed its arguments to ones that are not \
                     approved.",
                ));
            }
        }
        run_layers(&tool, &policy, &ctx, call, layers_left).await
    }
}

impl fmt::Debug for Next {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Next").field("tool", &self.tool.spec.name()).finish_non_exhaustive()
    }
}

/// Executes a call whose result goes to the model.
pub(crate) async fn execute(
    tool: &Arc<Definition>,
    policy: &Policy,
    ctx: &Context,
    call: Call,
) -> Result<ToolOutput, ToolError> {
    run_layers(tool, policy, ctx, call, tool.middleware.len()).await
}

async fn run_layers(
    tool: &Arc<Definition>,
    policy: &Policy,
    ctx: &Context,
    call: Call,
    layers: usize,
) -> Result<ToolOutput, ToolError> {
    let Some(layers_left) = layers.checked_sub(1) else {
        let value = run_function(tool, ctx, call).await?;
        return guard(convert(tool, ctx, value)).await;
    };
    let next = Next {
        tool: tool.clone(),
        policy: policy.clone(),
        ctx: ctx.clone(),
        checked: call.clone(),
        layers_left,
    };
    tool.middleware[layers_left].ask(ctx, (call, next)).await
}

async fn convert(
    tool: &Definition,
    ctx: &Context,
    value: AnyValue,
) -> Result<ToolOutput, ToolError> {
    let Some(to_model) = &tool.to_model else { return (tool.convert)(value) };
    let (value, shown) = to_model.ask(ctx, value).await?;
    Ok((tool.convert)(value)?.shown_as(shown))
}

/// Runs the tool's function until it succeeds or its retries are used up.
pub(crate) async fn run_function(
    tool: &Definition,
    ctx: &Context,
    call: Call,
) -> Result<AnyValue, ToolError> {
    let mut waits = None;
    let mut retry = 0;
    loop {
        let error = match attempt(tool, ctx, call.clone(), retry).await {
            Ok(value) => return Ok(value),
            Err(error) => error,
        };
        let retryable = match error.kind() {
            ToolErrorKind::Failed => true,
            ToolErrorKind::Timeout => !tool.blocking || tool.idempotent,
            _ => false,
        };
        if !retryable || retry == tool.max_retries {
            return Err(error);
        }
        let waits = waits.get_or_insert_with(|| {
            let growing = ExponentialBuilder::new().with_min_delay(tool.backoff.min(MAX_BACKOFF));
            growing.with_max_delay(MAX_BACKOFF).with_jitter().without_max_times().build()
        });
        let wait = tokio::time::sleep(waits.next().unwrap_or(MAX_BACKOFF));
        if Box::pin(ctx.cancel.run_until_cancelled(wait)).await.is_none() {
            return Err(error);
        }
        retry += 1;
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
    // Tells threads and spawned tasks when this future is dropped or times out.
    let cancel_if_unfinished = ctx.cancel.clone().drop_guard();
    let running = function.ask(&ctx, call);
    let result = match tool.timeout {
        None => running.await,
        Some(limit) => Box::pin(tokio::time::timeout(limit, running)).await.map_err(|_| {
            let message = format!("The tool timed out after {limit:?}. It may have taken effect.");
            ToolError::of_kind(ToolErrorKind::Timeout, message)
        })?,
    };
    cancel_if_unfinished.disarm();
    result
}
