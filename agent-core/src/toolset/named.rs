use std::sync::Arc;

use async_trait::async_trait;

use super::mapped_tools::MappedTools;
use super::{RawList, RawToolset, Toolset};
use crate::tool::{Context, Erased, ToolError};

/// Gives a set a name, which becomes part of its tools' origin.
pub(super) struct Named {
    tools: MappedTools,
    name: Arc<str>,
}

impl Named {
    pub(super) fn new(inner: RawToolset, name: String) -> Self {
        let name: Arc<str> = name.into();
        let for_tools = name.clone();
        Self { tools: MappedTools::new(inner, move |tool| tool.origin.enter(&for_tools)), name }
    }
}

#[async_trait]
impl Toolset<Erased> for Named {
    async fn tools(&self, ctx: &Context) -> Result<RawList, ToolError> {
        self.tools.tools(ctx).await
    }

    fn known_tools(&self) -> RawList {
        self.tools.known_tools()
    }

    fn name(&self) -> String {
        self.name.to_string()
    }
}
