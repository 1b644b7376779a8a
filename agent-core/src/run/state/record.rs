use std::fmt;
use std::sync::{Arc, LazyLock, OnceLock};
use std::time::Duration;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::once::Once;
use super::phase::Ending;
use super::{Admitted, ApprovalRecord, Binding, PendingKind, Phase, Snapshot};
use crate::message::{
    ByModel, CallId, Content, EDIT_NOTE, Json, ResultMark, ResultStatus, ToolCall, ToolResult,
};
use crate::schema::{self, Repair};
use crate::tool::{
    AnyCall, Declared, Metadata, StateChange, ToolCalls, ToolError, ToolOutput, TypedTool,
    declared_name_in, is_call_of,
};

/// All that is known about one call: what the model asked for, what was decided, and what came
/// of it. Cheap to clone.
///
/// ```
/// # use agent_core::prelude::*;
/// # async fn example(agent: Agent) -> anyhow::Result<()> {
/// for call in agent.run("Book a table").await?.calls() {
///     println!("{}({:?}): {:?}", call.name(), call.arguments(), call.status());
/// }
/// # Ok(()) }
/// ```
#[derive(Clone, Serialize, Deserialize)]
#[serde(transparent)]
pub struct CallRecord {
    pub(in crate::run) data: Arc<Record>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(in crate::run) struct Record {
    /// With a unique id, and repaired. The conversation has it so, unless there is a `wrapper`.
    pub(in crate::run) call: ToolCall,
    /// The call of `call_tool` that the model made this one through.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(in crate::run) wrapper: Option<Box<ToolCall>>,
    #[serde(rename = "progress")]
    pub(in crate::run) phase: Phase,
    /// `None` if the call named no tool or had bad arguments.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(in crate::run) admitted: Option<Admitted>,
    /// It names an output tool, validly or not.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(in crate::run) for_output: bool,
    /// Stands for a text answer, which passes the same checks as the call of an output tool.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(in crate::run) from_text: bool,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(in crate::run) repairs: Vec<Repair>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(in crate::run) unrepaired: Option<Box<ToolCall>>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(in crate::run) approval: Option<Box<ApprovalRecord>>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(in crate::run) once: Option<Box<Once>>,
    /// Noted when a person is asked, or an inner run begins.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(in crate::run) binding: Option<Binding>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(in crate::run) edited_arguments: Option<Json>,
    /// What middleware gave the tool in their place. Only a finished call has them.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(in crate::run) rewritten_arguments: Option<Json>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(in crate::run) metadata: Option<Box<Metadata>>,
    #[serde(default)]
    pub(in crate::run) attempts: u32,
    #[serde(default)]
    pub(in crate::run) duration_us: u64,
    /// An execution never reported back, so the call may have taken effect.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(in crate::run) interrupted: bool,
    /// The unfinished run of a tool that is an agent.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(in crate::run) inner_run: Option<Snapshot>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(in crate::run) reviewed_inner_calls: Vec<CallRecord>,
    /// That of the runs inside it that have ended.
    #[serde(default, skip_serializing_if = "ByModel::is_empty")]
    pub(in crate::run) inner_usage: ByModel,
    /// Its changes to the run's state, on their way to the machine, which takes them out.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(in crate::run) changes: Vec<StateChange>,
    #[serde(skip)]
    pub(in crate::run) arguments: OnceLock<Option<Arc<Value>>>,
}

impl Record {
    pub(in crate::run) fn in_conversation(&self) -> &ToolCall {
        self.wrapper.as_deref().unwrap_or(&self.call)
    }
}

impl CallRecord {
    pub(in crate::run) fn new(call: ToolCall) -> Self {
        let record = Record {
            call,
            wrapper: None,
            phase: Phase::Queued,
            admitted: None,
            for_output: false,
            from_text: false,
            repairs: Vec::new(),
            unrepaired: None,
            approval: None,
            once: None,
            binding: None,
            edited_arguments: None,
            rewritten_arguments: None,
            metadata: None,
            attempts: 0,
            duration_us: 0,
            interrupted: false,
            inner_run: None,
            reviewed_inner_calls: Vec::new(),
            inner_usage: ByModel::default(),
            changes: Vec::new(),
            arguments: OnceLock::new(),
        };
        Self { data: Arc::new(record) }
    }

    /// The call's id.
    pub fn id(&self) -> &CallId {
        self.data.call.id()
    }

    /// The tool's name.
    pub fn name(&self) -> &str {
        self.data.call.name()
    }

    /// The call as the model made it, before any repair. Of refused arguments over 32 KiB, only
    /// the start is kept.
    pub fn raw(&self) -> &ToolCall {
        self.data.unrepaired.as_deref().unwrap_or(&self.data.call)
    }

    /// What was changed to make the call valid.
    pub fn repairs(&self) -> &[Repair] {
        &self.data.repairs
    }

    /// The arguments that rules, reviewers and the tool see; `None` if they were not valid.
    /// Once the call has finished they are those that ran, also if middleware changed them.
    pub fn arguments(&self) -> Option<&Value> {
        self.shared_arguments().map(|arguments| &**arguments)
    }

    /// Whether middleware changed the arguments.
    pub fn is_rewritten(&self) -> bool {
        self.data.rewritten_arguments.is_some()
    }

    /// Whether this calls the tool `T`, under whatever prefix or name.
    pub fn is<T: TypedTool>(&self) -> bool {
        is_call_of::<T>(self.renamed().map(|declared| &**declared), self.name())
    }

    /// The call as a variant of `E`; `None` if it is no valid call of one of `E`'s tools.
    pub fn typed<E: ToolCalls>(&self) -> Option<E> {
        E::from_call(self)
    }

    /// The arguments, if this is a valid call of the tool `T`.
    pub fn args<T: TypedTool>(&self) -> Option<T::Args> {
        schema::decode(self.arguments().filter(|_| self.is::<T>())?).ok()
    }

    /// What the model was told; `None` while the call is unfinished.
    pub fn result(&self) -> Option<&ToolResult> {
        self.ending().map(|ending| &ending.result)
    }

    /// How the call ended; `None` while it is unfinished.
    pub fn status(&self) -> Option<ResultStatus> {
        self.result().map(ToolResult::status)
    }

    /// All that the tool returned, whatever part of it the model was shown.
    pub fn output(&self) -> Option<ToolOutput> {
        let Ending { result, output, .. } = self.ending()?;
        let returned = !result.is_error() && !self.is_output();
        returned.then(|| output.clone().unwrap_or_else(|| ToolOutput::of(result.whole().clone())))
    }

    /// What the tool returned, if this is a successful call of `T`.
    pub fn output_of<T: TypedTool<Output: serde::de::DeserializeOwned>>(
        &self,
    ) -> Option<T::Output> {
        self.output().filter(|_| self.is::<T>())?.parse().ok()
    }

    /// Why the call failed, before any redaction.
    pub fn error(&self) -> Option<&ToolError> {
        self.ending()?.error.as_ref()
    }

    /// What rules and reviewers said; `None` if none had anything to say.
    pub fn approval(&self) -> Option<&ApprovalRecord> {
        self.data.approval.as_deref()
    }

    /// What the tool [attached](crate::tool::RunContext::attach) to the call.
    pub fn metadata(&self) -> &Metadata {
        static NOTHING: LazyLock<Metadata> = LazyLock::new(Metadata::new);
        self.data.metadata.as_deref().unwrap_or(&NOTHING)
    }

    /// How many times the tool's function was started.
    pub fn attempts(&self) -> u32 {
        self.data.attempts
    }

    /// How long execution took, retries and middleware included.
    pub fn duration(&self) -> Duration {
        Duration::from_micros(self.data.duration_us)
    }

    /// Whether this is a call of an output tool.
    pub fn is_output(&self) -> bool {
        self.data.from_text || self.data.for_output
    }

    /// Whether it named a tool and had valid arguments. This does not parse them again.
    #[cfg(feature = "ui")]
    pub(crate) fn is_valid(&self) -> bool {
        self.data.admitted.is_some()
    }

    #[cfg(feature = "ui")]
    pub(crate) fn is_external(&self) -> bool {
        self.tool_is(|tool| tool.external)
    }

    pub(in crate::run) fn tool_is(&self, property: impl FnOnce(&Admitted) -> bool) -> bool {
        self.data.admitted.as_ref().is_some_and(property)
    }

    /// Whether `wanted`, a name or a [`TypedTool::TOOL`], means the call's tool.
    pub(in crate::run) fn is_meant_by(&self, wanted: &str) -> bool {
        match self.renamed() {
            Some(declared) => declared.is_meant_by(wanted, self.name()),
            None => declared_name_in(wanted).unwrap_or(wanted) == self.name(),
        }
    }

    pub(in crate::run) fn is_built_in(&self) -> bool {
        self.tool_is(|tool| tool.built_in)
    }

    pub(super) fn renamed(&self) -> Option<&Arc<Declared>> {
        self.data.admitted.as_ref()?.renamed.as_ref()
    }

    /// Whether the parts of a stored record agree with each other.
    pub(super) fn is_sound(&self) -> bool {
        match self.result() {
            Some(result) => result.call_id() == self.id(),
            None => {
                self.data.from_text && self.data.admitted.is_none() || self.arguments().is_some()
            }
        }
    }

    /// Nobody may be told that such a call did not run.
    pub(in crate::run) fn may_have_run(&self) -> bool {
        let Record { attempts, interrupted, inner_run, phase, .. } = &*self.data;
        *attempts > 0
            || *interrupted
            || inner_run.is_some()
            || matches!(phase, Phase::Running | Phase::InnerRunning)
    }

    pub(in crate::run) fn is_barrier(&self) -> bool {
        self.tool_is(|tool| tool.sequential) || self.is_ordered()
    }

    pub(in crate::run) fn phase(&self) -> &Phase {
        &self.data.phase
    }

    pub(in crate::run) fn is_done(&self) -> bool {
        self.ending().is_some()
    }

    fn ending(&self) -> Option<&Ending> {
        match self.phase() {
            Phase::Done(ending) => Some(ending),
            _ => None,
        }
    }

    pub(in crate::run) fn shared_arguments(&self) -> Option<&Arc<Value>> {
        let parse = || {
            self.data.admitted.as_ref()?;
            let edited =
                self.data.rewritten_arguments.as_ref().or(self.data.edited_arguments.as_ref());
            schema::read_again(edited.map_or(self.data.call.arguments(), Json::as_str))
                .map(Arc::new)
        };
        self.data.arguments.get_or_init(parse).as_ref()
    }

    pub(in crate::run) fn edit(&mut self) -> &mut Record {
        Arc::make_mut(&mut self.data)
    }

    /// Ends the call. `shown` is what the model sees.
    pub(in crate::run) fn finish(
        &mut self,
        status: ResultStatus,
        mut shown: Arc<[Content]>,
        output: Option<ToolOutput>,
        error: Option<ToolError>,
    ) {
        let trusted_part = output.as_ref().and_then(|output| output.trusted_part.clone());
        let has_marked_fields = trusted_part.is_some();
        let mark = match self.own_mark(status, error.is_some()) {
            Some(mark) => {
                Some(ResultMark { untrusted: mark.untrusted || has_marked_fields, ..mark })
            }
            None => has_marked_fields.then(|| ResultMark {
                untrusted: true,
                trusted_part,
                ..ResultMark::default()
            }),
        };
        self.close_inner_run();
        let record = self.edit();
        if let Some(edited) = &record.edited_arguments {
            let note = format!("{EDIT_NOTE}{edited}.");
            shown = [note.into()].into_iter().chain(shown.iter().cloned()).collect();
        }
        let output = output.filter(|output| !output.is_just(&shown));
        let result = ToolResult::new(record.in_conversation(), status, shown);
        record.phase = Phase::Done(Ending { result, output, error });
        // A long run would otherwise hold every call's arguments twice.
        record.arguments.take();
        if let Some(mark) = mark {
            self.add_mark(mark);
        }
    }

    /// Changes what the conversation has of a call that has just ended.
    pub(in crate::run) fn edit_result(&mut self, edit: impl FnOnce(&mut ToolResult)) {
        if let Phase::Done(Ending { result, output, .. }) = &mut self.edit().phase {
            edit(result);
            output.take_if(|output| output.is_just(result.whole()));
        }
    }

    /// Ends the call with a note in place of a result.
    pub(in crate::run) fn answer(&mut self, status: ResultStatus, note: &str) {
        self.finish(status, Arc::new([note.into()]), None, None);
    }

    /// Ends the call without running it. `note` says why, unless the call may have run before.
    pub(in crate::run) fn skip(&mut self, note: &str) {
        if self.may_have_run() {
            self.answer(ResultStatus::Unknown, UNKNOWN_OUTCOME);
        } else {
            self.answer(ResultStatus::Skipped, note);
        }
    }

    /// Ends the call where it stands.
    pub(super) fn abandon(&mut self) {
        let (status, note) = self.standing();
        self.answer(status, note);
    }

    /// The result, or for an unfinished call one that says where it stands.
    pub(in crate::run) fn result_so_far(&self) -> ToolResult {
        self.result().cloned().unwrap_or_else(|| {
            let (status, note) = self.standing();
            ToolResult::new(self.data.in_conversation(), status, [note.into()])
        })
    }

    fn standing(&self) -> (ResultStatus, &'static str) {
        match self.phase() {
            _ if self.may_have_run() => (ResultStatus::Unknown, UNKNOWN_OUTCOME),
            Phase::Waiting(PendingKind::External) => (ResultStatus::Unknown, UNKNOWN_OUTCOME),
            Phase::Waiting(_) => {
                (ResultStatus::Skipped, "The call was not approved, and did not run.")
            }
            _ => (ResultStatus::Skipped, "The run was interrupted, and the call did not run."),
        }
    }
}

pub(in crate::run) const UNKNOWN_OUTCOME: &str = "The call was interrupted, so its outcome is unknown: it \
    may or may not have taken effect. Check before you repeat it.";

impl fmt::Debug for CallRecord {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("CallRecord")
            .field("call", &self.data.call)
            .field("approval", &self.data.approval)
            .field("result", &self.result())
            .finish_non_exhaustive()
    }
}

impl AnyCall for CallRecord {
    fn typed_args<T: TypedTool>(&self) -> Option<T::Args> {
        self.args::<T>()
    }

    fn any_output(&self) -> Option<ToolOutput> {
        self.output()
    }
}
