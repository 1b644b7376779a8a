//! Finds the success in what a function returns: a value, a `Result`, a stream, or a mix of them.

use std::future::{Ready, ready};
use std::pin::pin;

use futures_util::future::BoxFuture;
use futures_util::{Stream, StreamExt as _};
use serde::Serialize;

use super::Probe;
use crate::tool::{RunContext, ToolError, ToolOutput};

/// One way to wrap a success. Its number is the sum of the constants of [`NoShape`].
pub struct Shape<const N: u8>;

type Plain = Shape<0>;
type Fallible = Shape<1>;
type TwiceFallible = Shape<2>;
type Items = Shape<4>;
type FallibleItems = Shape<5>;
type OpenedItems = Shape<9>;
type OpenedFallibleItems = Shape<10>;

pub trait NoShape {
    const RESULT: u8 = 0;
    const INNER_RESULT: u8 = 0;
    const STREAM: u8 = 0;
    const RESULT_ITEM: u8 = 0;
    const INNER_STREAM: u8 = 0;
    const INNER_RESULT_ITEM: u8 = 0;
}

impl<T> NoShape for Probe<T> {}

pub trait ChooseShape {
    type Shape;

    fn shape(&self) -> Self::Shape;
}

/// The type of the success in a `V`.
pub trait Success<V> {
    type Output;
}

macro_rules! shapes {
    ($(
        $shape:ty: $probe:ty, [$($generics:tt)*] $value:ty => $output:ty $(, $flag:ident = $n:literal)?;
    )*) => {$(
        impl<$($generics)*> ChooseShape for $probe {
            type Shape = $shape;

            fn shape(&self) -> $shape {
                Shape
            }
        }

        impl<$($generics)*> Success<$value> for $shape {
            type Output = $output;
        }

        impl<$($generics)*> Probe<$value> {
            $(pub const $flag: u8 = $n;)?
        }
    )*};
}

shapes! {
    OpenedFallibleItems: &&&&&&Probe<Result<S, E>>,
        [S: Stream<Item = Result<T, F>>, T, E, F] Result<S, E> => T, INNER_RESULT_ITEM = 1;
    OpenedItems: &&&&&Probe<Result<S, E>>, [S: Stream, E] Result<S, E> => S::Item, INNER_STREAM = 8;
    TwiceFallible: &&&&Probe<Result<Result<T, F>, E>>,
        [T, E, F] Result<Result<T, F>, E> => T, INNER_RESULT = 1;
    Fallible: &&&Probe<Result<T, E>>, [T, E] Result<T, E> => T, RESULT = 1;
    FallibleItems: &&Probe<S>, [S: Stream<Item = Result<T, E>>, T, E] S => T, RESULT_ITEM = 1;
    Items: &Probe<S>, [S: Stream] S => S::Item, STREAM = 4;
    Plain: Probe<T>, [T] T => T;
}

#[diagnostic::on_unimplemented(
    message = "a tool cannot fail with `{Self}`",
    label = "its error does not convert into `ToolError`",
    note = "use `ToolError`, `anyhow::Error`, `String`, or any type that is \
            `std::error::Error + Send + Sync + 'static`",
    note = "for a type of your own, derive `thiserror::Error`, and add `#[tool_error]` to choose what \
            is retried and what the model reads"
)]
pub trait Failure {
    fn into_error(self) -> ToolError;
}

#[diagnostic::do_not_recommend]
impl<E: Into<ToolError>> Failure for E {
    fn into_error(self) -> ToolError {
        self.into()
    }
}

#[diagnostic::on_unimplemented(
    message = "a `#[tool_error]` must be an error, and `{Self}` is none",
    note = "add `#[derive(Debug, thiserror::Error)]` below the attribute, with `#[error(\"…\")]` on each variant"
)]
pub trait OwnError: Sized {
    fn find<'a>(error: &'a (dyn std::error::Error + 'static)) -> Option<&'a Self>;
}

#[diagnostic::do_not_recommend]
impl<E: std::error::Error + 'static> OwnError for E {
    fn find<'a>(error: &'a (dyn std::error::Error + 'static)) -> Option<&'a Self> {
        // `?` puts a boxed error in a box of its own, and that gives its source, not itself.
        error.downcast_ref().or_else(|| Some(&**error.downcast_ref::<Box<Self>>()?))
    }
}

pub fn as_marked<'a, E: OwnError>(error: &'a (dyn std::error::Error + 'static)) -> Option<&'a E> {
    E::find(error)
}

#[diagnostic::on_unimplemented(
    message = "a tool cannot stream `{Self}`",
    note = "the items of a tool's stream must be `Serialize + Send + 'static`, or `Result`s of that"
)]
pub trait Item: Send + 'static {
    fn preview(&self) -> Result<ToolOutput, ToolError>;
}

#[diagnostic::do_not_recommend]
impl<T: Serialize + Send + 'static> Item for T {
    fn preview(&self) -> Result<ToolOutput, ToolError> {
        ToolOutput::from_any_ref(self)
    }
}

type Now<T> = Ready<Result<T, ToolError>>;
type Later<'a, T> = BoxFuture<'a, Result<T, ToolError>>;

impl Plain {
    pub fn settle<D, T>(self, _: &RunContext<D>, value: T) -> Now<T> {
        ready(Ok(value))
    }
}

impl Fallible {
    pub fn settle<D, T, E: Failure>(self, _: &RunContext<D>, value: Result<T, E>) -> Now<T> {
        ready(value.map_err(E::into_error))
    }
}

impl TwiceFallible {
    pub fn settle<D, T, E: Failure, F: Failure>(
        self,
        _: &RunContext<D>,
        value: Result<Result<T, F>, E>,
    ) -> Now<T> {
        ready(value.map_err(E::into_error).and_then(|inner| inner.map_err(F::into_error)))
    }
}

impl Items {
    pub fn settle<'a, D, T: Item>(
        self,
        ctx: &'a RunContext<D>,
        items: impl Stream<Item = T> + Send + 'a,
    ) -> Later<'a, T> {
        Box::pin(drain(ctx, Ok(items.map(Ok))))
    }
}

impl FallibleItems {
    pub fn settle<'a, D, T: Item, E: Failure + 'a>(
        self,
        ctx: &'a RunContext<D>,
        items: impl Stream<Item = Result<T, E>> + Send + 'a,
    ) -> Later<'a, T> {
        Box::pin(drain(ctx, Ok(items.map(|item| item.map_err(E::into_error)))))
    }
}

impl OpenedItems {
    pub fn settle<'a, D, T: Item, E: Failure>(
        self,
        ctx: &'a RunContext<D>,
        opened: Result<impl Stream<Item = T> + Send + 'a, E>,
    ) -> Later<'a, T> {
        Box::pin(drain(ctx, opened.map(|items| items.map(Ok)).map_err(E::into_error)))
    }
}

impl OpenedFallibleItems {
    pub fn settle<'a, D, T: Item, E: Failure, F: Failure + 'a>(
        self,
        ctx: &'a RunContext<D>,
        opened: Result<impl Stream<Item = Result<T, F>> + Send + 'a, E>,
    ) -> Later<'a, T> {
        match opened {
            Ok(items) => FallibleItems {}.settle(ctx, items),
            Err(error) => Box::pin(ready(Err(error.into_error()))),
        }
    }
}

/// Reports each item as it comes, when nobody can know yet that it is the last, and gives the last.
async fn drain<D, T: Item>(
    ctx: &RunContext<D>,
    items: Result<impl Stream<Item = Result<T, ToolError>>, ToolError>,
) -> Result<T, ToolError> {
    let mut items = pin!(items?);
    let mut last = None;
    while let Some(item) = items.next().await {
        let item = last.insert(item?);
        if ctx.scope.run.progress.is_some()
            && let Ok(preview) = item.preview()
        {
            ctx.preliminary(preview).await;
        }
        // A stream that is always ready must not shut out time-outs and other calls.
        tokio::task::coop::consume_budget().await;
    }
    last.ok_or_else(|| ToolError::new("The tool ended without a result."))
}
