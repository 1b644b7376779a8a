use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::sync::Arc;

use async_trait::async_trait;

use super::{Identity, Memo, RawList, RawToolset, Tools, Toolset};
use crate::tool::{Context, Erased, RawTool, ToolError};

pub(crate) struct Combined {
    sets: Vec<RawToolset>,
    merged: Memo<Vec<Identity>, (Tools, Vec<Arc<str>>)>,
}

impl Combined {
    /// All `sets` as one.
    pub(crate) fn of(sets: Vec<RawToolset>) -> RawToolset {
        match <[_; 1]>::try_from(sets) {
            Ok([only]) => only,
            Err(sets) => RawToolset::from_raw(Self::new(sets)),
        }
    }

    pub(crate) fn new(sets: Vec<RawToolset>) -> Self {
        Self { sets, merged: Memo::default() }
    }

    /// One list of `lists`, which are those of the sets in their order.
    pub(crate) fn join(&self, lists: Vec<RawList>) -> RawList {
        let unchanged =
            |old: &Vec<Identity>| old.iter().zip(&lists).all(|(old, new)| old.is(&new.tools));
        let (tools, warnings) = self.merged.find(unchanged).unwrap_or_else(|| {
            let (tools, clashes) = self.merge(&lists);
            let merged = (tools, clashes.into_iter().map(super::tools::warn).collect());
            let inputs = lists.iter().map(|list| list.tools.identity()).collect();
            self.merged.store(inputs, merged, |inputs| inputs.iter().all(Identity::is_alive))
        });
        let mut merged = RawList::from_tools(tools);
        merged.warnings = warnings;
        lists.into_iter().fold(merged, RawList::absorb)
    }

    /// The merged tools, and a warning for each that was replaced. The winner takes the loser's
    /// place, so that the order stays the same when it comes and goes.
    fn merge(&self, lists: &[RawList]) -> (Tools, Vec<String>) {
        let mut tools: Vec<RawTool> = Vec::new();
        let mut places = HashMap::new();
        let mut clashes = Vec::new();
        for (set, list) in lists.iter().enumerate() {
            for tool in list.tools.iter() {
                match places.entry(tool.spec().name()) {
                    Entry::Vacant(free) => {
                        free.insert((tools.len(), set));
                        tools.push(tool.clone());
                    }
                    Entry::Occupied(mut taken) => {
                        let (place, loser) = *taken.get();
                        clashes.push(format!(
                            "the tool `{}` of the toolset `{}` replaces that of `{}`",
                            taken.key(),
                            self.sets[set].name(),
                            self.sets[loser].name(),
                        ));
                        taken.insert((place, set));
                        let replaced = tools[place].definition.origin.replaced + 1;
                        tools[place] = tool.clone().edit(|tool| tool.origin.replaced += replaced);
                    }
                }
            }
        }
        (Tools::new(tools, lists.iter().find_map(|list| list.tools.flaw())), clashes)
    }
}

#[async_trait]
impl Toolset<Erased> for Combined {
    async fn tools(&self, ctx: &Context) -> Result<RawList, ToolError> {
        let mut lists = Vec::with_capacity(self.sets.len());
        for set in &self.sets {
            lists.push(set.list(ctx).await?);
        }
        Ok(self.join(lists))
    }

    fn known_tools(&self) -> RawList {
        let lists: Vec<_> = self.sets.iter().map(Toolset::known_tools).collect();
        let merged = RawList::from_tools(self.merge(&lists).0);
        lists.into_iter().fold(merged, RawList::absorb)
    }

    fn name(&self) -> String {
        self.sets.iter().map(Toolset::name).collect::<Vec<_>>().join(" + ")
    }
}
