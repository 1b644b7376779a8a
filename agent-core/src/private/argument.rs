//! Checks the types of a tool's parameters, with one error for each that is wrong.

use std::marker::PhantomData;

use schemars::JsonSchema;
use serde::Deserialize;
use serde::de::DeserializeOwned;

use super::Probe;

pub trait NoArgument {
    const IS_ARGUMENT: bool = false;
    const IS_RESULT: bool = false;
    const HAS_SCHEMA: bool = false;
}

impl<T> NoArgument for Probe<T> {}

impl<T: DeserializeOwned + JsonSchema> Probe<T> {
    pub const IS_ARGUMENT: bool = true;
}

impl<T: serde::Serialize> Probe<T> {
    pub const IS_RESULT: bool = true;
}

impl<T: JsonSchema> Probe<T> {
    pub const HAS_SCHEMA: bool = true;
}

/// A parameter of type `T`. If `T` will not do, the argument struct gets a stand-in for it, so that
/// the derives stay silent and `take` gives the only error.
pub struct Parameter<T, const IS_ARGUMENT: bool>(PhantomData<T>);

pub trait Checked {
    type Field;
}

impl<T> Checked for Parameter<T, true> {
    type Field = T;
}

impl<T> Checked for Parameter<T, false> {
    type Field = StandIn;
}

/// `assert!`, as a function: the error of a constant that calls it lies in the caller's file.
#[track_caller]
pub const fn require(holds: bool, message: &str) {
    assert!(holds, "{}", message);
}

/// Gives `T` once a check has passed, and carries its error type along if it has not.
pub trait Then<T: ?Sized> {
    type Type: ?Sized;
}

impl<T: ?Sized> Then<T> for () {
    type Type = T;
}

#[derive(Default, Deserialize, JsonSchema)]
pub struct StandIn;

/// Never implemented; it carries a message.
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be a tool's parameter",
    label = "needs `Deserialize` and `JsonSchema`",
    note = "if the model should not supply it, as with a database or a client, put it in the deps: use \
            `#[tool]`, take `ctx: &RunContext<Deps>` first, and call `ctx.deps()`",
    note = "if it should, put `#[tool_args]` on your own struct or enum; for a type from another crate, turn on \
            its `serde` feature and the matching feature of schemars",
    note = "if it already derives `JsonSchema`, that may be the trait of schemars 0.8: the \
            version must be 1, which is re-exported as `agent_core::schemars`"
)]
pub trait Argument {
    fn from_stand_in(stand_in: StandIn) -> Self;
}

impl<T> Parameter<T, true> {
    pub fn take(field: T) -> T {
        field
    }
}

impl<T> Parameter<T, false> {
    pub fn take<U: Argument>(field: StandIn) -> U {
        U::from_stand_in(field)
    }
}
