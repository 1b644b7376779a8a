//! Calls the functions that attributes name: sync or async, with or without the context.
//!
//! Each option has a trait of its own, so that a wrong signature is told the right one.

use std::future::ready;

use futures_util::future::{BoxFuture, Either};

use super::shape::Failure;
use crate::tool::{
    Answer, Approval, HookResult, OnceKey, Prepared, RunContext, Tool, ToolError, ToolOutput,
};

pub enum WithContext {}
pub enum WithoutContext {}

macro_rules! hooks {
    ($($function:ident, $hook:ident($($input:ident: $kind:ident)?) -> $answer:ty, $message:literal, $signature:literal;)*) => {$(
        #[diagnostic::on_unimplemented(
            message = $message,
            label = "wrong signature",
            note = $signature,
            note = "it may be `async` (and `Send`), return a `Result`, and leave out the context",
            note = "a `#[plain_tool]` fits any deps, so a hook that reads them needs `#[tool]`"
        )]
        pub trait $hook<'a, D, $($kind: ?Sized,)? Marker> {
            fn ask(self, ctx: &'a RunContext<D> $(, $input: &'a $kind)?) -> Answer<'a, $answer>;
        }

        #[diagnostic::do_not_recommend]
        impl<'a, D: 'a, $($kind: ?Sized + 'a,)? F, R, M> $hook<'a, D, $($kind,)? (WithContext, M)> for F
        where
            F: FnOnce(&'a RunContext<D> $(, &'a $kind)?) -> R,
            R: HookResult<$answer, M> + 'a,
        {
            fn ask(self, ctx: &'a RunContext<D> $(, $input: &'a $kind)?) -> Answer<'a, $answer> {
                self(ctx $(, $input)?).into_answer()
            }
        }

        #[diagnostic::do_not_recommend]
        impl<'a, D, $($kind: ?Sized + 'a,)? F, R, M> $hook<'a, D, $($kind,)? (WithoutContext, M)> for F
        where
            F: FnOnce($(&'a $kind)?) -> R,
            R: HookResult<$answer, M> + 'a,
        {
            fn ask(self, _: &'a RunContext<D> $(, $input: &'a $kind)?) -> Answer<'a, $answer> {
                self($($input)?).into_answer()
            }
        }

        // The hook comes last, so that its types are checked against the tool's, not the reverse.
        pub fn $function<'a, D, $($kind: ?Sized,)? M>(
            ctx: &'a RunContext<D>,
            $($input: &'a $kind,)?
            hook: impl $hook<'a, D, $($kind,)? M>,
        ) -> Answer<'a, $answer> {
            hook.ask(ctx $(, $input)?)
        }
    )*};
}

hooks! {
    validator, Validator(args: A) -> (),
        "this function cannot be the tool's `validator`",
        "write `fn(ctx: &RunContext<Deps>, args: &Args<the_tool>) -> Result<(), ToolError>`";
    approval, ApprovalRule(args: A) -> Approval,
        "this function cannot be the tool's `approval` rule",
        "write `fn(ctx: &RunContext<Deps>, args: &Args<the_tool>) -> bool`, or `-> Approval`";
    once, Once(args: A) -> OnceKey,
        "this function cannot give the tool's `once` key",
        "write `fn(ctx: &RunContext<Deps>, args: &Args<the_tool>) -> String`, or return any type that is `Display`";
    prepare, Prepare(spec: S) -> Prepared,
        "this function cannot be the tool's `prepare` hook",
        "write `fn(ctx: &RunContext<Deps>, spec: &ToolSpec) -> Prepared`";
    enabled, Enabled() -> bool,
        "this function cannot be the tool's `enabled` hook",
        "write `fn(ctx: &RunContext<Deps>) -> bool`";
    on_input_start, OnInputStart() -> (),
        "this function cannot be the tool's `on_input_start` hook",
        "write `fn(ctx: &RunContext<Deps>)`";
    on_input_delta, OnInputDelta(delta: S) -> (),
        "this function cannot be the tool's `on_input_delta` hook",
        "write `fn(ctx: &RunContext<Deps>, delta: &str)`";
    on_input_available, OnInputAvailable(args: A) -> (),
        "this function cannot be the tool's `on_input_available` hook",
        "write `fn(ctx: &RunContext<Deps>, args: &Args<the_tool>)`";
}

/// What `to_model` may return.
pub trait Shown<Marker> {
    fn show<'a>(self) -> Answer<'a, ToolOutput>
    where
        Self: 'a;
}

pub enum Plain {}
pub enum Fallible {}

impl<S: Into<ToolOutput>> Shown<Plain> for S {
    fn show<'a>(self) -> Answer<'a, ToolOutput>
    where
        Self: 'a,
    {
        Either::Left(ready(Ok(self.into())))
    }
}

impl<S: Into<ToolOutput>, E: Failure> Shown<Fallible> for Result<S, E> {
    fn show<'a>(self) -> Answer<'a, ToolOutput>
    where
        Self: 'a,
    {
        Either::Left(ready(self.map(S::into).map_err(E::into_error)))
    }
}

impl<M, F: Future<Output: Shown<M>> + Send> Shown<(M,)> for F {
    fn show<'a>(self) -> Answer<'a, ToolOutput>
    where
        Self: 'a,
    {
        let shown: BoxFuture<'a, _> = Box::pin(async move {
            let shown = self.await.show();
            shown.await
        });
        Either::Right(shown)
    }
}

#[diagnostic::on_unimplemented(
    message = "this function cannot be the tool's `to_model` mapping",
    label = "wrong signature",
    note = "write `fn(result: &{R}) -> String`, or return anything else that is `Into<ToolOutput>`",
    note = "it may be `async` (and `Send`), and return a `Result`"
)]
pub trait ToModel<'a, R, Marker> {
    fn ask(self, result: &'a R) -> Answer<'a, ToolOutput>;
}

pub enum AsItIs {}
pub enum Dereferenced {}

#[diagnostic::do_not_recommend]
impl<'a, R: 'a, F: FnOnce(&'a R) -> S, S: Shown<M> + 'a, M> ToModel<'a, R, (AsItIs, M)> for F {
    fn ask(self, result: &'a R) -> Answer<'a, ToolOutput> {
        self(result).show()
    }
}

/// Lets the mapping of a `Vec<T>` take `&[T]`, and that of a `String` take `&str`.
#[diagnostic::do_not_recommend]
impl<'a, R, F, S, M> ToModel<'a, R, (Dereferenced, M)> for F
where
    R: std::ops::Deref + 'a,
    F: FnOnce(&'a R::Target) -> S,
    S: Shown<M> + 'a,
{
    fn ask(self, result: &'a R) -> Answer<'a, ToolOutput> {
        self(result).show()
    }
}

pub fn to_model<'a, R, M>(result: &'a R, hook: impl ToModel<'a, R, M>) -> Answer<'a, ToolOutput> {
    hook.ask(result)
}

pub fn show_later<D, A, R: Send + 'static, Fut>(
    tool: Tool<D, A, R>,
    show: impl Fn(R) -> Fut + Send + Sync + 'static,
) -> Tool<D, A, R>
where
    Fut: Future<Output = Result<(R, ToolOutput), ToolError>> + Send + 'static,
{
    tool.show_later(show)
}
