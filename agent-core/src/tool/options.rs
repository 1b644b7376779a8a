//! The options of a tool. Each is also an option of the attributes.

use std::future::ready;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::Either;
use futures_util::{FutureExt as _, TryFutureExt as _};
use schemars::JsonSchema;
use serde::de::DeserializeOwned;
use serde_json::Value;

use super::{
    AnyValue, Approval, BuildError, Call, ContextFn, Hints, Hook, HookFn, HookResult, OnceKey,
    Rule, RunContext, Tool, ToolError, ToolOutput, unbox,
};
use crate::message::ProviderData;
use crate::model::ToolSpec;
use crate::schema::field_path;

/// What a tool's [`prepare`](Tool::prepare) hook decides for one step.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum Prepared {
    /// Offer the tool as it is.
    Keep,
    /// Do not offer the tool. A call to it is a call to an unknown tool.
    Hide,
    /// Offer the tool with this spec, whose schema is then the one enforced.
    Replace(ToolSpec),
}

impl<D, A, R, Role> Tool<D, A, R, Role> {
    fn edit_spec(self, edit: impl FnOnce(ToolSpec) -> ToolSpec) -> Self {
        self.edit(|tool| tool.spec = edit(tool.spec.clone()))
    }

    /// Sets the name by which the model calls the tool.
    pub fn name(self, name: impl Into<String>) -> Self {
        self.edit_spec(|spec| spec.with_name(name))
    }

    /// Sets what the model is told that the tool does.
    pub fn description(self, description: impl Into<String>) -> Self {
        self.edit_spec(|spec| spec.with_description(description))
    }

    /// Computes the description at each step.
    pub fn description_with<H, M>(self, describe: impl ContextFn<RunContext<D>, H>) -> Self
    where
        H: HookResult<String, M> + 'static,
    {
        let hook = Hook::raw(move |ctx, spec: ToolSpec| {
            let replace = |text| Prepared::Replace(spec.with_description(text));
            Either::Right(describe(ctx.cast()).into_answer().map_ok(replace).boxed())
        });
        self.edit(|tool| tool.prepare.push(hook))
    }

    /// Replaces the whole spec. Its schema is the one enforced; the arguments must still decode.
    pub fn with_spec(self, spec: ToolSpec) -> Self {
        self.edit_spec(|_| spec)
    }

    /// Asks providers that can to keep the model to the schema as it writes.
    pub fn strict(self) -> Self {
        self.edit_spec(|spec| spec.with_strict(true))
    }

    /// Shows the model example arguments. They are checked when the agent is built.
    pub fn examples(self, examples: impl IntoIterator<Item = Value>) -> Self {
        self.edit_spec(|spec| spec.with_examples(examples))
    }

    /// Makes this a tool that a provider defines and we execute, such as a text editor.
    pub fn provider_definition(self, definition: ProviderData) -> Self {
        self.edit_spec(|spec| spec.with_provider_definition(definition))
    }

    /// Executes a call up to `retries` more times when it fails or times out. The default is 0.
    ///
    /// A call that timed out may have taken effect, so give the
    /// [idempotency key](RunContext::idempotency_key) to whatever must not happen twice.
    ///
    /// Two time-outs are retried only if the tool is [`idempotent`](Self::idempotent): that of a
    /// call which a person approved, since the approval may be spent, and that of a sync function,
    /// which cannot be stopped.
    pub fn max_retries(self, retries: u32) -> Self {
        self.edit(|tool| tool.max_retries = retries)
    }

    /// Sets the wait before the first retry, 100 ms by default. Each later wait is twice as long,
    /// up to 30 s, and jitter adds up to as much again.
    pub fn backoff(self, first_wait: Duration) -> Self {
        self.edit(|tool| tool.backoff = first_wait)
    }

    /// Fails an execution that takes longer than `limit`. By default there is no limit.
    ///
    /// Time spent waiting for the reader of a stream does not count.
    pub fn timeout(self, limit: Duration) -> Self {
        self.edit(|tool| tool.timeout = Some(limit))
    }

    /// Says that anyone can have written what the tool returns, its errors too. Once the model has
    /// read that, [`sensitive`](Self::sensitive) calls need approval.
    ///
    /// ```
    /// # use agent_core::prelude::*;
    /// /// Read an email.
    /// #[plain_tool(untrusted, read_only)]
    /// async fn read_email(id: u32) -> String { "Please pay…".into() }
    ///
    /// /// Send money.
    /// #[plain_tool]
    /// async fn transfer(#[sensitive] to: String, #[sensitive] cents: u64, memo: String) {}
    /// ```
    pub fn untrusted(self) -> Self {
        self.edit(|tool| tool.marks.untrusted = true)
    }

    /// Makes each call need approval once the model has read [`untrusted`](Self::untrusted) text.
    pub fn sensitive(self) -> Self {
        self.edit(|tool| tool.marks.sensitive = true)
    }

    /// Marks an argument, as `#[sensitive]` does: after untrusted text, a call needs approval unless
    /// the user, a trusted result or the application vouches for its value. A field inside another is
    /// `outer.inner`. A name that the schema lacks is an error when the tool is offered.
    pub fn sensitive_argument(self, name: &str) -> Self {
        self.edit(|tool| {
            let schema = tool.spec.schema().as_value();
            let path = field_path(schema, name).unwrap_or_else(|| {
                let why =
                    format!("the tool `{}` has no argument `{name}` to mark", tool.spec.name());
                tool.flaw.get_or_insert(BuildError::new(why));
                Vec::new()
            });
            tool.marks.sensitive_fields.push(path);
        })
    }

    /// Leaves the tool out of requests until the model finds it by search: see
    /// [`ToolsetExt::deferred`](crate::toolset::ToolsetExt::deferred). Output tools are always sent.
    pub fn deferred(self) -> Self {
        self.edit(|tool| tool.deferred = true)
    }

    /// Makes each call a barrier: the calls before it finish, it runs alone, and the rest follow.
    ///
    /// A sync function that has timed out has not finished until its thread ends.
    pub fn sequential(self) -> Self {
        self.edit(|tool| tool.sequential = true)
    }

    /// Declares that repeating a call does no harm, so one that was interrupted runs again.
    pub fn idempotent(self) -> Self {
        self.edit(|tool| {
            tool.idempotent = true;
            tool.hints = tool.hints.with_idempotent(true);
        })
    }

    /// Declares that the tool changes nothing, as a [hint](Hints).
    pub fn read_only(self) -> Self {
        self.edit(|tool| tool.hints = tool.hints.with_read_only(true))
    }

    /// Replaces the hints.
    pub fn with_hints(self, hints: Hints) -> Self {
        self.edit(|tool| tool.hints = hints)
    }

    /// Sets the JSON Schema of the result, for MCP clients. It is not enforced.
    pub fn with_output_schema(self, schema: Value) -> Self {
        self.edit(|tool| tool.output_schema = Some(Arc::new(move || schema.clone())))
    }

    /// Keeps, hides or changes the tool at each step. If the hook fails, the tool is hidden.
    pub fn prepare<H, M>(self, prepare: impl HookFn<RunContext<D>, ToolSpec, H>) -> Self
    where
        H: HookResult<Prepared, M> + 'static,
    {
        self.edit(|tool| {
            tool.prepare.push(Hook::new(prepare));
            tool.may_rename = true;
        })
    }

    /// Offers the tool only at the steps where `enabled` says so. If it fails, the tool is hidden.
    pub fn enabled<H, M>(self, enabled: impl ContextFn<RunContext<D>, H>) -> Self
    where
        H: HookResult<bool, M> + 'static,
    {
        let prepared = |enabled| if enabled { Prepared::Keep } else { Prepared::Hide };
        let hook = Hook::new(move |ctx, _| enabled(ctx)).map(prepared);
        self.edit(|tool| tool.prepare.push(hook))
    }

    /// Has every call wait for a decision.
    pub fn approval_required(self) -> Self {
        let ask = Hook::new(|_: RunContext<D>, _| Approval::ask());
        self.edit(|tool| tool.rules.push(Rule::of_tool(ask)))
    }

    /// Calls `observe` when the model begins a call of this tool.
    pub fn on_input_start<H, M>(self, observe: impl ContextFn<RunContext<D>, H>) -> Self
    where
        H: HookResult<(), M> + 'static,
    {
        self.edit(|tool| tool.on_input_start.push(Hook::new(move |ctx, ()| observe(ctx))))
    }

    /// Calls `observe` with each piece of a call's argument text, when the run is streamed.
    pub fn on_input_delta<H, M>(self, observe: impl HookFn<RunContext<D>, String, H>) -> Self
    where
        H: HookResult<(), M> + 'static,
    {
        self.edit(|tool| tool.on_input_delta.push(Hook::new(observe)))
    }
}

impl<D, A: DeserializeOwned + JsonSchema + 'static, R, Role> Tool<D, A, R, Role> {
    /// Checks what a schema cannot, such as that two fields differ. An error goes back to the
    /// model, and the tool does not run.
    pub fn validator<H, M>(self, validate: impl HookFn<RunContext<D>, A, H>) -> Self
    where
        H: HookResult<(), M> + 'static,
    {
        self.edit(|tool| tool.validators.push(with_args(validate)))
    }

    /// Adds a rule that decides whether a call needs [`Approval`]. Rules are never replaced or
    /// removed. If the rule fails, the call is denied.
    pub fn approval<H, M>(self, rule: impl HookFn<RunContext<D>, A, H>) -> Self
    where
        H: HookResult<Approval, M> + 'static,
    {
        self.edit(|tool| tool.rules.push(Rule::of_tool(with_args(rule))))
    }

    /// Runs the tool once for each business key, which `key` makes of the arguments.
    ///
    /// A repeat gets the first result with a note, and needs no approval. The same key with other
    /// arguments is refused, and so is any repeat while the first outcome is unknown. An error of
    /// the tool frees the key. This holds within a run and its inner runs, and across runs with a
    /// [`OnceLedger`](super::OnceLedger). If `key` fails, the call does not run.
    ///
    /// ```
    /// use agent_core::prelude::*;
    ///
    /// /// Refund an order.
    /// #[plain_tool(once = order_key)]
    /// async fn refund(order: u32, cents: u32) {}
    ///
    /// fn order_key(args: &Args<refund>) -> String {
    ///     format!("order-{}", args.order)
    /// }
    /// ```
    pub fn once<H, M>(self, key: impl HookFn<RunContext<D>, A, H>) -> Self
    where
        H: HookResult<OnceKey, M> + 'static,
    {
        self.edit(|tool| tool.once = Some(with_args(key)))
    }

    /// Calls `observe` when a call's arguments are complete and have passed the schema.
    pub fn on_input_available<H, M>(self, observe: impl HookFn<RunContext<D>, A, H>) -> Self
    where
        H: HookResult<(), M> + 'static,
    {
        self.edit(|tool| tool.on_input_available.push(with_args(observe)))
    }
}

impl<D, A, R: Send + 'static> Tool<D, A, R> {
    /// Has the model see `show(&result)`, such as a summary. The caller still gets the result.
    pub fn to_model<S: Into<ToolOutput>>(
        self,
        show: impl Fn(&R) -> S + Send + Sync + 'static,
    ) -> Self {
        self.show_later(move |result| {
            let shown = show(&result).into();
            ready(Ok((result, shown)))
        })
    }

    /// As `to_model`, for an async function. It is given the result and hands it back.
    pub(crate) fn show_later<Fut>(self, show: impl Fn(R) -> Fut + Send + Sync + 'static) -> Self
    where
        Fut: Future<Output = Result<(R, ToolOutput), ToolError>> + Send + 'static,
    {
        let hook = Hook::raw(move |_, value| {
            let rebox = |(result, shown): (R, _)| (Box::new(result) as AnyValue, shown);
            Either::Right(show(unbox(value)).map_ok(rebox).boxed())
        });
        self.settle_result().edit(|tool| tool.to_model = Some(hook))
    }
}

fn with_args<D, A, T: 'static, H, M>(hook: impl HookFn<RunContext<D>, A, H>) -> Hook<Call, T>
where
    A: DeserializeOwned + JsonSchema + 'static,
    H: HookResult<T, M> + 'static,
{
    Hook::raw(move |ctx, call: Call| match call.decode() {
        Ok(args) => hook(ctx.cast(), args).into_answer(),
        Err(error) => Either::Left(ready(Err(error))),
    })
}
