//! The end of a response: mending what can be mended, and noting what is wrong.

use std::borrow::Cow;

use serde_json::json;

use super::{Growing, Kind, Reply, Slot, original};
use crate::message::{Json, Part, ProviderData, Reasoning, Text, ToolCall, prefix};
use crate::model::{FinishReason, Flaw, ModelError, ModelErrorKind, ModelResponse};
use crate::provider::wire::{Renamed, markup};

const LONGEST_REASON: usize = 80;

impl Reply<'_> {
    /// Notes that the model stopped for a `reason` that is not known to be a normal end.
    pub(crate) fn stopped(&mut self, reason: &str) -> FinishReason {
        self.flawed(Flaw::Stopped(prefix(reason, LONGEST_REASON).to_owned()))
    }

    /// Notes that the server gave up on what the model wrote, for a `reason` that is the model's
    /// own mistake.
    pub(crate) fn slipped(&mut self, reason: &str) -> FinishReason {
        let reason = prefix(reason, LONGEST_REASON);
        self.flawed(Flaw::Slip(format!("the server could not accept what was written ({reason})")))
    }

    /// Notes that the model stopped for a `reason` that asking again does not mend.
    pub(crate) fn failed(&mut self, kind: ModelErrorKind, reason: &str) -> FinishReason {
        let message = format!("the model stopped with {}", prefix(reason, LONGEST_REASON));
        self.flawed(Flaw::Broken(ModelError::new(kind, message)))
    }

    fn flawed(&mut self, flaw: Flaw) -> FinishReason {
        self.flaw = Some(flaw);
        FinishReason::Other
    }

    /// Notes that the context is full. If there was room for no answer, the conversation is too long.
    pub(crate) fn out_of_context(&mut self) -> FinishReason {
        if !self.has_calls() && self.texts().next().is_none() {
            self.failed(ModelErrorKind::ContextTooLong, "model_context_window_exceeded");
        }
        FinishReason::Length
    }

    fn has_calls(&self) -> bool {
        self.parts.iter().any(|part| matches!(part.kind, Kind::Call { .. }))
    }

    fn texts(&self) -> impl Iterator<Item = &str> {
        let texts = self.parts.iter().filter(|part| matches!(part.kind, Kind::Text));
        texts.map(|part| part.text.as_str()).filter(|text| !text.trim().is_empty())
    }

    /// Completes the calls and the text.
    pub(crate) fn close(&mut self) {
        self.announce();
        self.close_opening();
        if self.refused || !matches!(self.finish, None | Some(FinishReason::Stop)) {
            return;
        }
        for at in 0..self.parts.len() {
            let part = &mut self.parts[at];
            let Kind::Call { fragments, .. } = part.kind else { continue };
            if let Some(meant) = fragments.mend(&part.text) {
                part.text = meant.to_owned();
            } else if part.text.is_empty() {
                // Blank arguments mean none, since the model was not stopped before them.
                self.append(Slot(at), "{}");
            }
        }
        if self.flaw.is_some() || self.has_calls() {
            return;
        }
        if self.promised_calls {
            self.flaw = Some(Flaw::Slip("the server announced a call, but had none".into()));
        } else if self.texts().next().is_none() {
            self.flaw = Some(Flaw::Silent);
        }
    }

    /// Takes reasoning in tags out of the text, and sees whether the rest is a call.
    fn close_opening(&mut self) {
        let (Some(slot), Some(mut opening)) = (self.first_text, self.opening.take()) else {
            return;
        };
        let is_alone = !self.has_calls() && self.texts().count() == 1 && !self.tools.is_empty();
        let (part, output) = (&mut self.parts[slot.0], &mut self.output);
        if !matches!(part.kind, Kind::Text) {
            return;
        }
        opening.advance(&part.text, true, &mut |delta| output.push(delta));
        let answer = &part.text[opening.answer..];
        let names = self
            .tools
            .iter()
            .flat_map(|tool| [Cow::from(tool.name()), self.target.tool_name(tool.name())]);
        if is_alone && markup::is_call(answer, names, self.expects_json) {
            self.flaw.get_or_insert(Flaw::Slip("a call was written as text".into()));
        } else {
            if is_alone && markup::ends_with_call(answer) {
                self.warnings
                    .push("the answer ends with the markup of a call, which did not run".into());
            }
            opening.release(&part.text, &mut |delta| output.push(delta));
        }
        if let Some((tags, reasoning)) = opening.reasoning {
            let text = part.text[reasoning].to_owned();
            part.text.drain(..opening.answer);
            let data = Some(json!({ "tags": tags }).into());
            self.parts.insert(slot.0, Growing { kind: Kind::Reasoning, text, data });
        }
    }

    pub(crate) fn into_response(self) -> ModelResponse {
        let has_calls = self.has_calls();
        let (vendor, renamed) = (self.target.vendor.name(), self.renamed);
        let parts = self.parts.into_iter().filter_map(|part| part.finish(vendor, renamed));
        ModelResponse {
            answerer: None,
            parts: parts.collect(),
            finish_reason: match self.finish {
                _ if self.refused => FinishReason::ContentFilter,
                None | Some(FinishReason::Stop) if has_calls => FinishReason::ToolCalls,
                finish => finish.unwrap_or(FinishReason::Other),
            },
            usage: self.usage,
            id: self.id,
            model: self.model,
            provider_metadata: Some(&self.metadata)
                .filter(|metadata| !metadata.is_empty())
                .and_then(|metadata| Json::new(metadata).ok()),
            warnings: self.warnings,
            flaw: self.flaw.map(Box::new),
        }
    }
}

impl Growing {
    fn finish(self, vendor: &str, renamed: Option<&Renamed>) -> Option<Part> {
        let Self { kind, mut text, data } = self;
        let data = data.map(|data| ProviderData::new(vendor, data));
        Some(match kind {
            Kind::Finished(part) => *part,
            Kind::Discarded => return None,
            Kind::Call { id, name, .. } => {
                let call = ToolCall::new(id, original(renamed, &name), text);
                Part::ToolCall(data.into_iter().fold(call, ToolCall::with_provider_data))
            }
            Kind::Text | Kind::Reasoning if text.is_empty() && data.is_none() => return None,
            Kind::Text => {
                text.shrink_to_fit();
                Part::Text(data.into_iter().fold(Text::new(text), Text::with_provider_data))
            }
            Kind::Reasoning => {
                text.shrink_to_fit();
                Part::Reasoning(
                    data.into_iter().fold(Reasoning::new(text), Reasoning::with_provider_data),
                )
            }
        })
    }
}
