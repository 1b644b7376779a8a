use std::fmt;

use schemars::JsonSchema;
use serde::de::DeserializeOwned;

use super::ToolOutput;

/// The name and types of a tool. The attributes implement it for the tool's name, so that its
/// calls can be read back with their types.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not the name of a tool",
    note = "name a function with `#[tool]` or `#[plain_tool]`, or a type with `#[output_tool]`"
)]
pub trait TypedTool {
    /// The name that the tool was declared with.
    const NAME: &'static str;
    /// Stands for the tool wherever an option takes a tool's name, so that a typo or a rename stops
    /// the build. Unlike [`NAME`](Self::NAME), it finds the tool under any prefix.
    ///
    /// ```
    /// use agent_core::prelude::*;
    ///
    /// /// Send money.
    /// #[plain_tool]
    /// async fn pay(cents: u32) {}
    ///
    /// # let model = agent_core::testing::ScriptedModel::new();
    /// let agent: Agent = Agent::builder(model)
    ///     .toolset(tools![pay].prefixed("bank_"))
    ///     .approval_for(pay::TOOL, Approval::ask())
    ///     .active_tools([pay::TOOL])
    ///     .tool_choice(ToolChoice::named(pay::TOOL))
    ///     .stop_when(Stop::on_call([pay::TOOL]))
    ///     .build()?;
    /// # Ok::<_, agent_core::tool::BuildError>(())
    /// ```
    const TOOL: &'static str = Self::NAME;
    /// The argument object.
    type Args: DeserializeOwned + JsonSchema + 'static;
    /// What the tool gives when it succeeds.
    type Output;
}

/// The argument object of a tool: `Args<transfer>` has a field for each parameter of `transfer`.
pub type Args<T> = <T as TypedTool>::Args;

/// An enum over several tools, made by [`#[tool_calls]`](macro@crate::tool_calls).
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not an enum over tools",
    note = "declare one as `#[tool_calls] enum Calls {{ Pay(pay), Refund(refund) }}`; for a single \
            tool, use `args::<the_tool>()`"
)]
pub trait ToolCalls: Sized {
    #[doc(hidden)]
    fn from_call(call: &impl AnyCall) -> Option<Self>;
}

/// A call in any of its forms.
#[doc(hidden)]
pub trait AnyCall {
    fn typed_args<T: TypedTool>(&self) -> Option<T::Args>;

    fn any_output(&self) -> Option<ToolOutput> {
        None
    }

    fn to_typed<T: TypedTool>(&self) -> Option<TypedCall<T>> {
        Some(TypedCall { args: self.typed_args::<T>()?, output: self.any_output() })
    }
}

/// A valid call of the tool `T`, as a variant of a [`#[tool_calls]`](macro@crate::tool_calls) enum
/// holds it.
pub struct TypedCall<T: TypedTool> {
    /// The arguments.
    pub args: T::Args,
    output: Option<ToolOutput>,
}

impl<T: TypedTool<Output: DeserializeOwned>> TypedCall<T> {
    /// What the tool returned, if the call has succeeded.
    pub fn output(&self) -> Option<T::Output> {
        self.output.as_ref()?.parse().ok()
    }
}

/// The arguments are left out, since they need not be `Debug`.
impl<T: TypedTool> fmt::Debug for TypedCall<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TypedCall").field("tool", &T::NAME).finish_non_exhaustive()
    }
}
