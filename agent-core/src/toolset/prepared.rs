use std::sync::Arc;

use async_trait::async_trait;

use super::mapped_tools::MappedTools;
use super::{Memo, RawList, RawToolset, Tools, Toolset};
use crate::tool::{Context, Erased, Hook, RawTool, ToolError};

pub(super) struct PreparedSet {
    inner: RawToolset,
    prepare: Hook<Vec<RawTool>, Vec<RawTool>>,
    /// A hook that only picks and orders tools gives the same few lists again and again.
    seen: Memo<Tools, Tools>,
}

impl PreparedSet {
    pub(super) fn new(inner: RawToolset, prepare: Hook<Vec<RawTool>, Vec<RawTool>>) -> Self {
        // The hook may rename a tool, and rules for its present name must still hold then.
        let inner = RawToolset::from_raw(MappedTools::new(inner, |tool| {
            tool.unprepared_name.get_or_insert_with(|| tool.spec.name().to_owned());
        }));
        Self { inner, prepare, seen: Memo::default() }
    }

    fn share(&self, tools: Vec<RawTool>) -> Tools {
        let same = |(a, b): (&RawTool, &RawTool)| Arc::ptr_eq(&a.definition, &b.definition);
        let found =
            self.seen.find(|old| old.len() == tools.len() && old.iter().zip(&tools).all(same));
        found.unwrap_or_else(|| {
            let tools = Tools::new(tools, None);
            self.seen.store(tools.clone(), tools, |_| true)
        })
    }
}

#[async_trait]
impl Toolset<Erased> for PreparedSet {
    async fn tools(&self, ctx: &Context) -> Result<RawList, ToolError> {
        let mut list = self.inner.list(ctx).await?;
        if list.tools.flaw().is_some() {
            return Ok(list);
        }
        match self.prepare.ask(ctx, list.tools.to_vec()).await {
            Ok(tools) => list.tools = self.share(tools),
            Err(error) => {
                let name = self.name();
                let warning = format!("the toolset `{name}` is hidden: its hook failed: {error}");
                list = RawList::default().with_warning(warning);
            }
        }
        Ok(list)
    }

    fn known_tools(&self) -> RawList {
        let mut known = self.inner.known_tools();
        known.complete = false;
        known
    }

    fn name(&self) -> String {
        self.inner.name()
    }
}
