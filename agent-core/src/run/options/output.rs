use std::fmt;
use std::future::ready;
use std::marker::PhantomData;

use futures_util::future::Either;

use crate::tool::{
    AnyValue, BuildError, Hook, HookFn, HookResult, OutputTool, RawTool, RunContext, unbox,
};

/// The ways in which a run can end with an `O`: one or more output tools, and perhaps text.
///
/// One output tool converts into this by itself. For several, map each into one type:
///
/// ```
/// use agent_core::prelude::*;
///
/// /// Confirm a booking.
/// #[output_tool]
/// struct Booking { table: u32 }
///
/// /// Say why no table can be had.
/// #[output_tool]
/// struct Refusal { reason: String }
///
/// enum Answer { Booked(Booking), Refused(Refusal), Question(String) }
///
/// let output: Output<(), Answer> = Output::new(Booking::tool())
///     .map(Answer::Booked)
///     .or(Output::new(Refusal::tool()).map(Answer::Refused))
///     .or(Output::text().map(Answer::Question));
/// ```
#[must_use]
pub struct Output<Deps = (), O = String> {
    pub(crate) ways: Ways,
    marker: PhantomData<fn(Deps) -> O>,
}

#[derive(Clone)]
pub(crate) struct Ways {
    pub(in crate::run) tools: Vec<(RawTool, Finishing)>,
    pub(in crate::run) text: Option<Finishing>,
    pub(in crate::run) mode: Mode,
}

/// The conversions and validators that make an output of a text or of a tool's return value.
pub(in crate::run) type Finishing = Vec<Hook<AnyValue, AnyValue>>;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(in crate::run) enum Mode {
    Tools,
    Native,
    Prompted,
}

impl<D> Output<D, String> {
    /// The model's text, from the first response that makes no call. This is the default.
    pub fn text() -> Self {
        Self::from_ways(Ways { tools: Vec::new(), text: Some(Vec::new()), mode: Mode::Tools })
    }
}

impl<D, O: Send + 'static> Output<D, O> {
    fn from_ways(ways: Ways) -> Self {
        Self { ways, marker: PhantomData }
    }

    /// What a call of `tool` gives.
    pub fn new<A>(tool: OutputTool<D, A, O>) -> Self {
        let tools = vec![(tool.cast(), Vec::new())];
        Self::from_ways(Ways { tools, text: None, mode: Mode::Tools })
    }

    /// Has the model write the tool's arguments as its answer, held to the schema by the
    /// provider's own structured output.
    pub fn native<A>(tool: OutputTool<D, A, O>) -> Self {
        Self::from_ways(Ways { mode: Mode::Native, ..Self::new(tool).ways })
    }

    /// Has the model write the tool's arguments as its answer, asked for in the instructions.
    /// This is for models that have neither tools nor structured output.
    pub fn prompted<A>(tool: OutputTool<D, A, O>) -> Self {
        Self::from_ways(Ways { mode: Mode::Prompted, ..Self::new(tool).ways })
    }

    /// Lets the run also end in the ways of `other`.
    pub fn or(self, other: impl IntoOutput<D, O>) -> Self {
        let (mut ways, other) = (self.ways, other.into().ways);
        ways.tools.extend(other.tools);
        ways.text = other.text.or(ways.text);
        ways.mode = if other.mode == Mode::Tools { ways.mode } else { other.mode };
        Self::from_ways(ways)
    }

    /// Converts the output.
    pub fn map<P: Send + 'static>(
        self,
        map: impl Fn(O) -> P + Send + Sync + 'static,
    ) -> Output<D, P> {
        let map = move |_, value| Either::Left(ready(Ok(Box::new(map(unbox(value))) as AnyValue)));
        Output::from_ways(self.ways.then(&Hook::raw(map)))
    }

    /// Checks the output, and may change it. An error goes back to the model, as often as
    /// `max_output_retries` allows.
    pub fn validator<H, M>(self, validate: impl HookFn<RunContext<D>, O, H>) -> Self
    where
        H: HookResult<O, M> + 'static,
    {
        let validate = Hook::new(move |ctx, value| validate(ctx, unbox(value)));
        let validate = validate.map(|output: O| Box::new(output) as AnyValue);
        Self::from_ways(self.ways.then(&validate))
    }
}

impl Ways {
    fn then(mut self, next: &Hook<AnyValue, AnyValue>) -> Self {
        let ways = self.tools.iter_mut().map(|(_, finishing)| finishing).chain(&mut self.text);
        ways.for_each(|finishing| finishing.push(next.clone()));
        self
    }

    pub(in crate::run) fn tools(&self) -> impl Iterator<Item = &RawTool> {
        self.tools.iter().map(|(tool, _)| tool)
    }

    pub(in crate::run) fn check(&self) -> Result<(), BuildError> {
        if let Some(tool) = self.tools().find(|tool| tool.is_external()) {
            let name = tool.spec().name();
            return Err(BuildError::new(format!("the output tool `{name}` cannot be external")));
        }
        if let Some(tool) = self.tools().find(|tool| tool.definition.once.is_some()) {
            let name = tool.spec().name();
            return Err(BuildError::new(format!(
                "the output tool `{name}` cannot be `once`: a repeat would have no output"
            )));
        }
        if self.mode != Mode::Tools && (self.tools.len() > 1 || self.text.is_some()) {
            return Err(BuildError::new(
                "a native or prompted output cannot be combined with others; use an enum",
            ));
        }
        Ok(())
    }
}

impl<D, A, O: Send + 'static> From<OutputTool<D, A, O>> for Output<D, O> {
    fn from(tool: OutputTool<D, A, O>) -> Self {
        Self::new(tool)
    }
}

impl<D, O> Clone for Output<D, O> {
    fn clone(&self) -> Self {
        Self { ways: self.ways.clone(), marker: PhantomData }
    }
}

impl<D, O> fmt::Debug for Output<D, O> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Output")
            .field("tools", &Vec::from_iter(self.ways.tools()))
            .field("text", &self.ways.text.is_some())
            .field("mode", &self.ways.mode)
            .finish()
    }
}

/// An output tool, or an [`Output`]. Whatever is `Into<Output>` is one.
#[diagnostic::on_unimplemented(
    message = "this cannot be an agent's output",
    label = "not an output tool for these deps",
    note = "mark the struct, enum or function with `#[output_tool]`, and give `ItsName::tool()` here",
    note = "any other tool becomes one with `.into_output()`; for several ways to end, give an `Output`",
    note = "an output tool that takes a `RunContext` must have the agent's deps"
)]
pub trait IntoOutput<Deps, O>: Into<Output<Deps, O>> {}

#[diagnostic::do_not_recommend]
impl<D, O, T: Into<Output<D, O>>> IntoOutput<D, O> for T {}
