//! Whether a response can be acted on. No call runs from one that is broken or unfinished, and an
//! answer that is missing or cut is never passed off as whole.

use super::RawPerformer;
use super::admit::AdmittedCalls;
use crate::message::{Part, ToolCall};
use crate::model::{FinishReason, Flaw, ModelError, ModelErrorKind, ModelResponse};
use crate::run::options::Offer;
use crate::run::outcome::RunErrorKind;
use crate::run::state::{CallRecord, State, Step};
use crate::tool::{LimitExceeded, ToolError};

/// How often in a row the model is asked again after a slip.
const MOST_SLIPS: usize = 2;
/// The id of the record that holds what the model was told of a slip.
const SLIP_ID: &str = "slip";

pub(super) enum Verdict {
    Usable,
    /// The model is told of this mistake, and asked again.
    Slip(String),
    /// The response does not become a step. Resuming asks the model again.
    Broken(RunErrorKind),
    /// Likewise, and not even the text that was streamed of it is kept.
    Refused(RunErrorKind),
}

impl Verdict {
    fn invalid(message: impl Into<String>) -> Self {
        Self::Broken(RunErrorKind::Model(ModelError::new(ModelErrorKind::InvalidResponse, message)))
    }

    fn slip(state: &State, slip: String) -> Self {
        let is_slip = |step: &&Step| step.text_answer().is_some_and(|it| it.id() == SLIP_ID);
        if state.steps.iter().rev().take_while(is_slip).count() < MOST_SLIPS {
            return Self::Slip(slip);
        }
        Self::invalid(format!("{slip} (the model was asked again {MOST_SLIPS} times)"))
    }
}

/// Stands for a response that the server refused to hand over.
pub(super) fn refused_by_server(error: &ModelError) -> ModelResponse {
    let slip = format!("the server could not accept the call: {}", error.message());
    let response = ModelResponse::new([]).with_finish_reason(FinishReason::Other);
    ModelResponse { flaw: Some(Box::new(Flaw::Slip(slip))), ..response }
}

impl RawPerformer {
    /// Adds a warning to a response that is usable and not whole.
    pub(super) fn judge(
        &self,
        state: &State,
        offer: &Offer,
        response: &mut ModelResponse,
    ) -> Verdict {
        let limit = self.config.limits.calls_per_response;
        let calls = response.parts.iter().filter(|part| is_call(part)).count();
        if calls > limit {
            let limit = LimitExceeded::new("max_calls_per_response", limit as u64);
            return Verdict::Refused(RunErrorKind::Limit(limit));
        }
        let has_text = response.parts.iter().any(is_text);
        let flaw = response.flaw.take().map(|flaw| *flaw);
        let warning = match (response.finish_reason, flaw) {
            (_, Some(Flaw::Broken(error))) => return Verdict::Broken(RunErrorKind::Model(error)),
            (FinishReason::ContentFilter, _) => {
                let said = if has_text { response.text() } else { "it gave no reason".into() };
                let error = ModelError::new(ModelErrorKind::Refusal, said);
                return Verdict::Refused(RunErrorKind::Model(error));
            }
            (_, Some(Flaw::Slip(slip))) => return Verdict::slip(state, slip),
            (_, Some(Flaw::Stopped(reason))) if calls > 0 => {
                return Verdict::invalid(format!(
                    "the model stopped with {reason}, so its calls did not run"
                ));
            }
            (_, Some(Flaw::Stopped(reason))) if !has_text => {
                return Verdict::invalid(format!(
                    "the model stopped with {reason} before any answer"
                ));
            }
            (_, Some(Flaw::Stopped(reason))) => {
                format!("the answer may be cut short: the model stopped with {reason}")
            }
            (FinishReason::Other, _) if calls > 0 => {
                return Verdict::invalid(
                    "the model stopped for an unknown reason, so its calls did not run",
                );
            }
            (FinishReason::Unfinished, _) if calls > 0 => {
                response.parts.retain(|part| !is_call(part));
                "the calls of an unfinished response were left out".into()
            }
            (FinishReason::Unfinished, _) => return Verdict::Usable,
            _ if calls > 0 => return Verdict::Usable,
            (FinishReason::Length, _) if has_text => "the answer was cut by the token limit".into(),
            (FinishReason::Length, _) => {
                return Verdict::invalid(
                    "the token limit was reached before any answer; raise `max_tokens`",
                );
            }
            (_, flaw) => {
                let spent_tokens = flaw.is_some() || response.usage.output_tokens() > 0;
                // Any other kind of output refuses an empty text by itself.
                let takes_text =
                    self.config.output.text.is_some() && offer.written_output().is_none();
                let made_media = response.parts.iter().any(|part| matches!(part, Part::Binary(_)));
                if has_text || made_media || !spent_tokens || !takes_text {
                    return Verdict::Usable;
                }
                if !has_acted(state, response) {
                    return Verdict::slip(state, "the response had neither text nor a call".into());
                }
                "the model gave no text after its calls".into()
            }
        };
        response.warnings.push(warning);
        Verdict::Usable
    }

    /// Empties the response, and records the slip as a refused text answer, which the model reads.
    pub(super) async fn send_back(
        &self,
        state: &State,
        response: &mut ModelResponse,
        slip: &str,
    ) -> AdmittedCalls {
        response.parts.clear();
        response
            .warnings
            .push(format!("the response was dropped, and the model asked again: {slip}"));
        let mut record = CallRecord::new(ToolCall::new(SLIP_ID, "", ""));
        record.edit().from_text = true;
        let feedback = format!(
            "Your last response was dropped, and no call in it ran: {slip}\n\
             Try again. Call a tool with valid arguments, as a real call and not in text, or give \
             your answer."
        );
        self.fail_call(&self.context(state, None), &mut record, ToolError::feedback(feedback))
            .await;
        AdmittedCalls { calls: vec![record], ..AdmittedCalls::default() }
    }
}

fn is_call(part: &Part) -> bool {
    matches!(part, Part::ToolCall(_))
}

fn is_text(part: &Part) -> bool {
    matches!(part, Part::Text(text) if !text.text().trim().is_empty())
}

/// Whether a tool has done something for this prompt, after which there may be nothing to add.
fn has_acted(state: &State, response: &ModelResponse) -> bool {
    let succeeded = |call: &CallRecord| call.result().is_some_and(|result| !result.is_error());
    let mut calls = state.steps.iter().flat_map(Step::calls);
    // A run without a prompt may take up a conversation that ends with results.
    let mut results = state.history.last().into_iter().flat_map(|last| last.results());
    calls.any(|call| call.may_have_run() || succeeded(call))
        || results.any(|result| !result.is_error())
        || response.parts.iter().any(|part| matches!(part, Part::ProviderResult(_)))
}
