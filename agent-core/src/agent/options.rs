//! The options that an agent and a single run have in common.

/// Expands to the setters, in an `impl` over `D` whose type has `config_mut()` and `toolsets`.
macro_rules! common_options {
    () => {
        pub(crate) fn configure(mut self, set: impl FnOnce(&mut Config)) -> Self {
            set(self.config_mut());
            self
        }

        /// Adds a paragraph to the instructions.
        pub fn instructions(self, text: impl FixedText) -> Self {
            self.configure(|config| config.add_instructions(text.into()))
        }

        /// Adds instructions that are computed at each step. They follow the fixed ones, which
        /// providers can then cache.
        pub fn instructions_with<H, M>(self, write: impl ContextFn<RunContext<D>, H>) -> Self
        where
            H: HookResult<String, M> + 'static,
        {
            let hook = Hook::new(move |ctx, ()| write(ctx));
            self.configure(|config| config.computed_instructions.push(hook))
        }

        /// Adds a toolset. Where names clash the later set wins, and the step gets a warning.
        pub fn toolset(mut self, toolset: impl Toolset<D>) -> Self {
            self.toolsets.push(DynToolset::new(toolset).into_raw());
            self
        }

        /// Lays `settings` over those given before.
        pub fn settings(self, settings: ModelSettings) -> Self {
            self.configure(|config| config.settings = config.settings.clone().merge(&settings))
        }

        /// Sets whether, and which, tools the model must call. A choice that forces a call holds
        /// until a valid call is made. Output tools stay on offer under [`ToolChoice::None`] if
        /// the run cannot end without one.
        pub fn tool_choice(self, choice: ToolChoice) -> Self {
            self.configure(|config| config.tool_choice = choice)
        }

        /// Offers only these tools, and any output tools. An unknown name is an error.
        ///
        /// Here and in other options, [`the_tool::TOOL`](crate::tool::TypedTool::TOOL) can stand for a name.
        pub fn active_tools(self, names: impl IntoIterator<Item: ToolName>) -> Self {
            let names = names.into_iter().map(Into::into).collect();
            self.configure(|config| config.active_tools = Some(names))
        }

        /// Sets when the run ends although it has no output.
        pub fn stop_when(self, stop: Stop<D>) -> Self {
            self.configure(|config| config.stop = Some(stop.hook))
        }

        /// Sets a hook that runs before each request and can change it.
        pub fn prepare_step<H, M>(self, prepare: impl ContextFn<StepContext<D>, H>) -> Self
        where
            H: HookResult<StepSettings, M> + 'static,
        {
            let hook = Hook::new(move |ctx, run| prepare(StepContext { ctx, run }));
            self.configure(|config| config.prepare_step = Some(hook))
        }

        /// Sets whether a valid output ends the run at once, with the other calls of its response
        /// answered as skipped. By default they run first, and must succeed.
        pub fn end_early(self, end_early: bool) -> Self {
            self.configure(|config| config.end_early = end_early)
        }

        /// Sets whether arguments that fail their schema are repaired, where only one reading of
        /// them is possible. On by default.
        pub fn repair_arguments(self, repair: bool) -> Self {
            self.configure(|config| config.repair_arguments = repair)
        }

        /// Sets a hook that may replace a call with an unknown name or bad arguments. The
        /// replacement passes the whole pipeline, and the failed call leaves no trace in the
        /// conversation. A call that the token limit cut off is never given to it.
        pub fn repair_call<H, M>(self, repair: impl HookFn<RunContext<D>, FailedCall, H>) -> Self
        where
            H: HookResult<Option<RepairedCall>, M> + 'static,
        {
            self.configure(|config| config.repair_call = Some(Hook::new(repair)))
        }

        /// Sets a hook that decides what the model sees of each error. The call's record keeps
        /// the original. If the hook fails, the model is told only that the tool failed.
        pub fn redact_errors<H, M>(self, redact: impl HookFn<RunContext<D>, ToolError, H>) -> Self
        where
            H: HookResult<ToolError, M> + 'static,
        {
            self.configure(|config| config.redact_errors = Some(Hook::new(redact)))
        }

        /// Adds an approval rule for the calls of all tools. If it fails, the call is denied.
        ///
        /// A snapshot cannot hold a closure, so give one that a run had to the resumed run too.
        /// Without it, no call starts.
        pub fn approval<H, M>(self, rule: impl HookFn<RunContext<D>, Call, H>) -> Self
        where
            H: HookResult<Approval, M> + 'static,
        {
            self.configure(|config| config.policy.add(Hook::new(rule)))
        }

        /// Adds an approval rule for one tool, by its name after prefixes and renames. One that is
        /// given to a run is stored in its snapshots, and holds when it is resumed.
        ///
        /// An unknown name is an error: when the agent is built, if all tools are known by then,
        /// and else at any step that does not list it. For a tool of a server that is optional or
        /// filtered, compare the name in an [`approval`](Self::approval) rule instead.
        pub fn approval_for(self, tool: impl ToolName, approval: Approval) -> Self {
            self.configure(|config| config.policy.add_for(tool.into(), approval))
        }

        /// Adds a function that vouches for values of `#[sensitive]` arguments, such as by a list of
        /// known payees. It is asked about those that neither the user nor a trusted result gave,
        /// also in agents that are its tools. If it fails, it has not vouched.
        pub fn vouch<H, M>(self, vouch: impl HookFn<RunContext<D>, SensitiveValue, H>) -> Self
        where
            H: HookResult<bool, M> + 'static,
        {
            self.configure(|config| config.trust_mut().vouchers.push((Hook::new(vouch), None)))
        }

        /// Denies the [sensitive](crate::tool::Tool::sensitive) calls that would ask because of
        /// untrusted text, for an agent that nobody attends. Agents that are its tools do so too.
        pub fn deny_after_untrusted(self) -> Self {
            self.configure(|config| config.trust_mut().denies = true)
        }

        /// Has `decide` answer each call that needs approval, one at a time, in place of a pause.
        /// The time that it takes counts towards the time-outs.
        pub fn approver<H, M>(self, decide: impl HookFn<RunContext<D>, PendingCall, H>) -> Self
        where
            H: HookResult<Decision, M> + 'static,
        {
            self.configure(|config| config.approver = Some(Hook::new(decide)))
        }

        /// Sets a hook that stores the run. It is awaited before tools start, after each response,
        /// result and decision short of the output, and at every early end; those of agents that
        /// are its tools count too. If it fails, nothing more starts.
        pub fn checkpoint<H, M>(self, store: impl HookFn<RunContext<D>, Snapshot, H>) -> Self
        where
            H: HookResult<(), M> + 'static,
        {
            self.configure(|config| config.checkpoint = Some(Hook::new(store)))
        }

        /// Sets the [`timeout`](crate::tool::Tool::timeout) of each tool that has none of its own.
        pub fn tool_timeout(self, limit: Duration) -> Self {
            self.configure(|config| config.tool_timeout = Some(limit))
        }

        /// Sets how long a checkpoint may still take once the run is cancelled or has timed out.
        /// The default is 10 s. A hook that takes longer is dropped, and the run's error
        /// [says so](crate::run::RunError::checkpoint_error).
        pub fn checkpoint_grace(self, limit: Duration) -> Self {
            self.configure(|config| config.checkpoint_grace = limit)
        }

        /// Has the keys of [`once`](crate::tool::Tool::once) tools hold across all runs that share
        /// `ledger`. Agents that are its tools use it too.
        pub fn once_ledger(self, ledger: impl crate::tool::OnceLedger) -> Self {
            self.configure(|config| config.once_ledger = Some(std::sync::Arc::new(ledger)))
        }

        /// Names the agent in its traces.
        pub fn name(self, name: impl Into<String>) -> Self {
            self.configure(|config| config.tracing.name = Some(name.into()))
        }

        /// Sets whether spans record instructions, messages, arguments, results and the text of
        /// errors. Off by default, since they may hold anything that users and tools know.
        pub fn trace_content(self, record: bool) -> Self {
            self.configure(|config| config.tracing.content = record)
        }

        /// Adds the fields that `pick` takes from the deps to each span. Nothing else of the deps
        /// is ever recorded.
        ///
        /// `user.id`, `session.id` and `gen_ai.conversation.id` become attributes of those names.
        /// Any others make up the JSON object `agent.deps`.
        pub fn trace_deps<K, V, I>(self, pick: impl Fn(&D) -> I + Send + Sync + 'static) -> Self
        where
            K: Into<String>,
            V: Into<serde_json::Value>,
            I: IntoIterator<Item = (K, V)>,
        {
            let pick = move |deps: &(dyn std::any::Any + Send + Sync)| {
                let fields = deps.downcast_ref().into_iter().flat_map(&pick);
                fields.map(|(name, value)| (name.into(), value.into())).collect()
            };
            self.configure(|config| config.tracing.deps = Some(std::sync::Arc::new(pick)))
        }

        $crate::agent::options::callbacks! {
            /// Calls `observe` before each execution.
            on_tool_start: CallRecord;
            /// Calls `observe` after each execution, with its duration and its result or error.
            on_tool_end: CallRecord;
            /// Calls `observe` when all calls of a step are answered.
            on_step_end: Step;
        }

        /// Calls `observe` when the run ends, in whatever way, unless it is dropped.
        pub fn on_run_end<H, M>(self, observe: impl HookFn<StepContext<D>, End, H>) -> Self
        where
            H: HookResult<(), M> + 'static,
        {
            let hook = Hook::new(move |ctx, (run, end)| observe(StepContext { ctx, run }, end));
            self.configure(|config| config.on_run_end.push(hook))
        }

        $crate::agent::options::limits! {
            /// Limits the steps of a run. The default is 20.
            max_steps: usize => steps;
            /// Limits model requests, with those of agents that are its tools.
            max_requests: u64 => usage.requests;
            /// Limits tool calls. A response whose calls do not all fit starts none of them.
            max_tool_calls: u64 => usage.tool_calls;
            /// Limits the tokens of a run. They are known only after a response, so one response
            /// may go past the limit; nothing starts after it.
            max_total_tokens: u64 => usage.total_tokens;
            /// As [`max_total_tokens`](Self::max_total_tokens), for input alone.
            max_total_input_tokens: u64 => usage.input_tokens;
            /// As [`max_total_tokens`](Self::max_total_tokens), for output alone.
            max_total_output_tokens: u64 => usage.output_tokens;
            /// Limits how often the model is sent back by an output validator, or for writing
            /// text in place of an output call. The default is 3.
            max_output_retries: u32 => output_retries;
            /// Limits the calls in one response. The default is 256.
            max_calls_per_response: usize => calls_per_response;
            /// Limits how many calls run at once. The default is 32.
            max_concurrent_calls: usize => concurrent_calls;
            /// Limits the size of one call's arguments. The default is 8 MiB.
            max_argument_bytes: usize => argument_bytes;
            /// Limits the memory that the arguments of one response's calls take once they are
            /// parsed, repaired and turned into their tools' types, beside the response's text. A
            /// call that does not fit is refused, and the model is told. The default is 432 MiB.
            max_parsed_bytes: usize => parsed_bytes;
            /// Limits the size of one response. The default is 64 MiB.
            max_response_bytes: usize => response_bytes;
            /// Limits the text that the model sees of one result, which keeps its start and its
            /// end; the caller gets all of it. The default is 256 KiB.
            max_result_bytes: usize => result_bytes;
            /// Limits the images and files that the model is sent of one result. The built-in
            /// providers also hold all results of a request to it, and leave out the oldest. The
            /// caller gets all, and media in prompts do not count. The default is 20 MiB.
            max_media_bytes: usize => media_bytes;
            /// Limits the time of each step, its calls included.
            step_timeout: Duration => step_timeout;
            /// Limits the time of the run. It counts anew when the run is resumed.
            run_timeout: Duration => run_timeout;
        }

        /// Limits the calls of one tool that pass its gate. One more is refused with a warning, and
        /// one after that ends the run. The name is checked as that of
        /// [`approval_for`](Self::approval_for) is.
        pub fn max_calls_of(self, tool: impl ToolName, limit: usize) -> Self {
            self.configure(|config| config.futility.limit_calls_of(tool.into(), limit))
        }

        /// Warns the model after so many refused calls with no other among them, and ends the run
        /// at the next. Calls that are invalid or denied count.
        pub fn max_refusals_in_a_row(self, limit: usize) -> Self {
            self.configure(|config| config.futility.refusals_in_a_row = Some(limit))
        }

        /// Warns the model when its latest steps repeat one call so often, with the same arguments
        /// and the same result, and ends the run at the next repeat.
        pub fn max_repeats(self, limit: usize) -> Self {
            self.configure(|config| config.futility.repeats = Some(limit))
        }

        /// Keeps the conversation within the model's window: see [`Compaction`].
        pub fn compaction(self, compaction: Compaction) -> Self {
            self.configure(|config| config.compaction = Some(compaction))
        }

        /// Has usage carry its [cost](crate::message::Usage::cost), for models whose price is given
        /// or, with the feature `prices`, known. Any other option about cost does this too.
        pub fn track_cost(self) -> Self {
            self.configure(|config| {
                config.costs_mut();
            })
        }

        /// Sets the price of the model with the name `model`, or `provider:name`. Agents that are
        /// its tools use it too.
        pub fn price(self, model: impl Into<String>, price: crate::cost::Price) -> Self {
            self.configure(|config| config.costs_mut().prices.push((model.into(), price)))
        }

        /// Limits what a run costs, with its summaries and the agents that are its tools.
        ///
        /// A request is sent only if its worst case fits, with a lower token limit if need be. A
        /// model whose price is not known is an error.
        pub fn max_cost(self, limit: crate::cost::Money) -> Self {
            self.configure(|config| config.costs_mut().max = Some(limit))
        }

        /// As [`max_cost`](Self::max_cost), for all runs that are given `budget` together.
        pub fn budget(self, budget: crate::cost::Budget) -> Self {
            self.configure(|config| config.costs_mut().shared = Some(budget))
        }

        /// Keeps results with more than `bytes` of text out of what the model is sent. It gets their
        /// start, end and shape, and the tools `read_result` and `search_result` for the rest.
        /// Those also reach the results that compaction has cleared.
        ///
        /// ```
        /// # use agent_core::prelude::*;
        /// # let builder = Agent::<()>::builder(agent_core::testing::ScriptedModel::new());
        /// let agent = builder.offload_results(8_000).build()?;
        /// # Ok::<_, agent_core::tool::BuildError>(())
        /// ```
        pub fn offload_results(self, bytes: usize) -> Self {
            self.configure(|config| config.offload_results = Some(bytes))
        }

        /// Limits how deeply arguments nest. The default is 64 levels, and the most is 100.
        pub fn max_argument_depth(self, limit: usize) -> Self {
            self.configure(|config| config.set_argument_depth(limit))
        }
    };
}

macro_rules! callbacks {
    ($($(#[$doc:meta])* $name:ident: $input:ty;)*) => {$(
        $(#[$doc])*
        ///
        /// The run waits for the callback. If it fails or panics, that is logged and ignored.
        pub fn $name<H, M>(
            self,
            observe: impl HookFn<RunContext<D>, $input, H>,
        ) -> Self
        where
            H: HookResult<(), M> + 'static,
        {
            self.configure(|config| config.$name.push(Hook::new(observe)))
        }
    )*};
}

macro_rules! limits {
    ($($(#[$doc:meta])* $name:ident: $type:ty => $($field:ident).+;)*) => {$(
        $(#[$doc])*
        pub fn $name(self, limit: $type) -> Self {
            self.configure(|config| config.limits.$($field).+ = limit.into())
        }
    )*};
}

pub(super) use {callbacks, common_options, limits};

/// The names that the setters use.
pub(super) mod names {
    pub(crate) use std::time::Duration;

    pub(crate) use crate::agent::slips::FixedText;
    pub(crate) use crate::context::Compaction;
    pub(crate) use crate::model::{ModelSettings, ToolChoice, ToolName};
    pub(crate) use crate::run::{
        CallRecord, Config, Decision, End, FailedCall, PendingCall, RepairedCall, Snapshot, Step,
        StepContext, StepSettings, Stop,
    };
    pub(crate) use crate::tool::{
        Approval, Call, ContextFn, Hook, HookFn, HookResult, RunContext, SensitiveValue, ToolError,
    };
    pub(crate) use crate::toolset::{DynToolset, Toolset};
}
