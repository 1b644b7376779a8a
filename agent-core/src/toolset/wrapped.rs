use super::RawToolset;
use super::mapped_tools::MappedTools;
use crate::tool::{Call, Hook, Middleware, Next, ToolOutput};

pub(super) fn wrapped(inner: RawToolset, layer: Hook<(Call, Next), ToolOutput>) -> MappedTools {
    MappedTools::new(inner, move |tool| {
        let tool_name = tool.spec.name().into();
        tool.middleware.push(Middleware { hook: layer.clone(), tool_name });
    })
}
