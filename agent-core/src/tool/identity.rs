//! Which tool a tool is, whatever it is called.

use std::borrow::Cow;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::TypedTool;

/// What a tool was made as. No prefix or rename changes this.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Declared {
    pub(crate) name: String,
    /// Its [`TypedTool::TOOL`], if an attribute made it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) path: Option<Cow<'static, str>>,
}

impl Declared {
    /// Whether this tool, which now goes by `name`, is `T`.
    pub(crate) fn is<T: TypedTool>(&self, name: &str) -> bool {
        // A hand-written impl has only a name to go by.
        self.is_meant_by(T::TOOL, name) || T::TOOL == T::NAME && self.name == T::NAME
    }

    /// Whether `wanted`, a name or a [`TypedTool::TOOL`], means this tool, which now goes by `name`.
    ///
    /// Sharing a declared name is not enough: under a prefix, a server's `search` must not pass
    /// for the function `search`. A tool that stands in for another under its very name does count.
    pub(crate) fn is_meant_by(&self, wanted: &str, name: &str) -> bool {
        let may_stand_in = self.path.is_none() || self.name == name;
        wanted == name
            || self.path.as_deref() == Some(wanted)
            || may_stand_in && declared_name_in(wanted) == Some(name)
    }
}

/// The attributes write a [`TypedTool::TOOL`] as `path::of::function as name`.
pub(crate) fn declared_name_in(wanted: &str) -> Option<&str> {
    wanted.rsplit_once(" as ").map(|(_, name)| name)
}

/// As [`Declared::is`], for a stored call. That holds `renamed` only if its tool was renamed.
pub(crate) fn is_call_of<T: TypedTool>(renamed: Option<&Declared>, name: &str) -> bool {
    renamed.map_or(name == T::NAME, |declared| declared.is::<T>(name))
}

/// Where a tool comes from. An approval holds only for a tool of the same origin.
#[derive(Clone)]
pub(crate) struct Origin {
    pub(crate) declared: Arc<Declared>,
    /// The named toolsets that it is in, innermost first.
    toolsets: Vec<Arc<str>>,
    /// How many tools it has put aside by having their name.
    pub(crate) replaced: u32,
}

impl Origin {
    pub(crate) fn new(name: &str) -> Self {
        let declared = Arc::new(Declared { name: name.into(), path: None });
        Self { declared, toolsets: Vec::new(), replaced: 0 }
    }

    pub(crate) fn declare_at(&mut self, path: &'static str) {
        Arc::make_mut(&mut self.declared).path = Some(path.into());
    }

    pub(crate) fn enter(&mut self, toolset: &Arc<str>) {
        // A wrapper passes on the name of the set inside it.
        if self.toolsets.last() != Some(toolset) {
            self.toolsets.push(toolset.clone());
        }
    }

    /// A hash that snapshots store, so it never changes. The path is left out, so that a function
    /// can move to another module while its calls wait.
    pub(crate) fn fingerprint(&self) -> u64 {
        let toolsets = Vec::from_iter(self.toolsets.iter().map(|name| &**name));
        crate::schema::hash(&serde_json::json!([self.declared.name, toolsets, self.replaced]))
    }
}
