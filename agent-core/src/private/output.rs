//! Chooses how a tool's success reaches the model.

use std::any::Any;
use std::borrow::Cow;
use std::sync::Arc;

use schemars::JsonSchema;
use serde::Serialize;

use super::Probe;
use crate::message::{BinaryContent, Content, Json, MediaUrl, UploadedFile};
use crate::schema::result_document;
use crate::tool::{Tool, ToolError, ToolOutput, unbox};

pub trait ChooseRoute {
    type Route;

    fn route(&self) -> Self::Route;
}

macro_rules! routes {
    ($([$($generics:tt)*] $probe:ty => $route:ident;)*) => {$(
        impl<$($generics)*> ChooseRoute for $probe {
            type Route = $route;

            fn route(&self) -> $route {
                $route
            }
        }
    )*};
}

routes! {
    [T, E] &&&&Probe<Result<T, E>> => HiddenError;
    [T, E] &&&&Probe<Option<Result<T, E>>> => HiddenError;
    [T, E] &&&&Probe<Box<Result<T, E>>> => HiddenError;
    [T: Into<ToolOutput>] &&&Probe<T> => Direct;
    [T: Serialize + JsonSchema] &&Probe<T> => DescribedJson;
    [T: Serialize] &Probe<T> => PlainJson;
    [T] Probe<T> => Nowhere;
}

pub struct Direct;

impl Direct {
    pub fn finish<D, A, R: Into<ToolOutput> + 'static>(self, tool: Tool<D, A, R>) -> Tool<D, A, R> {
        tool.edit(|definition| definition.convert = |value| Ok(unbox::<R>(value).into()))
    }
}

pub struct PlainJson;

impl PlainJson {
    pub fn finish<D, A, R: Serialize + 'static>(self, tool: Tool<D, A, R>) -> Tool<D, A, R> {
        tool.edit(|definition| definition.convert = |value| ToolOutput::from_any(unbox::<R>(value)))
    }
}

pub struct DescribedJson;

impl DescribedJson {
    pub fn finish<D, A, R: Serialize + JsonSchema + 'static>(
        self,
        tool: Tool<D, A, R>,
    ) -> Tool<D, A, R> {
        let describe = Arc::new(result_document::<R>);
        PlainJson.finish(tool).edit(|definition| definition.output_schema = Some(describe))
    }
}

pub struct HiddenError;

/// Never implemented; it carries a message.
#[diagnostic::on_unimplemented(
    message = "an `Err` inside `{Self}` would reach the model as a success",
    label = "a `Result` is wrapped too deeply here",
    note = "return one `Result` on the outside: `?` and `transpose()` get it there"
)]
pub trait Unwrapped {}

impl HiddenError {
    pub fn finish<D, A, R: Unwrapped>(self, tool: Tool<D, A, R>) -> Tool<D, A, R> {
        tool
    }
}

pub struct Nowhere;

/// Never implemented; it carries a message.
#[diagnostic::on_unimplemented(
    message = "a tool cannot return `{Self}`",
    label = "this cannot be sent to a model",
    note = "put `#[tool_result]` on it or derive `Serialize`, or return text, `BinaryContent` or `ToolOutput`"
)]
pub trait Sendable {}

impl Nowhere {
    pub fn finish<D, A, R: Sendable>(self, tool: Tool<D, A, R>) -> Tool<D, A, R> {
        tool
    }
}

impl ToolOutput {
    /// As `from_any`, for a value that is still needed.
    pub(super) fn from_any_ref<T: Serialize + Any>(value: &T) -> Result<Self, ToolError> {
        macro_rules! direct {
            ($($source:ty),*) => {$(
                if let Some(found) = (value as &dyn Any).downcast_ref::<$source>() {
                    return Ok(<$source>::clone(found).into());
                }
            )*};
        }
        direct!(Self, String, &'static str, Cow<'static, str>, Json, Content, Vec<Content>);
        direct!(BinaryContent, UploadedFile, MediaUrl);
        Self::json(value)
    }
}
