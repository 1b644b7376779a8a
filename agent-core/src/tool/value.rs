use std::any::Any;
use std::fmt;
use std::marker::PhantomData;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::Duration;

use serde_json::Value;

use super::{
    BuildError, Call, Context, Erased, Hints, Hook, Marks, Middleware, OnceKey, Origin, Prepared,
    Rule, ToolError, ToolOutput, check_name,
};
use crate::model::ToolSpec;
use crate::schema::Room;

/// What a tool's function returned, before it is converted.
pub(crate) type AnyValue = Box<dyn Any + Send>;

pub(crate) type RawTool = Tool<Erased>;

/// A tool for agents whose deps are `Deps`. Cheap to clone.
///
/// `A` and `R` are the types of its arguments and its result. They let the hooks that are added
/// to it be type-checked; a toolset holds plain `Tool<Deps>` values, made by [`erase`](Self::erase).
///
/// ```
/// # use agent_core::prelude::*;
/// /// Search the shop.
/// #[plain_tool]
/// async fn search(words: String) {}
///
/// let tool: Tool = search::tool().max_retries(2).approval_required().erase();
/// ```
#[must_use]
pub struct Tool<Deps = (), A = Value, R = ToolOutput, Role = AsFunction> {
    pub(crate) definition: Arc<Definition>,
    marker: Marker<(Deps, A, R, Role)>,
}

type Marker<T> = PhantomData<fn(T) -> T>;

/// A tool whose call ends the run, with an `O` as the output.
pub type OutputTool<Deps, A, O> = Tool<Deps, A, O, AsOutput>;

/// Marks a [`Tool`] whose result goes to the model.
#[derive(Debug)]
pub enum AsFunction {}

/// Marks a [`Tool`] whose result is the run's output.
#[derive(Debug)]
pub enum AsOutput {}

#[derive(Clone)]
pub(crate) struct Definition {
    pub(crate) spec: ToolSpec,
    pub(crate) origin: Origin,
    /// Why the tool could not be made. It is reported when the agent is built.
    pub(crate) flaw: Option<BuildError>,
    /// The name that the tool would have had if no step had changed it. Rules for that name hold.
    pub(crate) unprepared_name: Option<String>,
    pub(crate) hints: Hints,
    pub(crate) marks: Marks,
    pub(crate) output_schema: Option<Arc<dyn Fn() -> Value + Send + Sync>>,

    pub(crate) max_retries: u32,
    pub(crate) backoff: Duration,
    pub(crate) timeout: Option<Duration>,
    pub(crate) sequential: bool,
    pub(crate) idempotent: bool,
    /// It is not sent to the model, which finds it by search.
    pub(crate) deferred: bool,
    /// It is one of the framework's own, such as `search_tools`.
    pub(crate) built_in: bool,
    /// The function runs on a thread, where a time-out cannot stop it.
    pub(crate) blocking: bool,
    /// A hook in `prepare` may give the tool another name.
    pub(crate) may_rename: bool,

    pub(crate) decodes: fn(&Value, &Room) -> Result<(), ToolError>,
    /// `None` for an external tool.
    pub(crate) function: Option<Hook<Call, AnyValue>>,
    pub(crate) convert: fn(AnyValue) -> Result<ToolOutput, ToolError>,
    /// Hands the value back, with what the model is to see of it.
    pub(crate) to_model: Option<Hook<AnyValue, (AnyValue, ToolOutput)>>,

    pub(crate) prepare: Vec<Hook<ToolSpec, Prepared>>,
    pub(crate) validators: Vec<Hook<Call, ()>>,
    pub(crate) rules: Vec<Rule>,
    pub(crate) once: Option<Hook<Call, OnceKey>>,
    /// It is an agent that is known to have a `once` tool, at any depth.
    pub(crate) has_once_inside: bool,
    /// Innermost first.
    pub(crate) middleware: Vec<Middleware>,
    pub(crate) on_input_start: Vec<Hook<(), ()>>,
    pub(crate) on_input_delta: Vec<Hook<String, ()>>,
    pub(crate) on_input_available: Vec<Hook<Call, ()>>,
    /// For a tool that is an agent: checks that its stored run can go on, and applies decisions.
    pub(crate) verify_inner_run: Option<Hook<AnyValue, AnyValue>>,
}

impl Definition {
    /// What is wrong with the tool, if anything.
    pub(crate) fn check(&self) -> Result<(), BuildError> {
        self.flaw.clone().map_or(Ok(()), Err)?;
        check_name(self.spec.name())?;
        for (number, example) in (1..).zip(self.spec.examples()) {
            self.spec.schema().validate(example).map_err(|error| {
                let name = self.spec.name();
                BuildError::new(format!("example {number} of the tool `{name}` is wrong: {error}"))
            })?;
        }
        Ok(())
    }

    /// Whether arguments that passed the schema also make a value of the tool's argument type.
    pub(crate) fn check_decodes(&self, arguments: &Value) -> Result<(), ToolError> {
        self.check_decodes_in(arguments, &Room::unlimited())
    }

    /// The same, and whether that value fits in `room`.
    pub(crate) fn check_decodes_in(&self, arguments: &Value, room: &Room) -> Result<(), ToolError> {
        catch_unwind(AssertUnwindSafe(|| (self.decodes)(arguments, room)))
            .unwrap_or_else(|payload| Err(ToolError::panicked(&*payload)))
    }

    /// Checks arguments that did not come straight from a model, and so get no repair.
    pub(crate) fn check_arguments(&self, arguments: &Value) -> Result<(), ToolError> {
        self.spec.schema().validate(arguments).map_err(ToolError::invalid_arguments)?;
        self.check_decodes(arguments)
    }

    /// Whether its function drives an inner run, which the run around it keeps.
    pub(crate) fn is_agent(&self) -> bool {
        self.verify_inner_run.is_some()
    }

    /// Whether anything of its own stands between a valid call and its function.
    pub(crate) fn is_guarded(&self) -> bool {
        !(self.validators.is_empty() && self.rules.is_empty() && self.middleware.is_empty())
            || self.once.is_some()
            || self.marks.any()
    }

    /// Whether `wanted`, a name or a [`TOOL`](super::TypedTool::TOOL), means this tool as it is now.
    pub(crate) fn is_meant_by(&self, wanted: &str) -> bool {
        self.origin.declared.is_meant_by(wanted, self.spec.name())
    }

    /// The same, or as it was before it was prepared.
    pub(crate) fn is_named(&self, wanted: &str) -> bool {
        let was_meant = |name| self.origin.declared.is_meant_by(wanted, name);
        self.is_meant_by(wanted) || self.unprepared_name.as_deref().is_some_and(was_meant)
    }

    /// Gives the tool a spec for one step.
    pub(crate) fn prepared_as(&mut self, spec: ToolSpec) {
        if spec.name() != self.spec.name() && self.unprepared_name.is_none() {
            self.unprepared_name = Some(self.spec.name().to_owned());
        }
        self.spec = spec;
    }

    pub(crate) fn rename(&mut self, rename: impl Fn(&str) -> String) {
        self.unprepared_name = self.unprepared_name.as_deref().map(&rename);
        self.spec = self.spec.clone().with_name(rename(self.spec.name()));
    }

    /// Makes every function and hook of the tool see the context that `map` gives.
    pub(crate) fn map_context(&mut self, map: &Arc<dyn Fn(Context) -> Context + Send + Sync>) {
        macro_rules! map_all {
            ($($hooks:ident),*) => {$(self.$hooks.iter_mut().for_each(|h| h.map_context(map));)*};
        }
        map_all!(function, prepare, validators, once, verify_inner_run);
        map_all!(to_model, on_input_start, on_input_delta, on_input_available);
        self.rules.iter_mut().for_each(|rule| rule.hook.map_context(map));
        self.middleware.iter_mut().for_each(|layer| layer.hook.map_context(map));
    }
}

impl<D, A, R, Role> Tool<D, A, R, Role> {
    pub(crate) fn from_definition(definition: Arc<Definition>) -> Self {
        Self { definition, marker: PhantomData }
    }

    pub(crate) fn cast<D2, A2, R2, Role2>(self) -> Tool<D2, A2, R2, Role2> {
        Tool::from_definition(self.definition)
    }

    pub(crate) fn edit(mut self, edit: impl FnOnce(&mut Definition)) -> Self {
        edit(Arc::make_mut(&mut self.definition));
        self
    }

    /// What the model is told about the tool.
    pub fn spec(&self) -> &ToolSpec {
        &self.definition.spec
    }

    /// What the tool says about its effects.
    pub fn hints(&self) -> Hints {
        self.definition.hints
    }

    /// The JSON Schema of the tool's result, if it is known.
    pub fn output_schema(&self) -> Option<Value> {
        self.definition.output_schema.as_ref().map(|make| make())
    }

    /// Whether the tool is [`sequential`](Self::sequential).
    pub fn is_sequential(&self) -> bool {
        self.definition.sequential
    }

    /// Whether the tool is [`idempotent`](Self::idempotent).
    pub fn is_idempotent(&self) -> bool {
        self.definition.idempotent
    }

    /// Whether the tool is [`deferred`](Self::deferred).
    pub fn is_deferred(&self) -> bool {
        self.definition.deferred
    }

    /// Whether the caller executes the tool.
    pub fn is_external(&self) -> bool {
        self.definition.function.is_none()
    }
}

impl<D, A, R> Tool<D, A, R> {
    /// Forgets the types of the arguments and the result, so that tools can share a collection.
    pub fn erase(self) -> Tool<D> {
        self.cast()
    }
}

impl<D, A, R, Role> Clone for Tool<D, A, R, Role> {
    fn clone(&self) -> Self {
        Self::from_definition(self.definition.clone())
    }
}

impl<D, A, R, Role> fmt::Debug for Tool<D, A, R, Role> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Tool").field("name", &self.spec().name()).finish_non_exhaustive()
    }
}

/// `value` as a `Target`, if that is its type.
pub(crate) fn downcast<Target: 'static, T: 'static>(value: T) -> Result<Target, T> {
    let mut slot = Some(value);
    let found = (&mut slot as &mut dyn Any).downcast_mut().and_then(Option::<Target>::take);
    found.ok_or_else(|| slot.expect("the value is taken only when it is a `Target`"))
}

/// Opens a value that a typed wrapper boxed.
pub(crate) fn unbox<T: 'static>(value: AnyValue) -> T {
    *value.downcast().expect("a value is only ever unboxed as the type that it was boxed as")
}
