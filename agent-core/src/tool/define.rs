//! The ways to make a tool.

use std::any::TypeId;
use std::future::ready;
use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt as _;
use futures_util::future::Either;
use schemars::JsonSchema;
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::{
    AnyValue, BuildError, Call, Definition, Hints, Hook, HookFn, Origin, OutputTool, RunContext,
    Tool, ToolError, ToolOutput, unbox,
};
use crate::model::ToolSpec;
use crate::schema::{self, Schema, SchemaError};

impl Definition {
    /// An external tool. A schema that failed is kept as a flaw, for `build()` to report.
    pub(crate) fn new(name: &str, description: &str, schema: Result<Schema, SchemaError>) -> Self {
        let flaw = schema.as_ref().err().map(|error| {
            BuildError::new(format!("the schema of the tool `{name}` is not usable: {error}"))
        });
        let schema = schema.unwrap_or_else(|_| {
            Schema::from_value(json!({ "type": "object" })).expect("this schema is valid")
        });
        Self {
            spec: ToolSpec::new(name, description, schema),
            origin: Origin::new(name),
            flaw,
            unprepared_name: None,
            hints: Hints::new(),
            marks: Default::default(),
            output_schema: None,
            max_retries: 0,
            backoff: Duration::from_millis(100),
            timeout: None,
            sequential: false,
            idempotent: false,
            deferred: false,
            built_in: false,
            blocking: false,
            may_rename: false,
            decodes: |_, _| Ok(()),
            function: None,
            convert: |value| Ok(unbox(value)),
            to_model: None,
            prepare: Vec::new(),
            validators: Vec::new(),
            rules: Vec::new(),
            once: None,
            has_once_inside: false,
            middleware: Vec::new(),
            on_input_start: Vec::new(),
            on_input_delta: Vec::new(),
            on_input_available: Vec::new(),
            verify_inner_run: None,
        }
    }

    /// An external tool whose arguments are an `A`.
    pub(crate) fn typed<A: DeserializeOwned + JsonSchema + 'static>(
        name: &str,
        description: &str,
    ) -> Self {
        let mut definition = Self::new(name, description, Schema::of::<A>());
        definition.marks.sensitive_fields = schema::sensitive_fields::<A>();
        definition.decodes = |arguments, room| match schema::decode_in::<A>(arguments, room) {
            Ok(_) => Ok(()),
            Err(error) => Err(ToolError::invalid_arguments(error)),
        };
        definition
    }

    /// Not generic, so that it is compiled once and not for each tool.
    fn with_function(
        self,
        function: Hook<Call, AnyValue>,
        convert: fn(AnyValue) -> Result<ToolOutput, ToolError>,
    ) -> Arc<Self> {
        Arc::new(Self { function: Some(function), convert, ..self })
    }
}

fn function<D, A, R: Send + 'static, Fut>(
    function: impl Fn(RunContext<D>, A) -> Fut + Send + Sync + 'static,
) -> Hook<Call, AnyValue>
where
    A: DeserializeOwned + JsonSchema + 'static,
    Fut: Future<Output = Result<R, ToolError>> + Send + 'static,
{
    Hook::raw(move |ctx, call: Call| match call.decode() {
        Ok(args) => Either::Right(Box::pin(function(ctx.cast(), args).map(boxed::<R>))),
        Err(error) => Either::Left(ready(Err(error))),
    })
}

fn boxed<R: Send + 'static>(result: Result<R, ToolError>) -> Result<AnyValue, ToolError> {
    Ok(Box::new(result?))
}

impl<D, A, R, Role> Tool<D, A, R, Role>
where
    A: DeserializeOwned + JsonSchema + 'static,
    R: Send + 'static,
{
    /// A tool of either role. `convert` is given the `R` in a box (see `unbox`); it is never
    /// called for an output tool.
    pub(crate) fn from_parts<Fut>(
        name: &str,
        description: &str,
        run: impl Fn(RunContext<D>, A) -> Fut + Send + Sync + 'static,
        convert: fn(AnyValue) -> Result<ToolOutput, ToolError>,
    ) -> Self
    where
        Fut: Future<Output = Result<R, ToolError>> + Send + 'static,
    {
        let definition = Definition::typed::<A>(name, description);
        Self::from_definition(definition.with_function(function(run), convert))
    }
}

impl<D, A, R> Tool<D, A, R>
where
    A: DeserializeOwned + JsonSchema + 'static,
    R: Serialize + Send + 'static,
{
    /// A tool from a closure. Text and media that it returns reach the model as they are, and
    /// anything else as JSON.
    ///
    /// ```
    /// # use agent_core::prelude::*;
    /// #[derive(serde::Deserialize, schemars::JsonSchema)]
    /// struct Sum {
    ///     terms: Vec<i32>,
    /// }
    ///
    /// let sum = Tool::new("sum", "Add numbers up.", async |_: RunContext, args: Sum| {
    ///     Ok(args.terms.into_iter().map(i64::from).sum::<i64>())
    /// });
    /// ```
    pub fn new<Fut>(
        name: impl AsRef<str>,
        description: impl AsRef<str>,
        run: impl HookFn<RunContext<D>, A, Fut>,
    ) -> Self
    where
        Fut: Future<Output = Result<R, ToolError>> + Send + 'static,
    {
        Self::from_parts(name.as_ref(), description.as_ref(), run, convert::<R>)
    }
}

fn convert<R: Serialize + 'static>(value: AnyValue) -> Result<ToolOutput, ToolError> {
    ToolOutput::from_any(unbox::<R>(value))
}

impl<D, R: Serialize + Send + 'static> Tool<D, Value, R> {
    /// A tool from a JSON Schema that is known only at run time. The schema is enforced like any
    /// other; its formats are annotations, and its `$ref`s never read a file or the network.
    ///
    /// ```
    /// # use agent_core::prelude::*;
    /// let schema = serde_json::json!({
    ///     "type": "object",
    ///     "properties": { "city": { "type": "string" } },
    ///     "required": ["city"],
    /// });
    /// let weather = Tool::from_schema("weather", "Today's weather.", schema, async |_: RunContext, args| {
    ///     Ok(format!("Rain in {}", args["city"]))
    /// })?;
    /// # Ok::<_, agent_core::tool::BuildError>(())
    /// ```
    ///
    /// # Errors
    /// If the name or the schema is not valid.
    pub fn from_schema<Fut>(
        name: impl AsRef<str>,
        description: impl AsRef<str>,
        schema: Value,
        run: impl HookFn<RunContext<D>, Value, Fut>,
    ) -> Result<Self, BuildError>
    where
        Fut: Future<Output = Result<R, ToolError>> + Send + 'static,
    {
        let tool = Tool::<D>::external_from_schema(name, description, schema)?;
        Ok(tool.cast().edit(|definition| {
            definition.function = Some(function(run));
            definition.convert = convert::<R>;
        }))
    }
}

impl<D> Tool<D> {
    /// A tool that the caller executes, in a browser, a queue or another service. The run
    /// validates the arguments and then pauses until it is given the result.
    pub fn external<A: DeserializeOwned + JsonSchema + 'static>(
        name: impl AsRef<str>,
        description: impl AsRef<str>,
    ) -> Tool<D, A> {
        Tool::from_definition(Arc::new(Definition::typed::<A>(name.as_ref(), description.as_ref())))
    }

    /// An [external](Self::external) tool from a JSON Schema.
    ///
    /// # Errors
    /// If the name or the schema is not valid.
    pub fn external_from_schema(
        name: impl AsRef<str>,
        description: impl AsRef<str>,
        schema: Value,
    ) -> Result<Self, BuildError> {
        let schema = Schema::from_value(schema);
        let definition = Definition::new(name.as_ref(), description.as_ref(), schema);
        definition.check()?;
        Ok(Self::from_definition(Arc::new(definition)))
    }
}

impl<D, A, R: 'static> Tool<D, A, R> {
    /// Makes the tool's call end the run, with what its function returns as the output.
    pub fn into_output(self) -> OutputTool<D, A, R> {
        self.settle_result().cast()
    }

    /// Makes the function really return an `R`. That of an erased tool still returns the type
    /// that it was made with, although the tool says `ToolOutput`.
    pub(crate) fn settle_result(self) -> Self {
        if TypeId::of::<R>() != TypeId::of::<ToolOutput>() {
            return self;
        }
        self.edit(|tool| {
            let convert = std::mem::replace(&mut tool.convert, |value| Ok(unbox(value)));
            tool.to_model = None;
            tool.function = tool.function.take().map(|function| {
                function.and_then(move |value| Ok(Box::new(convert(value)?) as AnyValue))
            });
        })
    }
}

impl<D, T: DeserializeOwned + JsonSchema + Send + 'static> OutputTool<D, T, T> {
    /// An output tool whose arguments are the output.
    pub fn for_type(name: impl AsRef<str>, description: impl AsRef<str>) -> Self {
        let run = |_, output: T| ready(Ok(output));
        let unused = |_| Ok(ToolOutput::default());
        Self::from_parts(name.as_ref(), description.as_ref(), run, unused).idempotent()
    }
}
