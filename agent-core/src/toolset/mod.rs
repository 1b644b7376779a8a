//! Groups of tools, and the combinators that filter, rename, gate and merge them.
//!
//! A tool carries its own function, options and approval rules, and a [`ToolList`] carries its
//! instructions. A combinator only maps one list to another, so in no order of nesting can it lose
//! either.

mod approval;
mod combined;
mod dynamic;
mod ext;
mod external;
mod filtered;
mod function;
mod instructed;
mod list;
mod mapped_deps;
mod mapped_tools;
mod memo;
mod named;
mod prefixed;
mod prepared;
mod renamed;
mod tools;
mod wrapped;

use std::sync::Arc;

use async_trait::async_trait;

pub(crate) use combined::Combined;
pub use dynamic::DynToolset;
pub(crate) use dynamic::RawToolset;
pub use ext::ToolsetExt;
pub use function::FunctionToolset;
pub(crate) use list::RawList;
pub use list::ToolList;
pub(crate) use memo::Memo;
pub(crate) use tools::{Identity, Tools};

use crate::tool::{RunContext, ToolError};

/// A source of tools, asked at every step.
///
/// Keep the [`ToolList`] and return clones of it while nothing changes: a step that sees the same
/// list again does no work for each tool.
///
/// ```
/// use agent_core::prelude::*;
/// use agent_core::toolset::ToolList;
///
/// /// Offers other tools once the first steps are over.
/// struct Phases {
///     research: ToolList,
///     writing: ToolList,
/// }
///
/// #[agent_core::async_trait]
/// impl Toolset for Phases {
///     async fn tools(&self, ctx: &RunContext) -> Result<ToolList, ToolError> {
///         Ok(if ctx.step() <= 3 { self.research.clone() } else { self.writing.clone() })
///     }
/// }
/// ```
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a toolset for the deps `{Deps}`",
    label = "not a toolset for these deps",
    note = "put tools in `tools![..]`; a value with `#[toolset]` methods gives one with `.into_toolset()`, \
            and an agent with `tools![agent.as_tool(name, description)]`",
    note = "a set for other deps fits with `.map_deps(|all: &{Deps}| ..)`"
)]
#[async_trait]
pub trait Toolset<Deps = ()>: Send + Sync + 'static {
    /// The tools and instructions for this step. An error ends the run, with a snapshot.
    ///
    /// When a run is resumed in the middle of a step, this is asked again with the same context.
    async fn tools(&self, ctx: &RunContext<Deps>) -> Result<ToolList<Deps>, ToolError>;

    /// Every tool that this set can offer, so that mistakes are found when the agent is built.
    /// The default says that they are not known beforehand.
    fn known_tools(&self) -> ToolList<Deps> {
        ToolList::unknown()
    }

    /// What warnings and errors call this set. A name of letters, digits, `_`, `-` and `.` also
    /// binds approvals, as with [`named`](ToolsetExt::named).
    fn name(&self) -> String {
        std::any::type_name::<Self>().to_owned()
    }
}

macro_rules! forward_toolset {
    ($($pointer:ident),*) => {$(
        #[async_trait]
        impl<D, T: Toolset<D> + ?Sized> Toolset<D> for $pointer<T> {
            async fn tools(&self, ctx: &RunContext<D>) -> Result<ToolList<D>, ToolError> {
                (**self).tools(ctx).await
            }

            fn known_tools(&self) -> ToolList<D> {
                (**self).known_tools()
            }

            fn name(&self) -> String {
                (**self).name()
            }
        }
    )*};
}

forward_toolset!(Arc, Box);
