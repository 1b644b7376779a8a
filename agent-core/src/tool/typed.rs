use schemars::JsonSchema;
use serde::de::DeserializeOwned;

/// The name and types of a tool. The attributes implement it for the tool's name, so that its
/// calls can be read back with their types.
pub trait TypedTool {
    /// The name that the tool was declared with.
    const NAME: &'static str;
    /// Tells the tool from others of the same name.
    #[doc(hidden)]
    const PATH: Option<&'static str> = None;
    /// The argument object.
    type Args: DeserializeOwned + JsonSchema + 'static;
    /// What the tool gives when it succeeds.
    type Output;
}

/// The argument object of a tool: `Args<transfer>` has a field for each parameter of `transfer`.
pub type Args<T> = <T as TypedTool>::Args;
