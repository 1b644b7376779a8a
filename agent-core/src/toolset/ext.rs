use std::sync::Arc;

use super::filtered::Filtered;
use super::instructed::Instructed;
use super::mapped_deps::MappedDeps;
use super::mapped_tools::MappedTools;
use super::named::Named;
use super::prepared::PreparedSet;
use super::{
    Combined, DynToolset, RawToolset, Toolset, approval, external, prefixed, renamed, wrapped,
};
use crate::tool::{
    Approval, Call, Context, ContextFn, Hook, HookFn, HookResult, MiddlewareFn, Next, RawTool,
    RunContext, Tool, ToolError, ToolOutput,
};

fn raw<D: 'static>(toolset: impl Toolset<D>) -> RawToolset {
    DynToolset::new(toolset).into_raw()
}

/// The combinators of every [`Toolset`]. Their hooks may be sync or async: see [`HookResult`].
pub trait ToolsetExt<D: 'static>: Toolset<D> + Sized {
    /// Offers the set, and its instructions, only at the steps where `show` says so. If `show`
    /// fails, the set is hidden and the step gets a warning.
    ///
    /// ```
    /// # use agent_core::prelude::*;
    /// # struct User { name: String, is_staff: bool }
    /// # let tools = FunctionToolset::<User>::new();
    /// let for_staff = tools.filtered(|ctx| ctx.deps().is_staff);
    /// ```
    fn filtered<H, M>(self, show: impl ContextFn<RunContext<D>, H>) -> DynToolset<D>
    where
        H: HookResult<bool, M> + 'static,
    {
        let predicate = Hook::new(move |ctx, ()| show(ctx));
        DynToolset::from_raw(Filtered { inner: raw(self), predicate })
    }

    /// Drops, adds, reorders or edits single tools at each step. A tool keeps its approval rules
    /// whatever is done to it. If `prepare` fails, the set is hidden and the step gets a warning.
    ///
    /// ```
    /// # use agent_core::prelude::*;
    /// # let tools = FunctionToolset::<()>::new();
    /// let harmless = tools.prepared(|_, mut tools| {
    ///     tools.retain(|tool| tool.hints().read_only() == Some(true));
    ///     tools
    /// });
    /// ```
    fn prepared<H, M>(self, prepare: impl HookFn<RunContext<D>, Vec<Tool<D>>, H>) -> DynToolset<D>
    where
        H: HookResult<Vec<Tool<D>>, M> + 'static,
    {
        let hook = Hook::new(move |ctx, tools: Vec<RawTool>| {
            prepare(ctx, tools.into_iter().map(Tool::cast).collect())
        });
        let hook = hook.map(|tools: Vec<Tool<D>>| tools.into_iter().map(Tool::cast).collect());
        DynToolset::from_raw(PreparedSet::new(raw(self), hook))
    }

    /// Puts `prefix` before every name.
    ///
    /// ```
    /// # use agent_core::prelude::*;
    /// # let tools = FunctionToolset::<()>::new();
    /// let billing = tools.prefixed("billing_"); // `refund` becomes `billing_refund`
    /// ```
    fn prefixed(self, prefix: impl Into<String>) -> DynToolset<D> {
        DynToolset::from_raw(prefixed::prefixed(raw(self), prefix.into()))
    }

    /// Renames tools by pairs of old and new name. Other names pass through.
    ///
    /// ```
    /// # use agent_core::prelude::*;
    /// # let tools = FunctionToolset::<()>::new();
    /// let clearer = tools.renamed([("rm", "delete_file")]);
    /// ```
    fn renamed(
        self,
        names: impl IntoIterator<Item = (impl Into<String>, impl Into<String>)>,
    ) -> DynToolset<D> {
        let names = names.into_iter().map(|(old, new)| (old.into(), new.into())).collect();
        DynToolset::from_raw(renamed::renamed(raw(self), names))
    }

    /// Runs `middleware` around each execution, after validation and approval. It can change the
    /// result, or [arguments](Next::run) that no person approved, or answer by itself. External
    /// tools have no execution to wrap.
    ///
    /// ```
    /// # use agent_core::prelude::*;
    /// # let tools = FunctionToolset::<()>::new();
    /// let timed = tools.wrapped(async |ctx, call, next| {
    ///     let start = std::time::Instant::now();
    ///     let result = next.run(call).await;
    ///     ctx.attach("seconds", start.elapsed().as_secs_f64());
    ///     result
    /// });
    /// ```
    fn wrapped<Fut>(
        self,
        middleware: impl MiddlewareFn<RunContext<D>, Call, Next, Fut>,
    ) -> DynToolset<D>
    where
        Fut: Future<Output = Result<ToolOutput, ToolError>> + Send + 'static,
    {
        let layer = Hook::new(move |ctx, (call, next)| middleware(ctx, call, next));
        DynToolset::from_raw(wrapped::wrapped(raw(self), layer))
    }

    /// Offers the tools of both sets. Where names clash `other` wins, and the step gets a warning.
    ///
    /// ```
    /// # use agent_core::prelude::*;
    /// # let (catalogue, refunds) = (FunctionToolset::<()>::new(), FunctionToolset::new());
    /// let all = catalogue.combine(refunds.approval_required());
    /// ```
    fn combine(self, other: impl Toolset<D>) -> DynToolset<D> {
        Combined::of(vec![raw(self), raw(other)]).cast()
    }

    /// Has every call wait for a decision.
    ///
    /// ```
    /// # use agent_core::prelude::*;
    /// # let tools = FunctionToolset::<()>::new();
    /// let gated = tools.approval_required();
    /// ```
    fn approval_required(self) -> DynToolset<D> {
        self.approval(|_, _| Approval::ask())
    }

    /// Adds a rule that decides whether a call needs [`Approval`]. If it fails, the call is denied.
    ///
    /// ```
    /// # use agent_core::prelude::*;
    /// # let tools = FunctionToolset::<()>::new();
    /// let writes_ask = tools.approval(|_, call| call.hints().read_only() != Some(true));
    /// ```
    fn approval<H, M>(self, rule: impl HookFn<RunContext<D>, Call, H>) -> DynToolset<D>
    where
        H: HookResult<Approval, M> + 'static,
    {
        DynToolset::from_raw(approval::gated(raw(self), Hook::new(rule)))
    }

    /// Leaves execution to the caller: each valid call pauses the run until it is given a result.
    ///
    /// ```
    /// # use agent_core::prelude::*;
    /// # let tools = FunctionToolset::<()>::new();
    /// let in_the_browser = tools.external();
    /// ```
    fn external(self) -> DynToolset<D> {
        DynToolset::from_raw(external::external(raw(self)))
    }

    /// Leaves the tools out of requests. The model finds them with the tool `search_tools`, and a
    /// found tool passes the same gate as any other. A search shows only what the step's filters allow.
    ///
    /// ```
    /// # use agent_core::prelude::*;
    /// # let catalogue = FunctionToolset::<()>::new();
    /// let searchable = catalogue.deferred().instructions("Search for tools that handle orders.");
    /// ```
    fn deferred(self) -> DynToolset<D> {
        DynToolset::from_raw(MappedTools::new(raw(self), |tool| tool.deferred = true))
    }

    /// Makes every tool [`untrusted`](Tool::untrusted), as befits a server that reads mail or the web.
    ///
    /// ```
    /// # use agent_core::prelude::*;
    /// # let (browser, bank) = (FunctionToolset::<()>::new(), FunctionToolset::<()>::new());
    /// let both = browser.untrusted().combine(bank.sensitive());
    /// ```
    fn untrusted(self) -> DynToolset<D> {
        DynToolset::from_raw(MappedTools::new(raw(self), |tool| tool.marks.untrusted = true))
    }

    /// Makes every tool [`sensitive`](Tool::sensitive).
    fn sensitive(self) -> DynToolset<D> {
        DynToolset::from_raw(MappedTools::new(raw(self), |tool| tool.marks.sensitive = true))
    }

    /// Fits the set to an agent with other deps. The set sees only what `part` gives it.
    ///
    /// `part` runs whenever the set needs its deps, so it should only clone a handle or two.
    ///
    /// ```
    /// # use agent_core::prelude::*;
    /// # #[derive(Clone)] struct Pool;
    /// # let tools = FunctionToolset::<Pool>::new();
    /// struct App {
    ///     pool: Pool,
    /// }
    ///
    /// let for_the_app = tools.map_deps(|app: &App| app.pool.clone());
    /// ```
    fn map_deps<Outer: 'static>(
        self,
        part: impl Fn(&Outer) -> D + Send + Sync + 'static,
    ) -> DynToolset<Outer>
    where
        D: Send + Sync,
    {
        let map = Arc::new(move |ctx: Context| {
            let mut ctx = ctx.cast::<Outer>();
            ctx.deps = Arc::new(part(ctx.deps()));
            ctx.cast()
        });
        DynToolset::from_raw(MappedDeps::new(raw(self), map))
    }

    /// Adds instructions, which the model gets whenever the set is offered.
    ///
    /// ```
    /// # use agent_core::prelude::*;
    /// # let tools = FunctionToolset::<()>::new();
    /// let explained = tools.instructions("All amounts are in cents.");
    /// ```
    fn instructions(self, text: impl Into<String>) -> DynToolset<D> {
        let text: Arc<str> = text.into().into();
        let instructions = Hook::new(move |_: Context, ()| text.clone());
        DynToolset::from_raw(Instructed { inner: raw(self), instructions })
    }

    /// Adds instructions that are computed at each step.
    ///
    /// ```
    /// # use agent_core::prelude::*;
    /// # struct User { name: String, is_staff: bool }
    /// # let tools = FunctionToolset::<User>::new();
    /// let personal = tools.instructions_with(|ctx| format!("The user is {}.", ctx.deps().name));
    /// ```
    fn instructions_with<H, M>(self, write: impl ContextFn<RunContext<D>, H>) -> DynToolset<D>
    where
        H: HookResult<String, M> + 'static,
    {
        let instructions = Hook::new(move |ctx, ()| write(ctx)).map(|text: String| text.into());
        DynToolset::from_raw(Instructed { inner: raw(self), instructions })
    }

    /// Sets what warnings and errors call the set. A call that waits for approval is bound to this
    /// name too, so that its approval cannot pass to a like tool of another set.
    ///
    /// ```
    /// # use agent_core::prelude::*;
    /// # let tools = FunctionToolset::<()>::new();
    /// let staging = tools.named("staging");
    /// ```
    fn named(self, name: impl Into<String>) -> DynToolset<D> {
        DynToolset::from_raw(Named::new(raw(self), name.into()))
    }
}

impl<D: 'static, T: Toolset<D>> ToolsetExt<D> for T {}
