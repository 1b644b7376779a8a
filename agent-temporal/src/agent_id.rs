use std::fmt;
use std::hash::{Hash, Hasher};
use std::marker::PhantomData;

/// An agent's name on Temporal, with the types of its input and its output.
///
/// Share one constant between workers and clients, and the compiler keeps them in agreement. The
/// input is what a worker makes the run's deps from. It is stored in Temporal's history, so it
/// should name things and hold no secret.
pub struct AgentId<Input = (), Output = String> {
    name: &'static str,
    marker: PhantomData<fn(Input) -> Output>,
}

impl<I, O> AgentId<I, O> {
    /// The agent that workers register as `name`. [Leak](String::leak) a name that is known only
    /// when the program starts.
    pub const fn new(name: &'static str) -> Self {
        Self { name, marker: PhantomData }
    }

    /// The name.
    pub const fn name(&self) -> &'static str {
        self.name
    }
}

impl<I, O> Clone for AgentId<I, O> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<I, O> Copy for AgentId<I, O> {}

impl<I, O> PartialEq for AgentId<I, O> {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

impl<I, O> Eq for AgentId<I, O> {}

impl<I, O> Hash for AgentId<I, O> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.name.hash(state);
    }
}

impl<I, O> fmt::Debug for AgentId<I, O> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("AgentId").field(&self.name).finish()
    }
}
