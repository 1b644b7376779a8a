//! One effect on its way through an activity.

use std::time::Duration;

use agent_core::run::{Effect, EffectKind};
use temporalio_common::RetryPolicy;
use temporalio_common::error::IncomingError;
use temporalio_sdk::{
    ActivityCancellationType, ActivityExecutionError, ActivityOptions, WorkflowCancellationToken,
};

use super::Context;
use super::clock::{FOR_EVER, sleep};
use crate::stored::{Json, Performed, WORKER_DROPPED};
use crate::worker::Activities;

/// How often work is tried that does no harm when repeated.
pub(super) const ATTEMPTS: u32 = 5;

pub(super) enum Landing {
    Performed(Performed),
    /// Its worker was not heard from again.
    Lost,
    /// It was performed, but its report could not be sent.
    Undelivered(String),
}

/// Temporal never retries an effect. The providers and the tools have retries of their own, and
/// the machine says what may be repeated after a loss.
pub(super) async fn fly(
    ctx: Context,
    number: u32,
    effect: Effect,
    heartbeat_timeout: Duration,
    stop: WorkflowCancellationToken,
) -> Landing {
    let (kind, tool) = (effect.kind(), effect.call().map(|call| call.name().to_owned()));
    drop(effect);
    let mut attempt = 1;
    loop {
        let options = ActivityOptions::with_start_to_close_timeout(FOR_EVER)
            .heartbeat_timeout(heartbeat_timeout)
            .retry_policy(RetryPolicy::builder().maximum_attempts(1).build())
            .cancellation_type(ActivityCancellationType::WaitCancellationCompleted)
            .cancellation_token(stop.clone())
            .maybe_summary(tool.clone())
            .build();
        let ended = match kind {
            EffectKind::Request => ctx.execute_activity(Activities::request, number, options).await,
            EffectKind::Execute => ctx.execute_activity(Activities::execute, number, options).await,
            _ => ctx.execute_activity(Activities::hooks, number, options).await,
        };
        let why = match ended {
            Ok(Json(Performed::NotBegun(why))) if attempt < ATTEMPTS => why,
            Ok(Json(performed)) => return Landing::Performed(performed),
            // Only a later release writes what this one cannot read. Failing the task, and not the
            // run, leaves it to a worker of that release.
            Err(ActivityExecutionError::Serialization(error)) => {
                ctx.force_task_fail(error);
                return std::future::pending().await;
            }
            Err(error) if is_loss(&error) => return Landing::Lost,
            Err(error) => return Landing::Undelivered(cause(&error)),
        };
        sleep(&ctx, Duration::from_secs(1 << (attempt - 1)), stop.clone()).await;
        if stop.is_cancelled() {
            return Landing::Performed(Performed::NotBegun(why));
        }
        attempt += 1;
    }
}

/// No two effects in flight have the same description.
pub(super) fn describe(effect: &Effect) -> String {
    let call = effect.call().map(|call| format!("the call `{}` of `{}`", call.id(), call.name()));
    let call = call.unwrap_or_else(|| "the text answer".into());
    match effect.kind() {
        EffectKind::Request => "the model request".into(),
        EffectKind::Execute => call,
        EffectKind::Check => format!("the check of {call}"),
        EffectKind::Review => "the review of the step".into(),
        _ => "the check of the unfinished calls".into(),
    }
}

/// An activity that is cancelled while it runs still reports, so one that does not is lost too.
fn is_loss(error: &ActivityExecutionError) -> bool {
    match (error, error.cause()) {
        (ActivityExecutionError::Cancelled(_), _) | (_, Some(IncomingError::Timeout(_))) => true,
        (_, Some(IncomingError::Application(cause))) => cause.type_name() == Some(WORKER_DROPPED),
        _ => false,
    }
}

/// For the activities around the effects. They run even in a cancelled run.
pub(super) fn harmless(heartbeat_timeout: Duration) -> ActivityOptions {
    ActivityOptions::with_start_to_close_timeout(Duration::from_secs(600))
        .heartbeat_timeout(heartbeat_timeout)
        .retry_policy(RetryPolicy::builder().maximum_attempts(ATTEMPTS).build())
        .cancellation_token(WorkflowCancellationToken::new())
        .build()
}

pub(super) fn cause(error: &ActivityExecutionError) -> String {
    error.cause().map_or_else(|| error.to_string(), |cause| cause.failure().message.clone())
}
