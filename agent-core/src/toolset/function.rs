use std::fmt;
use std::marker::PhantomData;
use std::sync::{Arc, OnceLock, PoisonError, RwLock, RwLockReadGuard};

use async_trait::async_trait;

use super::{ToolList, Tools, Toolset};
use crate::tool::{RawTool, RunContext, Tool, ToolError};

/// A toolset that holds tools. [`tools!`](crate::tools) makes one.
///
/// Clones share their tools, so one that is [added](Self::add) later is offered from the next
/// step on by every agent that has the set.
///
/// ```
/// # use agent_core::prelude::*;
/// /// Search the shop.
/// #[plain_tool]
/// async fn search(words: String) {}
///
/// let tools: FunctionToolset = tools![search];
/// tools.add(search::tool().name("search_archive"));
/// ```
pub struct FunctionToolset<Deps = ()> {
    contents: Arc<RwLock<Contents>>,
    marker: PhantomData<fn(Deps) -> Deps>,
}

#[derive(Default)]
struct Contents {
    tools: Vec<RawTool>,
    /// Made when first asked for, so that adding many tools takes linear time.
    checked: OnceLock<Tools>,
}

impl<D> FunctionToolset<D> {
    /// An empty set.
    pub fn new() -> Self {
        Self { contents: Arc::default(), marker: PhantomData }
    }

    /// Adds a tool. Its name must be new to this set.
    pub fn add<A, R>(&self, tool: Tool<D, A, R>) {
        let mut contents = self.contents.write().unwrap_or_else(PoisonError::into_inner);
        contents.tools.push(tool.cast());
        contents.checked.take();
    }

    /// [Adds](Self::add) a tool, in a chain.
    #[must_use]
    pub fn with<A, R>(self, tool: Tool<D, A, R>) -> Self {
        self.add(tool);
        self
    }

    fn read(&self) -> RwLockReadGuard<'_, Contents> {
        self.contents.read().unwrap_or_else(PoisonError::into_inner)
    }

    fn list(&self) -> ToolList<D> {
        let contents = self.read();
        let tools = contents.checked.get_or_init(|| Tools::new(contents.tools.clone(), None));
        ToolList::from_tools(tools.clone())
    }
}

#[async_trait]
impl<D: 'static> Toolset<D> for FunctionToolset<D> {
    async fn tools(&self, _: &RunContext<D>) -> Result<ToolList<D>, ToolError> {
        Ok(self.list())
    }

    fn known_tools(&self) -> ToolList<D> {
        self.list()
    }

    fn name(&self) -> String {
        let contents = self.read();
        let first: Vec<_> = contents.tools.iter().take(3).map(|tool| tool.spec().name()).collect();
        let more = if contents.tools.len() > first.len() { ", .." } else { "" };
        format!("tools![{}{more}]", first.join(", "))
    }
}

impl<D, A, R> FromIterator<Tool<D, A, R>> for FunctionToolset<D> {
    fn from_iter<I: IntoIterator<Item = Tool<D, A, R>>>(tools: I) -> Self {
        tools.into_iter().fold(Self::new(), Self::with)
    }
}

impl<D> Default for FunctionToolset<D> {
    fn default() -> Self {
        Self::new()
    }
}

impl<D> Clone for FunctionToolset<D> {
    fn clone(&self) -> Self {
        Self { contents: self.contents.clone(), marker: PhantomData }
    }
}

impl<D> fmt::Debug for FunctionToolset<D> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("FunctionToolset").field(&self.list().names()).finish()
    }
}
