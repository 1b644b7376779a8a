//! All that an agent gives a run: its model, tools, rules and hooks.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use super::{
    FailedCall, Futility, Limits, Offers, Output, RepairedCall, RunSoFar, StepSettings, Tracing,
    Ways,
};
use crate::context::{self, Compaction, ToolSearch};
use crate::cost::Costs;
use crate::message::List;
use crate::model::{Instructions, Model, ModelSettings, ToolChoice};
use crate::run::outcome::End;
use crate::run::review::Decision;
use crate::run::state::{CallRecord, PendingCall, Snapshot, Step};
use crate::tool::{
    AnySandbox, BuildError, Hook, OnceLedger, Policy, RawTool, StateChange, ToolError, Trust,
    declared_name_in,
};
use crate::toolset::{Combined, RawToolset, Tools, Toolset as _};

#[derive(Clone)]
pub(crate) struct Config {
    pub(crate) model: Arc<dyn Model>,
    pub(crate) settings: ModelSettings,
    pub(crate) instructions: Option<Instructions>,
    pub(crate) computed_instructions: Vec<Hook<(), String>>,
    pub(crate) tool_choice: ToolChoice,
    pub(crate) active_tools: Option<Arc<[String]>>,
    pub(crate) policy: Policy,
    pub(crate) limits: Limits,
    pub(crate) repair_arguments: bool,
    pub(crate) end_early: bool,
    pub(crate) sandbox: Option<AnySandbox>,
    pub(crate) tracing: Tracing,
    /// The state changes of the runs around this one.
    pub(crate) outer_changes: List<StateChange>,
    pub(crate) tool_search: ToolSearch,
    pub(crate) offload_results: Option<usize>,
    pub(crate) futility: Futility,
    pub(crate) compaction: Option<Compaction>,
    pub(crate) costs: Option<Arc<Costs>>,
    pub(crate) trust: Option<Arc<Trust>>,

    pub(crate) stop: Option<Hook<RunSoFar, bool>>,
    pub(crate) prepare_step: Option<Hook<RunSoFar, StepSettings>>,
    pub(crate) repair_call: Option<Hook<FailedCall, Option<RepairedCall>>>,
    pub(crate) redact_errors: Option<Hook<ToolError, ToolError>>,
    pub(crate) approver: Option<Hook<PendingCall, Decision>>,
    pub(crate) checkpoint: Option<Hook<Snapshot, ()>>,
    pub(crate) once_ledger: Option<Arc<dyn OnceLedger>>,
    pub(crate) tool_timeout: Option<Duration>,
    pub(crate) checkpoint_grace: Duration,
    pub(crate) on_tool_start: Vec<Hook<CallRecord, ()>>,
    pub(crate) on_tool_end: Vec<Hook<CallRecord, ()>>,
    pub(crate) on_step_end: Vec<Hook<Step, ()>>,
    pub(crate) on_run_end: Vec<Hook<(RunSoFar, End), ()>>,

    /// All toolsets as one.
    pub(in crate::run) toolset: Option<RawToolset>,
    pub(in crate::run) output: Ways,
    pub(in crate::run) output_tools: Tools,
    pub(in crate::run) known: Arc<KnownNames>,
    pub(in crate::run) offers: Arc<Offers>,
}

/// The names that the toolsets can be seen to offer without asking them.
#[derive(Default)]
pub(in crate::run) struct KnownNames {
    names: HashSet<String>,
    /// Only for finding them by [`TOOL`](crate::tool::TypedTool::TOOL).
    tools: Vec<RawTool>,
    /// Other names may turn up during a run.
    pub(in crate::run) open: bool,
    has_once: bool,
    has_marks: bool,
}

impl KnownNames {
    pub(in crate::run) fn has(&self, wanted: &str) -> bool {
        let is_typed = || declared_name_in(wanted).is_some();
        self.names.contains(wanted)
            || is_typed() && self.tools.iter().any(|it| it.definition.is_meant_by(wanted))
    }
}

impl Config {
    pub(crate) fn new(model: Arc<dyn Model>) -> Self {
        Self {
            model,
            settings: ModelSettings::new(),
            instructions: None,
            computed_instructions: Vec::new(),
            tool_choice: ToolChoice::Auto,
            active_tools: None,
            policy: Policy::default(),
            limits: Limits::default(),
            repair_arguments: true,
            end_early: false,
            sandbox: None,
            tracing: Tracing::default(),
            outer_changes: List::new(),
            tool_search: ToolSearch::new(),
            offload_results: None,
            futility: Futility::default(),
            compaction: None,
            costs: None,
            trust: None,
            stop: None,
            prepare_step: None,
            repair_call: None,
            redact_errors: None,
            approver: None,
            checkpoint: None,
            once_ledger: None,
            tool_timeout: None,
            checkpoint_grace: Duration::from_secs(10),
            on_tool_start: Vec::new(),
            on_tool_end: Vec::new(),
            on_step_end: Vec::new(),
            on_run_end: Vec::new(),
            toolset: None,
            output: Output::<()>::text().ways,
            output_tools: Tools::default(),
            known: Arc::default(),
            offers: Arc::default(),
        }
    }

    pub(crate) fn add_instructions(&mut self, text: String) {
        self.instructions = Instructions::new(match self.instructions.take() {
            Some(earlier) => format!("{}\n\n{text}", earlier.as_str()),
            None => text,
        });
    }

    pub(crate) fn set_argument_depth(&mut self, levels: usize) {
        self.limits.argument_depth = levels.min(Limits::DEEPEST_ARGUMENTS);
    }

    pub(crate) fn trust_mut(&mut self) -> &mut Trust {
        Arc::make_mut(self.trust.get_or_insert_default())
    }

    /// Whether an untrusted or a sensitive tool is known to be among its tools, those of its agents, or
    /// those of a run around it.
    pub(crate) fn has_marks(&self) -> bool {
        self.known.has_marks || self.trust.as_ref().is_some_and(|trust| trust.is_outer_marked)
    }

    /// From now on, the run tracks its cost.
    pub(crate) fn costs_mut(&mut self) -> &mut Costs {
        Arc::make_mut(self.costs.get_or_insert_default())
    }

    /// The most text of a result that stays in the conversation, if the rest is offloaded.
    pub(in crate::run) fn offload_bytes(&self) -> Option<usize> {
        let limit = self.offload_results?.min(self.limits.result_bytes);
        Some(limit.max(context::LEAST_OFFLOADED))
    }

    /// The names of the framework's own tools that it is known to offer.
    fn built_in_names(&self) -> impl Iterator<Item = &'static str> {
        let searches = self.known.tools.iter().any(|tool| tool.definition.deferred);
        let searching = context::SEARCH_NAMES.into_iter().filter(move |_| searches);
        searching
            .chain(context::READER_NAMES.into_iter().filter(|_| self.offload_results.is_some()))
    }

    pub(crate) fn set_output<D, O>(&mut self, output: Output<D, O>) {
        self.output_tools = Tools::new(output.ways.tools().cloned().collect(), None);
        self.output = output.ways;
    }

    /// Adds `toolsets` after those that it has, and finds what can be found wrong before a run.
    pub(crate) fn add_toolsets(&mut self, toolsets: Vec<RawToolset>) -> Result<(), BuildError> {
        let all: Vec<_> = self.toolset.take().into_iter().chain(toolsets).collect();
        self.toolset = (!all.is_empty()).then(|| Combined::of(all));
        let known = self.toolset.as_ref().map(RawToolset::known_tools).unwrap_or_default();
        let tools: Vec<_> = known.tools.iter().chain(&*self.output_tools).cloned().collect();
        let open = !known.complete || tools.iter().any(|tool| tool.definition.may_rename);
        let names = tools.iter().map(|tool| tool.spec().name().to_owned()).collect();
        let has_once =
            tools.iter().any(|it| it.definition.once.is_some() || it.definition.has_once_inside);
        let has_marks = tools.iter().any(|tool| tool.definition.marks.any());
        self.known =
            Arc::new(KnownNames { names, tools: tools.clone(), open, has_once, has_marks });
        if has_marks {
            let untrusted = tools.iter().filter(|tool| tool.definition.marks.untrusted);
            let names = untrusted.map(|tool| tool.spec().name().to_owned()).collect();
            self.trust_mut().untrusted_tools = Some(Arc::new(names));
        }
        self.output.check()?;
        Tools::new(tools, known.tools.flaw()).flaw().map_or(Ok(()), Err)
    }

    /// Whether a `once` tool is known to be among its tools, or those of its agents.
    pub(crate) fn has_once(&self) -> bool {
        self.known.has_once
    }

    /// The names under which `toolsets` would put guarded tools in the place of those that it has.
    pub(crate) fn guarded_replacements(&self, toolsets: &[RawToolset]) -> Vec<String> {
        let mut names = Vec::new();
        for toolset in toolsets {
            let known = toolset.known_tools();
            let guarded = known.tools.iter().filter(|tool| tool.definition.is_guarded());
            let replacing = guarded
                .map(|tool| tool.spec().name())
                .filter(|name| self.known.names.contains(*name));
            names.extend(replacing.map(str::to_owned));
        }
        names
    }

    /// Finds misspelt tool names, where all names are known.
    pub(crate) fn check_names(&self) -> Result<(), BuildError> {
        if let Some(name) = self.built_in_names().find(|name| self.known.names.contains(*name)) {
            return Err(name_is_taken(name));
        }
        let chosen = match &self.tool_choice {
            ToolChoice::Named(name) => Some(("tool_choice", name.as_str())),
            _ => None,
        };
        let active = self.active_tools.iter().flat_map(|names| names.iter());
        let mut named = active
            .map(|name| ("active_tools", name.as_str()))
            .chain(self.policy.names(None).map(|name| ("approval_for", name)))
            .chain(self.futility.names().map(|name| ("max_calls_of", name)))
            .chain(chosen);
        let is_known = |name| self.known.has(name) || self.built_in_names().any(|it| it == name);
        match named.find(|(_, name)| !self.known.open && !is_known(name)) {
            Some((setting, name)) => {
                Err(unknown_name(setting, name, self.known.names.iter().map(String::as_str)))
            }
            None => Ok(()),
        }
    }
}

pub(in crate::run) fn unknown_name<'a>(
    setting: &str,
    name: &str,
    names: impl Iterator<Item = &'a str>,
) -> BuildError {
    let mut names = Vec::from_iter(names);
    names.sort_unstable();
    let name = declared_name_in(name).unwrap_or(name);
    BuildError::new(format!(
        "`{setting}` names the tool `{name}`, which is not among the tools: [{}]",
        names.join(", ")
    ))
}

pub(in crate::run) fn name_is_taken(name: &str) -> BuildError {
    BuildError::new(format!(
        "a tool is named `{name}`, as is one that deferred tools or offloaded results need; rename it"
    ))
}
