//! Users' closures, sync or async, behind one type that contains their panics.

use std::future::{Ready, ready};
use std::marker::PhantomData;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use futures_util::FutureExt as _;
use futures_util::future::{BoxFuture, Either};

use super::{Approval, Context, OnceKey, RunContext, ToolError};

pub(crate) type Answer<'a, T> =
    Either<Ready<Result<T, ToolError>>, BoxFuture<'a, Result<T, ToolError>>>;

/// What a hook that answers with a `T` may return: a `T`, a `Result` of one, or a future of
/// either. `Marker` tells these apart and is always inferred. A `bool` may stand for an
/// [`Approval`], and a `&str` for a `String`.
///
/// Closures take the context by value, so that an async one can keep it. One that captures
/// something is written `move |ctx| { let it = it.clone(); async move { .. } }`.
///
/// ```
/// # use agent_core::prelude::*;
/// # struct User { is_staff: bool }
/// # impl User { async fn has_paid(&self) -> anyhow::Result<bool> { Ok(true) } }
/// # let reports = FunctionToolset::<User>::new();
/// let reports = reports
///     .filtered(|ctx| ctx.deps().is_staff)
///     .filtered(async |ctx| ctx.deps().has_paid().await);
/// ```
#[diagnostic::on_unimplemented(
    message = "this hook must answer with `{T}`, not `{Self}`",
    note = "return `{T}`, a `Result` of it, or a future of either that is `Send`"
)]
pub trait HookResult<T, Marker>: sealed::Sealed<T, Marker> + Send {
    #[doc(hidden)]
    fn into_answer<'a>(self) -> Answer<'a, T>
    where
        Self: 'a;
}

mod sealed {
    #![allow(missing_debug_implementations, unreachable_pub)]

    pub trait Sealed<T, Marker> {}

    pub trait Value<T> {
        fn into_value(self) -> T;
    }

    pub enum Plain {}
    pub enum Fallible {}
    pub struct Later<Marker>(super::PhantomData<Marker>);
}

use sealed::{Fallible, Later, Plain, Sealed, Value};

impl<T> Value<T> for T {
    fn into_value(self) -> T {
        self
    }
}

impl Value<Approval> for bool {
    fn into_value(self) -> Approval {
        if self { Approval::ask() } else { Approval::NotApplicable }
    }
}

impl Value<String> for &str {
    fn into_value(self) -> String {
        self.to_owned()
    }
}

impl<K: std::fmt::Display> Value<OnceKey> for K {
    fn into_value(self) -> OnceKey {
        OnceKey(self.to_string())
    }
}

impl<T, V: Value<T> + Send> Sealed<T, Plain> for V {}
impl<T, V: Value<T> + Send, E> Sealed<T, Fallible> for Result<V, E> {}
impl<T, M, F: Future<Output: HookResult<T, M>>> Sealed<T, Later<M>> for F {}

#[diagnostic::do_not_recommend]
impl<T, V: Value<T> + Send> HookResult<T, Plain> for V {
    fn into_answer<'a>(self) -> Answer<'a, T>
    where
        Self: 'a,
    {
        Either::Left(ready(Ok(self.into_value())))
    }
}

#[diagnostic::do_not_recommend]
impl<T, V: Value<T> + Send, E: Into<ToolError> + Send> HookResult<T, Fallible> for Result<V, E> {
    fn into_answer<'a>(self) -> Answer<'a, T>
    where
        Self: 'a,
    {
        Either::Left(ready(self.map(V::into_value).map_err(Into::into)))
    }
}

#[diagnostic::do_not_recommend]
impl<T: Send + 'static, M: 'static, F> HookResult<T, Later<M>> for F
where
    F: Future<Output: HookResult<T, M>> + Send,
{
    fn into_answer<'a>(self) -> Answer<'a, T>
    where
        Self: 'a,
    {
        Either::Right(Box::pin(async move { self.await.into_answer().await }))
    }
}

/// A user's function of the context and an `I`.
pub(crate) struct Hook<I, T>(Arc<dyn Fn(Context, I) -> Answer<'static, T> + Send + Sync>);

impl<I: 'static, T: 'static> Hook<I, T> {
    pub(crate) fn new<D, R, M>(hook: impl Fn(RunContext<D>, I) -> R + Send + Sync + 'static) -> Self
    where
        R: HookResult<T, M> + 'static,
    {
        Self::raw(move |ctx, input| hook(ctx.cast(), input).into_answer())
    }

    pub(crate) fn raw(
        hook: impl Fn(Context, I) -> Answer<'static, T> + Send + Sync + 'static,
    ) -> Self {
        Self(Arc::new(hook))
    }

    /// Runs the hook. A panic becomes an error.
    pub(crate) async fn ask(&self, ctx: &Context, input: I) -> Result<T, ToolError> {
        guard(async { (self.0)(ctx.clone(), input).await }).await
    }

    /// A hook that passes this one's answer through `then`.
    pub(crate) fn and_then<U: 'static>(
        self,
        then: impl Fn(T) -> Result<U, ToolError> + Clone + Send + Sync + 'static,
    ) -> Hook<I, U> {
        Hook::raw(move |ctx, input| match (self.0)(ctx, input) {
            Either::Left(now) => Either::Left(ready(now.into_inner().and_then(&then))),
            Either::Right(later) => {
                let then = then.clone();
                Either::Right(later.map(|answer| answer.and_then(then)).boxed())
            }
        })
    }

    pub(crate) fn map<U: 'static>(
        self,
        map: impl Fn(T) -> U + Clone + Send + Sync + 'static,
    ) -> Hook<I, U> {
        self.and_then(move |answer| Ok(map(answer)))
    }

    /// Makes the hook see the context that `map` makes of the one that it is given.
    pub(crate) fn map_context(&mut self, map: &Arc<dyn Fn(Context) -> Context + Send + Sync>) {
        let (hook, map) = (self.0.clone(), map.clone());
        *self = Self::raw(move |ctx, input| hook(map(ctx), input));
    }
}

impl<I: 'static> Hook<I, ()> {
    /// Runs an observer, which can neither fail a run nor hold up its cancellation.
    pub(crate) async fn notify(&self, ctx: &Context, input: I) {
        let asked = std::pin::pin!(self.ask(ctx, input));
        let cancelled = std::pin::pin!(ctx.cancel.cancelled());
        if let Either::Left((Err(error), _)) = futures_util::future::select(asked, cancelled).await
        {
            tracing::warn!(run_id = ctx.run_id(), %error, "a callback failed; the run goes on");
        }
    }
}

impl<I, T> Clone for Hook<I, T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

/// Turns a panic in `work` into an error.
pub(crate) fn guard<T>(
    work: impl Future<Output = Result<T, ToolError>>,
) -> impl Future<Output = Result<T, ToolError>> {
    AssertUnwindSafe(work)
        .catch_unwind()
        .map(|ended| ended.unwrap_or_else(|payload| Err(ToolError::panicked(&*payload))))
}
