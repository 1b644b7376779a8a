//! What the macros expand to. No part of the public API.
//!
//! A macro sees only how a type is spelled, so it asks a [`Probe`] what the type is. In an
//! expression, it calls a method behind several `&`, and the impl with the most `&` whose bounds
//! hold is chosen. In a type, it reads a constant, and an inherent one whose bounds hold is chosen
//! over the default in a trait.

#![allow(missing_debug_implementations, missing_docs)]

mod argument;
mod context;
mod define;
mod hook;
mod output;
mod shape;

use std::marker::PhantomData;

pub use futures_util::stream::BoxStream;
pub use inventory;

pub use self::argument::{Checked, Parameter, Then, require};
pub use self::context::{Context, First, HasDeps, lend_context};
pub use self::define::{
    add, blocking, broken, declared_at, function, mark_blocking, output_type, share,
};
pub use self::hook::*;
pub use self::shape::{Shape, Success, as_marked};
pub use crate::agent::slips::{Built, FixedText, NoDeps, WithDeps};
pub use crate::schema::constraints::{Constraint, constrain};
use crate::tool::Tool;
pub use crate::tool::error::MarkedError;
pub use crate::tool::typed::AnyCall;

/// The traits that answer for a [`Probe`].
pub mod probes {
    pub use super::argument::NoArgument as _;
    pub use super::context::NoContext as _;
    pub use super::output::ChooseRoute as _;
    pub use super::shape::{ChooseShape as _, NoShape as _};
}

/// Lets an impl name its associated types in a `where` clause. There, unlike after `type Args =`,
/// a `pub` tool may use types that are less visible than itself, as its function may.
pub trait Types {
    type Args;
    type Output;
}

impl<A, O> Types for (A, O) {
    type Args = A;
    type Output = O;
}

pub struct Probe<T>(PhantomData<fn() -> T>);

impl<T> Probe<T> {
    pub fn of(_: &T) -> Self {
        Self(PhantomData)
    }

    pub fn result_of<D, A>(_: &Tool<D, A, T>) -> Self {
        Self(PhantomData)
    }
}
