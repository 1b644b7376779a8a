use super::nearest::nearest;
use super::{BuildError, ToolError, ToolErrorKind};
use crate::message::prefix;
use crate::model::ToolSpecs;

const MAX_LENGTH: usize = 128;
/// A model that calls an unknown name is told of all tools if there are no more than this.
const LISTED_WHOLE: usize = 20;
/// Otherwise it is told of so many.
const SUGGESTED: usize = 5;

/// Accepts what MCP accepts. Providers with narrower rules map a name, and map it back.
pub(crate) fn check_name(name: &str) -> Result<(), BuildError> {
    let legal = |byte: u8| byte.is_ascii_alphanumeric() || b"_-.".contains(&byte);
    if (1..=MAX_LENGTH).contains(&name.len()) && name.bytes().all(legal) {
        return Ok(());
    }
    Err(BuildError::new(format!(
        "`{name}` is not a legal tool name: use 1 to {MAX_LENGTH} letters, digits, `_`, `-` and `.`"
    )))
}

/// Finds the offered tool that a model meant. Models add namespaces such as `functions.` and get
/// the case wrong; either is forgiven where only one tool fits.
pub(crate) fn resolve_name(offered: &ToolSpecs, called: &str) -> Result<usize, ToolError> {
    if let Some(position) = offered.position(called) {
        return Ok(position);
    }
    // Any other prefix could name a different tool that is hidden, such as `admin.delete`.
    let bare = called.trim().split_once(['.', ':', '/']).and_then(|(namespace, name)| {
        let generic = ["functions", "function", "tools", "tool", "default_api"];
        generic.iter().any(|word| word.eq_ignore_ascii_case(namespace)).then_some(name)
    });
    if let Some(position) = bare.and_then(|name| offered.position(name)) {
        return Ok(position);
    }
    let meant = |name: &str| {
        [Some(called.trim()), bare].into_iter().flatten().any(|it| it.eq_ignore_ascii_case(name))
    };
    let mut matches = (0..offered.len()).filter(|&at| meant(offered[at].name()));
    match (matches.next(), matches.next()) {
        (Some(only), None) => Ok(only),
        _ => Err(unknown_tool(offered, called)),
    }
}

fn unknown_tool(offered: &ToolSpecs, called: &str) -> ToolError {
    let called = prefix(called, 2 * MAX_LENGTH);
    let names = offered.iter().map(|spec| spec.name());
    let advice = match offered.len() {
        0 => "No tools are available now".to_owned(),
        1..=LISTED_WHOLE => format!("Available tools: {}", Vec::from_iter(names).join(", ")),
        count => {
            let nearest = nearest(called, names, SUGGESTED).join(", ");
            format!("Of the {count} available tools, the nearest names are: {nearest}")
        }
    };
    ToolError::of_kind(ToolErrorKind::UnknownTool, format!("Unknown tool `{called}`. {advice}."))
}
