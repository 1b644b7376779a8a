//! The note that opens the result of a call whose arguments a reviewer changed. The call itself
//! keeps the model's arguments, so without the note the conversation tells of what never ran.

use crate::message::{Content, EDIT_NOTE, ToolResult};

/// The arguments that a reviewer gave the call, if any did, and the rest of its result.
pub(super) fn split_edit(result: &ToolResult) -> (Option<&str>, &[Content]) {
    if let [Content::Text(note), rest @ ..] = result.content()
        && let Some(edited) = note.strip_prefix(EDIT_NOTE).and_then(|it| it.strip_suffix('.'))
    {
        return (Some(edited), rest);
    }
    (None, result.content())
}
