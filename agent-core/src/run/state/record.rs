use std::fmt;
use std::sync::{Arc, LazyLock, OnceLock};
use std::time::Duration;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{ApprovalRecord, ApprovalStatus, PendingKind, Snapshot};
use crate::message::{CallId, Content, Json, ResultStatus, ToolCall, ToolResult};
use crate::schema::{self, Repair};
use crate::tool::{Metadata, ToolError, ToolOutput, TypedTool};

/// All that is known about one call: what the model asked for, what was decided, and what came
/// of it. Cheap to clone.
#[derive(Clone, Serialize, Deserialize)]
#[serde(transparent)]
pub struct CallRecord {
    pub(in crate::run) data: Arc<Record>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(in crate::run) struct Record {
    /// As it stands in the conversation: with a unique id, and repaired.
    pub(in crate::run) call: ToolCall,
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
    pub(in crate::run) approval: Option<ApprovalRecord>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(in crate::run) edited_arguments: Option<Json>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(in crate::run) metadata: Option<Box<Metadata>>,
    #[serde(default)]
    pub(in crate::run) attempts: u32,
    #[serde(default)]
    pub(in crate::run) duration_us: u64,
    /// The unfinished run of a tool that is an agent.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(in crate::run) inner_run: Option<Snapshot>,
    #[serde(skip)]
    pub(in crate::run) arguments: OnceLock<Option<Arc<Value>>>,
}

/// What the machine must know about the tool, noted when the call was found valid.
#[derive(Clone, Serialize, Deserialize)]
pub(in crate::run) struct Admitted {
    /// The schema's fingerprint, as bytes because JavaScript would round a 64-bit number.
    pub(in crate::run) schema: [u8; 8],
    pub(in crate::run) external: bool,
    pub(in crate::run) sequential: bool,
    /// Validators or approval rules must be asked before it runs.
    pub(in crate::run) gated: bool,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(in crate::run) enum Phase {
    /// Its turn has not come.
    Queued,
    /// Its turn has not come, and its rules were asked early and raised no question.
    Previewed,
    /// It has passed its gates and waits for a free slot.
    Cleared,
    /// It was started. In a snapshot this means that it was interrupted.
    Running,
    Waiting(PendingKind),
    /// The run inside it has paused.
    InnerPaused,
    Done(Ending),
}

#[derive(Clone, Serialize, Deserialize)]
pub(in crate::run) struct Ending {
    pub(in crate::run) result: ToolResult,
    /// Left out where it is just the result's content.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(in crate::run) output: Option<ToolOutput>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(in crate::run) error: Option<ToolError>,
}

impl CallRecord {
    pub(in crate::run) fn new(call: ToolCall) -> Self {
        let record = Record {
            call,
            phase: Phase::Queued,
            admitted: None,
            for_output: false,
            from_text: false,
            repairs: Vec::new(),
            unrepaired: None,
            approval: None,
            edited_arguments: None,
            metadata: None,
            attempts: 0,
            duration_us: 0,
            inner_run: None,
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

    /// The call as the model made it, before any repair.
    pub fn raw(&self) -> &ToolCall {
        self.data.unrepaired.as_deref().unwrap_or(&self.data.call)
    }

    /// What was changed to make the call valid.
    pub fn repairs(&self) -> &[Repair] {
        &self.data.repairs
    }

    /// The arguments that rules, reviewers and the tool see; `None` if they were not valid.
    pub fn arguments(&self) -> Option<&Value> {
        self.shared_arguments().map(|arguments| &**arguments)
    }

    /// The arguments, if this is a valid call of the tool `T` by its declared name.
    pub fn args<T: TypedTool>(&self) -> Option<T::Args> {
        schema::decode(self.arguments().filter(|_| self.name() == T::NAME)?).ok()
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
        returned.then(|| output.clone().unwrap_or_else(|| ToolOutput::of(result.content.clone())))
    }

    /// What the tool returned, if this is a successful call of `T` by its declared name.
    pub fn output_of<T: TypedTool<Output: serde::de::DeserializeOwned>>(
        &self,
    ) -> Option<T::Output> {
        self.output().filter(|_| self.name() == T::NAME)?.parse().ok()
    }

    /// Why the call failed, before any redaction.
    pub fn error(&self) -> Option<&ToolError> {
        self.ending()?.error.as_ref()
    }

    /// What rules and reviewers said; `None` if none had anything to say.
    pub fn approval(&self) -> Option<&ApprovalRecord> {
        self.data.approval.as_ref()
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

    #[cfg(feature = "ui")]
    pub(crate) fn is_external(&self) -> bool {
        self.is(|tool| tool.external)
    }

    pub(in crate::run) fn is(&self, property: impl FnOnce(&Admitted) -> bool) -> bool {
        self.data.admitted.as_ref().is_some_and(property)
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
            let edited = self.data.edited_arguments.as_ref();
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
        let record = self.edit();
        if let Some(edited) = &record.edited_arguments {
            let note = format!("A reviewer changed this call's arguments to {edited}.");
            shown = [note.into()].into_iter().chain(shown.iter().cloned()).collect();
        }
        let output = output.filter(|output| !output.is_just(&shown));
        let result = ToolResult::new(&record.call, status, shown);
        record.phase = Phase::Done(Ending { result, output, error });
        record.inner_run = None;
        // A long run would otherwise hold every call's arguments twice.
        record.arguments.take();
    }

    /// Ends the call with a note in place of a result.
    pub(in crate::run) fn answer(&mut self, status: ResultStatus, note: &str) {
        self.finish(status, Arc::new([note.into()]), None, None);
    }

    pub(in crate::run) fn deny(&mut self, reason: Option<String>, automatic: bool) {
        let begun = self.data.attempts > 0 || matches!(self.phase(), Phase::Running);
        let (status, what) = match begun {
            true => (ResultStatus::Unknown, "was stopped part way, and may have taken effect"),
            false => (ResultStatus::Denied, "was denied and did not run"),
        };
        let why = reason.as_ref().map(|reason| format!(" Reason: {reason}")).unwrap_or_default();
        self.answer(status, &format!("The call {what}.{why}"));
        self.note_approval(ApprovalStatus::Denied, automatic, reason);
    }

    pub(in crate::run) fn note_approval(
        &mut self,
        status: ApprovalStatus,
        automatic: bool,
        reason: Option<String>,
    ) {
        let edited = self.data.edited_arguments.is_some();
        self.edit().approval = Some(ApprovalRecord { status, automatic, edited, reason });
    }

    /// Only a reviewer's approval answers a rule that asks.
    pub(in crate::run) fn is_approved_by_reviewer(&self) -> bool {
        self.approval().is_some_and(|it| it.status == ApprovalStatus::Approved && !it.automatic)
    }

    /// The result, or for an unfinished call one that says where it stands.
    pub(in crate::run) fn result_so_far(&self) -> ToolResult {
        let (status, note) = match self.phase() {
            Phase::Done(ending) => return ending.result.clone(),
            Phase::Running | Phase::Waiting(PendingKind::External) => {
                (ResultStatus::Unknown, UNKNOWN_OUTCOME)
            }
            _ if self.data.inner_run.is_some() => (ResultStatus::Unknown, UNKNOWN_OUTCOME),
            Phase::Waiting(_) => {
                (ResultStatus::Skipped, "The call was not approved, and did not run.")
            }
            _ => (ResultStatus::Skipped, "The run was interrupted, and the call did not run."),
        };
        ToolResult::new(&self.data.call, status, [note.into()])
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
