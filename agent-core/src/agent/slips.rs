//! Bounds and methods whose only job is to word the compiler's error for a common slip.

#![allow(missing_docs, missing_debug_implementations)]

use std::marker::PhantomData;
use std::ops::Deref;

use super::{Agent, AgentBuilder, Resumed, Run, Task};
use crate::run::Snapshot;
use crate::tool::Tool;

/// Never implemented; it carries a message.
#[diagnostic::on_unimplemented(
    message = "this is an agent's builder, not yet an agent: call `.build()?` on it first",
    label = "write `.build()?` before this"
)]
pub trait Built {}

#[doc(hidden)]
#[rustfmt::skip]
impl<D, O> AgentBuilder<D, O> {
    pub fn run<P>(&self, _: P) -> Run<D, O> where Self: Built { never() }
    pub fn run_with<P>(&self, _: D, _: P) -> Run<D, O> where Self: Built { never() }
    pub fn resume(&self, _: Snapshot) -> Run<D, O, Resumed> where Self: Built { never() }
    pub fn resume_with(&self, _: D, _: Snapshot) -> Run<D, O, Resumed> where Self: Built { never() }
    pub fn as_tool<N, T>(&self, _: N, _: T) -> Tool<D, Task, O> where Self: Built { never() }
}

/// Never implemented; it carries a message.
#[diagnostic::on_unimplemented(
    message = "this agent needs its deps, a `{Self}`: use `run_with(deps, prompt)` or `resume_with(deps, snapshot)`",
    label = "only for an agent without deps"
)]
pub trait NoDeps {}

/// Where the compiler looks for `run` last. On the agent itself, such a method would hide one that
/// a user's own trait gives it.
pub struct WithDeps<D, O>(PhantomData<fn(D) -> O>);

#[doc(hidden)]
impl<D, O> Deref for Agent<D, O> {
    type Target = WithDeps<D, O>;

    fn deref(&self) -> &WithDeps<D, O> {
        &WithDeps(PhantomData)
    }
}

#[rustfmt::skip]
impl<D, O> WithDeps<D, O> {
    pub fn run<P>(&self, _: P) -> Run<D, O> where D: NoDeps { never() }
    pub fn resume(&self, _: Snapshot) -> Run<D, O, Resumed> where D: NoDeps { never() }
}

fn never() -> ! {
    unreachable!("no type meets the bound of this method")
}

/// `Into<String>`, under a name that can carry a message.
#[diagnostic::on_unimplemented(
    message = "these instructions are not text",
    label = "not `Into<String>`",
    note = "for instructions that a closure makes at each step, use `instructions_with`"
)]
pub trait FixedText: Into<String> {}

#[diagnostic::do_not_recommend]
impl<T: Into<String>> FixedText for T {}
