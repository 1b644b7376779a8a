use std::fmt;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use serde::{Deserialize, Serialize};

use super::CallRecord;
use crate::context::Count;
use crate::message::{Json, Message, Part, Role, ToolResult, Usage};
use crate::model::FinishReason;

/// One model response, and the calls that it made. Cheap to clone.
///
/// ```
/// # use agent_core::prelude::*;
/// # async fn example(agent: Agent) -> anyhow::Result<()> {
/// for step in agent.run("Book a table").await?.steps() {
///     println!("{}: {} calls in {:?}", step.number(), step.calls().len(), step.model_duration());
/// }
/// # Ok(()) }
/// ```
#[derive(Clone, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Step(pub(in crate::run) Arc<StepData>);

#[derive(Clone, Serialize, Deserialize)]
pub(in crate::run) struct StepData {
    pub(in crate::run) number: usize,
    /// What the model was told just before the response, because the run was going nowhere.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(in crate::run) notice: Option<Arc<str>>,
    pub(in crate::run) response: Message,
    /// One for each call of the response; or, if it made none, one for its text.
    pub(in crate::run) calls: Vec<CallRecord>,
    pub(in crate::run) finish_reason: FinishReason,
    pub(in crate::run) usage: Usage,
    /// The response's part of `usage`, if tools or hooks have added to that.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(in crate::run) response_usage: Option<Usage>,
    /// Noted only for compaction and limits on cost.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(in crate::run) count: Option<Box<Count>>,
    pub(in crate::run) model: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(in crate::run) response_id: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(in crate::run) provider_metadata: Option<Json>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(in crate::run) warnings: Vec<String>,
    /// `prepare_step` gave the step a sandbox, and its calls may run in no other.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(in crate::run) own_sandbox: bool,
    /// The run had tools that are untrusted or sensitive, or is inside one that had.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(in crate::run) marked: bool,
    pub(in crate::run) started_at_ms: u64,
    pub(in crate::run) model_duration_us: u64,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(in crate::run) first_token_us: Option<u64>,
}

impl Step {
    /// The step's number, from 1.
    pub fn number(&self) -> usize {
        self.0.number
    }

    /// What the model answered.
    pub fn response(&self) -> &Message {
        &self.0.response
    }

    /// The text of the response.
    pub fn text(&self) -> String {
        self.response().text()
    }

    /// The reasoning of the response, as far as the provider shows it.
    pub fn reasoning(&self) -> String {
        let texts = self.response().parts().iter().filter_map(|part| match part {
            Part::Reasoning(reasoning) => Some(reasoning.text()),
            _ => None,
        });
        texts.collect()
    }

    /// The calls with their results and errors, in the model's order.
    pub fn calls(&self) -> &[CallRecord] {
        if self.text_answer().is_some() { &[] } else { &self.0.calls }
    }

    /// Why the model stopped writing.
    pub fn finish_reason(&self) -> FinishReason {
        self.0.finish_reason
    }

    /// What the step consumed, with whatever its tools and hooks added.
    pub fn usage(&self) -> Usage {
        self.0.usage
    }

    /// The name of the model that answered.
    pub fn model(&self) -> &str {
        &self.0.model
    }

    /// The provider's id for the response.
    pub fn response_id(&self) -> Option<&str> {
        self.0.response_id.as_deref()
    }

    /// Whatever else the provider said about the response, such as a container id.
    pub fn provider_metadata(&self) -> Option<&Json> {
        self.0.provider_metadata.as_ref()
    }

    /// Clashing names, hooks that failed, and settings that the provider lacks.
    pub fn warnings(&self) -> &[String] {
        &self.0.warnings
    }

    /// When the request was sent.
    pub fn started_at(&self) -> SystemTime {
        let since_epoch = Duration::from_millis(self.0.started_at_ms);
        SystemTime::UNIX_EPOCH.checked_add(since_epoch).unwrap_or(SystemTime::UNIX_EPOCH)
    }

    /// How long the model took. Each call has [its own](CallRecord::duration).
    pub fn model_duration(&self) -> Duration {
        Duration::from_micros(self.0.model_duration_us)
    }

    /// How long the model took to send its first text, reasoning or call; `None` unless the run
    /// was streamed.
    pub fn time_to_first_token(&self) -> Option<Duration> {
        self.0.first_token_us.map(Duration::from_micros)
    }

    pub(in crate::run) fn edit(&mut self) -> &mut StepData {
        Arc::make_mut(&mut self.0)
    }

    pub(in crate::run) fn text_answer(&self) -> Option<&CallRecord> {
        self.0.calls.first().filter(|call| call.data.from_text)
    }

    pub(super) fn is_answered(&self) -> bool {
        self.0.calls.iter().all(CallRecord::is_done)
    }

    /// Whether the step ends the run.
    pub(in crate::run) fn has_output(&self) -> bool {
        let succeeded = |call: &CallRecord| call.result().is_some_and(|result| !result.is_error());
        self.0.calls.iter().any(|call| call.is_output() && succeeded(call))
    }

    /// What the step adds to the conversation. Every call is answered, finished or not.
    pub(in crate::run) fn messages(&self) -> impl Iterator<Item = Message> + use<> {
        let answer = match self.text_answer() {
            Some(text) => {
                let refusal = text.result().filter(|result| result.is_error());
                refusal.map(ToolResult::text).map(Message::user)
            }
            None if self.0.calls.is_empty() => None,
            None => Some(Message::tool(self.0.calls.iter().map(CallRecord::result_so_far))),
        };
        let notice = self.0.notice.as_deref().map(Message::user);
        notice.into_iter().chain([self.response().clone()]).chain(answer)
    }

    /// Whether the parts of a stored step agree with each other.
    pub(in crate::run) fn is_consistent(&self) -> bool {
        let recorded = self.calls().iter().map(|record| record.data.in_conversation());
        self.response().role() == Role::Assistant
            && self.response().tool_calls().eq(recorded)
            && self.0.calls.iter().all(CallRecord::is_sound)
            && (self.0.calls.len() == 1 || self.0.calls.iter().all(|call| !call.data.from_text))
    }
}

impl fmt::Debug for Step {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Step")
            .field("number", &self.number())
            .field("text", &self.text())
            .field("calls", &self.calls())
            .field("finish_reason", &self.finish_reason())
            .field("warnings", &self.warnings())
            .finish_non_exhaustive()
    }
}
