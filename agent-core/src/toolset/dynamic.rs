use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;

use async_trait::async_trait;

use super::named::Named;
use super::{RawList, ToolList, Toolset};
use crate::tool::{Context, Erased, RunContext, ToolError, check_name, downcast};

pub(crate) type RawToolset = DynToolset<Erased>;

/// Any toolset, behind one type that is cheap to clone. Every combinator returns one.
#[must_use]
pub struct DynToolset<Deps = ()> {
    inner: Arc<dyn Toolset<Erased>>,
    marker: PhantomData<fn(Deps) -> Deps>,
}

impl<D: 'static> DynToolset<D> {
    /// Wraps `toolset`.
    pub fn new(toolset: impl Toolset<D>) -> Self {
        downcast(toolset).unwrap_or_else(|typed| {
            RawToolset::from_raw(Typed(typed, PhantomData)).under_its_own_name().cast()
        })
    }
}

impl<D> DynToolset<D> {
    pub(crate) fn from_raw(toolset: impl Toolset<Erased>) -> Self {
        Self { inner: Arc::new(toolset), marker: PhantomData }
    }

    pub(crate) fn into_raw(self) -> RawToolset {
        self.cast()
    }

    pub(crate) fn cast<Other>(self) -> DynToolset<Other> {
        DynToolset { inner: self.inner, marker: PhantomData }
    }
}

impl RawToolset {
    /// Has a name that the set chose count as if `named` had given it. The names that are made
    /// for a set, from its type or its tools, change with the code, and are never one plain word.
    fn under_its_own_name(self) -> Self {
        let name = self.inner.name();
        if check_name(&name).is_ok() { Self::from_raw(Named::new(self, name)) } else { self }
    }

    /// The step's tools, after their own `prepare` hooks. Those must run before any combinator
    /// sees the tools, or they could undo what it does.
    pub(crate) async fn list(&self, ctx: &Context) -> Result<RawList, ToolError> {
        let mut list = self.inner.tools(ctx).await?;
        if let Some(prepared) = list.tools.prepare(ctx, &mut list.warnings).await {
            list.tools = prepared;
        }
        Ok(list)
    }
}

#[async_trait]
impl<D: 'static> Toolset<D> for DynToolset<D> {
    async fn tools(&self, ctx: &RunContext<D>) -> Result<ToolList<D>, ToolError> {
        Ok(self.clone().into_raw().list(&ctx.clone().cast()).await?.cast())
    }

    fn known_tools(&self) -> ToolList<D> {
        self.inner.known_tools().cast()
    }

    fn name(&self) -> String {
        self.inner.name()
    }
}

impl<D> Clone for DynToolset<D> {
    fn clone(&self) -> Self {
        Self { inner: self.inner.clone(), marker: PhantomData }
    }
}

impl<D> fmt::Debug for DynToolset<D> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("DynToolset").field(&self.inner.name()).finish()
    }
}

struct Typed<T, D>(T, PhantomData<fn(D)>);

#[async_trait]
impl<D: 'static, T: Toolset<D>> Toolset<Erased> for Typed<T, D> {
    async fn tools(&self, ctx: &Context) -> Result<RawList, ToolError> {
        Ok(self.0.tools(&ctx.clone().cast()).await?.cast())
    }

    fn known_tools(&self) -> RawList {
        self.0.known_tools().cast()
    }

    fn name(&self) -> String {
        self.0.name()
    }
}
