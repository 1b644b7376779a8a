/// A tool's name, or [`a_tool::TOOL`](crate::tool::TypedTool::TOOL). Whatever is `Into<String>` is one.
#[diagnostic::on_unimplemented(
    message = "this does not name a tool",
    label = "neither a string nor a tool's `TOOL`",
    note = "for an annotated function or type, write `its_name::TOOL`"
)]
pub trait ToolName: Into<String> {}

#[diagnostic::do_not_recommend]
impl<T: Into<String>> ToolName for T {}
