//! Which tool a name means, when some tools are deferred.

use crate::context::{CALL_TOOL, Loaded, SEARCH_TOOLS};
use crate::model::ToolSpecs;
use crate::run::options::Offer;
use crate::tool::{Context, RawTool, ToolError, ToolErrorKind, resolve_name};

/// The tool that `name` means among those `offered` and those that a search has loaded, and whether
/// it is an output tool.
pub(super) fn resolve<'a>(
    offer: &'a Offer,
    offered: &ToolSpecs,
    ctx: &Context,
    name: &str,
) -> Result<(&'a RawTool, bool), ToolError> {
    let unknown = |message| ToolError::of_kind(ToolErrorKind::UnknownTool, message);
    let sent = || resolve_name(offered, name).map(|position| offer.tool(position));
    let Some(deferred) = offer.deferred.as_ref().filter(|_| !offered.is_empty()) else {
        return sent();
    };
    match deferred.find(name) {
        Some(tool) if ctx.state::<Loaded>()?.has(name) => Ok((tool, false)),
        Some(_) => Err(unknown(format!(
            "`{name}` is not loaded. Search for its name with `{SEARCH_TOOLS}`, and then call it."
        ))),
        None => sent()
            .map_err(|error| unknown(format!("{} `{SEARCH_TOOLS}` finds more.", error.message()))),
    }
}

/// Whether `name` means the tool through which found tools are called.
pub(super) fn is_wrapper(offer: &Offer, offered: &ToolSpecs, name: &str) -> bool {
    offer.deferred.as_ref().is_some_and(|deferred| deferred.find(name).is_none())
        && resolve_name(offered, name).is_ok_and(|position| offered[position].name() == CALL_TOOL)
}
