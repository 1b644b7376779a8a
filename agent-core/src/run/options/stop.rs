use std::fmt;
use std::marker::PhantomData;

use futures_util::FutureExt as _;
use futures_util::future::Either;

use super::{RunSoFar, StepContext};
use crate::message::ResultStatus;
use crate::model::ToolName;
use crate::tool::{ContextFn, Hook, HookResult};

/// When to end a run that has no output yet. It is checked after each step with tool results.
///
/// ```
/// use agent_core::run::Stop;
///
/// let stop: Stop = Stop::after_steps(8).or(Stop::on_call(["hand_over"]));
/// ```
#[must_use]
pub struct Stop<Deps = ()> {
    pub(crate) hook: Hook<RunSoFar, bool>,
    marker: PhantomData<fn(Deps)>,
}

impl<D> Stop<D> {
    fn from_hook(hook: Hook<RunSoFar, bool>) -> Self {
        Self { hook, marker: PhantomData }
    }

    /// Stops when `condition` holds.
    pub fn when<H, M>(condition: impl ContextFn<StepContext<D>, H>) -> Self
    where
        H: HookResult<bool, M> + 'static,
    {
        Self::from_hook(Hook::new(move |ctx, run| condition(StepContext { ctx, run })))
    }

    /// Stops once the run has `count` steps.
    pub fn after_steps(count: usize) -> Self {
        Self::when(move |ctx| ctx.steps().len() >= count)
    }

    /// Stops after a step in which a call of one of these tools succeeded.
    pub fn on_call(names: impl IntoIterator<Item: ToolName>) -> Self {
        let names: Vec<String> = names.into_iter().map(Into::into).collect();
        Self::when(move |ctx| {
            ctx.steps().last().into_iter().flat_map(|step| step.calls()).any(|call| {
                call.status() == Some(ResultStatus::Success)
                    && names.iter().any(|name| call.is_meant_by(name))
            })
        })
    }

    /// Never stops. The run's limits, such as `max_steps`, still hold.
    pub fn never() -> Self {
        Self::when(|_| false)
    }

    /// Stops when either condition holds.
    pub fn or(self, other: Self) -> Self {
        self.unless_settled(true, other)
    }

    /// Stops when both conditions hold.
    pub fn and(self, other: Self) -> Self {
        self.unless_settled(false, other)
    }

    /// Asks `other` unless this condition answers `settled`.
    fn unless_settled(self, settled: bool, other: Self) -> Self {
        Self::from_hook(Hook::raw(move |ctx, run: RunSoFar| {
            let (first, second) = (self.hook.clone(), other.hook.clone());
            let answer = async move {
                match first.ask(&ctx, run.clone()).await? == settled {
                    true => Ok(settled),
                    false => second.ask(&ctx, run).await,
                }
            };
            Either::Right(answer.boxed())
        }))
    }
}

impl<D> Clone for Stop<D> {
    fn clone(&self) -> Self {
        Self::from_hook(self.hook.clone())
    }
}

impl<D> fmt::Debug for Stop<D> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Stop").finish_non_exhaustive()
    }
}
