//! The attributes of `agent-core`. Use them through that crate, where they have examples.
//!
//! Every macro parses its input (`parse`), checks it (`validate`) and expands it (`expand`).
//! Mistakes are collected on the way, and the expansion goes ahead without the faulty part, so that
//! one mistake gives one error.

#![warn(missing_docs)]

mod crate_name;
mod errors;
mod expand;
mod manual;
mod parse;
mod validate;

use proc_macro::TokenStream;

use crate::parse::Kind;

/// Makes a tool of a function whose first parameter is `&RunContext<Deps>`.
///
/// The function stays callable, and `its_name::tool()` gives the tool. Its doc comment is the
/// description. Its other parameters are the fields of the argument object, with their doc comments
/// and their `serde` and `schemars` attributes; a sole one named `args`, or written as a struct
/// pattern, is the whole object. A function that is not `async` runs on the blocking pool.
///
/// It may return text, media, a `ToolOutput`, anything that is `Serialize`, a stream of such
/// values, or a `Result` of any of these.
///
/// # Options
///
/// | Option | Meaning |
/// | --- | --- |
/// | `name = "…"` | The name for the model: at most 64 letters, digits, `_` and `-` |
/// | `description = "…"` | Replaces the doc comment |
/// | `max_retries = 2` | Further executions after a failure |
/// | `timeout = "5s"` | A limit for each execution, in `ms`, `s`, `m` or `h`, or a `Duration` |
/// | `untrusted` | Anyone can have written its results |
/// | `sensitive` | Needs approval after untrusted text. On a parameter, `#[sensitive]` asks only if nothing vouches for its value |
/// | `deferred` | Is found by search, and not sent with each request |
/// | `sequential` | Runs alone, in the order of the calls |
/// | `idempotent` | An interrupted call may run again |
/// | `read_only` | Hints that the tool changes nothing |
/// | `strict` | Asks the provider to keep the model to the schema |
/// | `examples = [{ "city": "Oslo" }]` | Example arguments, checked against the schema |
/// | `validator = f` | `fn(&RunContext<Deps>, &Args<the_tool>) -> Result<(), E>` |
/// | `approval`, `approval = f` | Always ask, or `fn(&RunContext<Deps>, &Args<the_tool>) -> bool` |
/// | `once = f` | `fn(&RunContext<Deps>, &Args<the_tool>) -> impl Display`: runs once for each key |
/// | `enabled = f` | `fn(&RunContext<Deps>) -> bool`, asked at each step |
/// | `prepare = f` | `fn(&RunContext<Deps>, &ToolSpec) -> Prepared`, asked at each step |
/// | `to_model = f` | `fn(&Output) -> impl Into<ToolOutput>`: what the model sees |
/// | `on_input_start = f` | `fn(&RunContext<Deps>)` |
/// | `on_input_delta = f` | `fn(&RunContext<Deps>, &str)` |
/// | `on_input_available = f` | `fn(&RunContext<Deps>, &Args<the_tool>)` |
/// | `crate = path` | Where `agent-core` is, if it is reached through another crate |
///
/// Each `f` may be `async`, may return a `Result`, and may leave out the context.
#[proc_macro_attribute]
pub fn tool(options: TokenStream, item: TokenStream) -> TokenStream {
    expand::tool(Kind::Tool, options.into(), item.into()).into()
}

/// Makes a tool of a function that takes no context. It fits an agent with any deps.
///
/// All else is as for [`#[tool]`](macro@tool).
#[proc_macro_attribute]
pub fn plain_tool(options: TokenStream, item: TokenStream) -> TokenStream {
    expand::tool(Kind::Plain, options.into(), item.into()).into()
}

/// Makes a tool whose call ends the run with an output.
///
/// On a struct or an enum, the arguments are the output: the type gets the derives of
/// [`#[tool_args]`](macro@tool_args), and `TheType::tool()` gives the tool, named in snake case.
///
/// On a function, what it returns is the output, and its error goes back to the model. It may take
/// a `&RunContext<Deps>` first. The options are those of [`#[tool]`](macro@tool), but for
/// `to_model`.
#[proc_macro_attribute]
pub fn output_tool(options: TokenStream, item: TokenStream) -> TokenStream {
    expand::tool(Kind::Output, options.into(), item.into()).into()
}

/// Makes tools of the `&self` methods of an `impl` block that are marked `#[tool]` or
/// `#[plain_tool]`.
///
/// The type gets two methods that give a `FunctionToolset`: `into_toolset(self)`, and
/// `to_toolset(self: &Arc<Self>)` for a value that is also used elsewhere.
///
/// A hook may be a method of the same block, named as `Self::method`. Inside the block,
/// `Args<a_tool_method>` names that method's argument struct.
#[proc_macro_attribute]
pub fn toolset(options: TokenStream, item: TokenStream) -> TokenStream {
    expand::toolset(options.into(), item.into()).into()
}

/// Lets a struct or an enum be a tool's parameter, by deriving `Deserialize` and `JsonSchema`.
///
/// Neither serde nor schemars need be a dependency, and the attributes of both work.
#[proc_macro_attribute]
pub fn tool_args(options: TokenStream, item: TokenStream) -> TokenStream {
    expand::tool_args(options.into(), item.into()).into()
}

/// Lets a tool return a struct or an enum, by deriving `Serialize` and `JsonSchema`.
///
/// Neither serde nor schemars need be a dependency. A type can have this and
/// [`#[tool_args]`](macro@tool_args) both.
#[proc_macro_attribute]
pub fn tool_result(options: TokenStream, item: TokenStream) -> TokenStream {
    expand::tool_result(options.into(), item.into()).into()
}

/// Lets an error type say what follows from each of its variants.
///
/// | Mark | Retried | The model reads |
/// | --- | --- | --- |
/// | `#[feedback]` | No | The error's own text, without that of its sources |
/// | `#[retry]` | Up to the tool's `max_retries` | The same, of the last error |
/// | `#[fatal]` | No; the run ends | Only that the tool failed |
/// | None | No | Only that the tool failed |
///
/// A mark on the type itself holds for the variants that have none, or for a struct. The type must
/// implement `Error`, and cannot be generic. It keeps its meaning through `?`, also inside an
/// `anyhow::Error`, and the caller gets the value back from `ToolError::downcast_ref`.
#[proc_macro_attribute]
pub fn tool_error(options: TokenStream, item: TokenStream) -> TokenStream {
    expand::tool_error(options.into(), item.into()).into()
}

/// Makes an enum over several tools, so that a `match` on a call is exhaustive and typed.
///
/// Each variant names a tool, and then holds a `TypedCall` of it. Calls, pending calls and records
/// become one with `typed()`, under whatever prefix or name their tool has.
#[proc_macro_attribute]
pub fn tool_calls(options: TokenStream, item: TokenStream) -> TokenStream {
    expand::tool_calls(options.into(), item.into()).into()
}

/// Makes a `FunctionToolset` of the listed tools.
///
/// An entry is the name or path of a tool, or any other expression that gives a `Tool`, such as
/// `search::tool().max_retries(2)`. A bare name always means an annotated function, so a variable
/// goes in parentheses: `tools![search, (made_at_run_time)]`. Entries may have `#[cfg]`.
#[proc_macro]
pub fn tools(entries: TokenStream) -> TokenStream {
    expand::tools(entries.into()).into()
}

#[doc(hidden)]
#[proc_macro]
pub fn manual_pages(_: TokenStream) -> TokenStream {
    manual::modules().into()
}
