use std::mem;

use serde::Deserialize;
use serde_json::Value;

use super::calls::Calls;
use super::chunk::{Choice, Chunk, Extras, Said};
use super::{Echo, ReasoningField, thinking};
use crate::message::{Json, Part};
use crate::model::FinishReason;
use crate::provider::wire::{
    Allowance, Decoder, Gathered, ITEM, Loose, Place, Problem, Reply, Slot,
};

fn is_error(json: &str) -> bool {
    #[derive(Default, Deserialize)]
    #[serde(default)]
    struct Labels {
        object: Value,
        r#type: Value,
    }
    serde_json::from_str(json).is_ok_and(|it: Labels| it.object == "error" || it.r#type == "error")
}

fn finish_reason(choice: &Choice<'_>, reply: &mut Reply<'_>) -> Result<FinishReason, Problem> {
    let (reason, native) = (&*choice.finish_reason, choice.native_finish_reason.text());
    let is = |names: &[&str]| names.iter().any(|name| name.eq_ignore_ascii_case(reason));
    let is_slip = |reason: &&str| {
        let slips =
            ["MALFORMED_", "malformed_", "UNEXPECTED_TOOL_CALL", "schema_enforcement_failed"];
        slips.iter().any(|slip| reason.contains(slip))
    };
    Ok(if let Some(slip) = [reason, &native].into_iter().find(is_slip) {
        reply.slipped(slip)
    } else if is(&["tool_calls", "tool_call", "tool_use", "function_call"]) {
        reply.promised_calls = true;
        FinishReason::Stop
    } else if is(&[
        "stop",
        "eos",
        "eos_token",
        "end_turn",
        "end",
        "stop_sequence",
        "complete",
        "completed",
    ]) {
        FinishReason::Stop
    } else if is(&["length", "model_length", "max_tokens", "max_output_tokens"]) {
        FinishReason::Length
    } else if is(&["content_filter", "content_filtered", "sensitive", "safety", "refusal"]) {
        FinishReason::ContentFilter
    } else if is(&["error", "network_error", "insufficient_system_resource"]) {
        return Err(Problem::Reported("the server broke off the answer".to_owned()));
    } else if is(&["model_context_window_exceeded"]) {
        reply.out_of_context()
    } else {
        reply.stopped(reason)
    })
}

#[derive(Default)]
pub(crate) struct Reader {
    text: Option<Slot>,
    reasoning: Option<Slot>,
    calls: Calls,
    echo: Echo,
    unknown: Gathered,
    annotations: Vec<Value>,
}

impl Decoder for Reader {
    fn document(&mut self, json: &str, reply: &mut Reply<'_>) -> Result<(), Problem> {
        if self.chunk(json, true, reply)? { Ok(()) } else { Err(Problem::NoAnswer) }
    }

    fn event(&mut self, json: &str, reply: &mut Reply<'_>) -> Result<(), Problem> {
        self.chunk(json, false, reply).map(drop)
    }

    fn unparsed(&self) -> &'static [Place] {
        &[&["choices", ITEM, "logprobs"], &["prompt_logprobs"]]
    }

    fn ends_with_done(&self) -> bool {
        true
    }

    fn finish(&mut self, reply: &mut Reply<'_>) {
        mem::take(&mut self.calls).finish(reply);
        self.echo.unknown = mem::take(&mut self.unknown).finish();
        if !self.echo.is_empty()
            && let Ok(echo) = Json::new(&self.echo)
        {
            let slot = self.reasoning.unwrap_or_else(|| reply.open_reasoning());
            reply.attach(slot, echo);
        }
        if !self.annotations.is_empty() {
            let annotations = serde_json::value::to_raw_value(&self.annotations);
            reply.note("annotations", annotations.ok().as_deref());
        }
    }
}

impl Reader {
    /// Returns whether the chunk held any of the answer.
    fn chunk(&mut self, json: &str, whole: bool, reply: &mut Reply<'_>) -> Result<bool, Problem> {
        let mut chunk = Chunk::default();
        chunk.read(json, whole)?;
        if chunk.error.is_some() || chunk.message.is_some() && !chunk.has_choices && is_error(json)
        {
            return Err(Problem::Reported(json.to_owned()));
        }
        reply.identify(&chunk.id, &chunk.model);
        reply.note("citations", chunk.citations);
        if let Some(tokens) = chunk.usage.take() {
            reply.usage = tokens.usage();
        }
        let Some(choice) = &mut chunk.choice else { return Ok(false) };
        if let Some(error) = choice.error {
            return Err(Problem::Reported(error.get().to_owned()));
        }
        if let Some(said) = &mut choice.said {
            self.said(said, choice.is_whole, reply);
        }
        if choice.finish_reason.is_empty() {
            return Ok(choice.said.is_some());
        }
        let reason = finish_reason(choice, reply)?;
        // A gateway's closing `stop` does not take back an earlier reason.
        reply.finish =
            reply.finish.filter(|earlier| *earlier != FinishReason::Stop).or(Some(reason));
        Ok(true)
    }

    fn said(&mut self, said: &mut Said<'_>, whole: bool, reply: &mut Reply<'_>) {
        // The same reasoning often comes in two or three fields.
        let plain = [
            (ReasoningField::ReasoningContent, &said.reasoning_content),
            (ReasoningField::Reasoning, &said.reasoning),
        ];
        let plain = plain.into_iter().find(|(_, text)| !text.is_empty());
        if let Some((field, text)) = plain {
            self.echo.field = Some(field);
            self.reason(text, reply);
        }
        if let Some(extras) = &mut said.extras {
            self.before_text(extras, plain.is_some(), whole, reply);
        }
        match &said.content {
            Loose::Text(text) => self.say(text, reply),
            Loose::Other(parts) => self.content_parts(parts, reply),
        }
        if !said.refusal.is_empty() {
            reply.refused = true;
            self.say(&said.refusal, reply);
        }
        if let Some(extras) = &mut said.extras {
            self.after_text(extras, reply);
        }
        for fragment in &said.tool_calls {
            self.calls.add(fragment, whole, reply);
        }
    }

    fn before_text(
        &mut self,
        extras: &mut Extras,
        reasoned: bool,
        whole: bool,
        reply: &mut Reply<'_>,
    ) {
        for detail in extras.reasoning_details.take().into_iter().flatten() {
            if !reasoned {
                let text = detail["text"].as_str().or(detail["summary"].as_str());
                self.reason(text.unwrap_or_default(), reply);
            }
            self.keep_detail(detail, whole, &reply.allowance);
        }
        for block in extras.thinking_blocks.take().into_iter().flatten() {
            if !reasoned && self.echo.field.is_none() {
                self.reason(block["thinking"].as_str().unwrap_or_default(), reply);
            }
            if whole {
                reply.allowance.keep_value(&block);
                self.echo.thinking_blocks.push(block);
            } else {
                thinking::add_piece(&mut self.echo.thinking_blocks, block, &reply.allowance);
            }
        }
        self.unknown.add(&extras.unknown, &reply.allowance);
        if let Some(extra) = extras.extra_content.take() {
            self.echo.extra_content = Some(extra);
        }
        for tool in extras.executed_tools.iter().flatten() {
            let name = tool["type"].as_str().unwrap_or_default();
            let item = reply.provider_item(&tool["index"].to_string(), name, tool);
            reply.push(Part::ProviderCall(item));
        }
    }

    fn after_text(&mut self, extras: &mut Extras, reply: &mut Reply<'_>) {
        for image in extras.images.iter().flatten() {
            let url = image["image_url"]["url"].as_str().and_then(|url| url.strip_prefix("data:"));
            if let Some((media_type, data)) = url.and_then(|url| url.split_once(";base64,")) {
                reply.push_media(media_type, data);
            }
        }
        if let Some(annotations) = &mut extras.annotations {
            for annotation in annotations.iter() {
                reply.allowance.keep_value(annotation);
            }
            self.annotations.append(annotations);
        }
    }

    fn content_parts(&mut self, parts: &Value, reply: &mut Reply<'_>) {
        for part in parts.as_array().into_iter().flatten() {
            for thought in part["thinking"].as_array().into_iter().flatten() {
                self.echo.field = Some(ReasoningField::Content);
                self.reason(thought["text"].as_str().unwrap_or_default(), reply);
            }
            self.say(part["text"].as_str().unwrap_or_default(), reply);
        }
    }

    fn say(&mut self, text: &str, reply: &mut Reply<'_>) {
        if !text.is_empty() {
            let slot = *self.text.get_or_insert_with(|| reply.open_text());
            reply.append(slot, text);
        }
    }

    fn reason(&mut self, text: &str, reply: &mut Reply<'_>) {
        let slot = *self.reasoning.get_or_insert_with(|| reply.open_reasoning());
        reply.append(slot, text);
    }

    /// Joins the fragments of a streamed detail, because its signature is over the whole text.
    fn keep_detail(&mut self, detail: Value, whole: bool, allowance: &Allowance) {
        let details = &mut self.echo.reasoning_details;
        let continued = details.last_mut().filter(|last| {
            let signed = last["signature"].as_str().is_some_and(|signature| !signature.is_empty());
            let same = last["type"] == detail["type"] && last["index"] == detail["index"];
            !whole && same && !signed && detail.get("data").is_none()
        });
        match (continued, detail) {
            (Some(Value::Object(last)), Value::Object(fields)) => {
                for (key, value) in fields {
                    match (last.get_mut(&key), value) {
                        (Some(Value::String(text)), Value::String(more))
                            if key == "text" || key == "summary" =>
                        {
                            text.push_str(&more);
                        }
                        (_, Value::Null) => {}
                        (Some(known), value) if *known == value => {}
                        (_, value) => {
                            allowance.keep_value(&value);
                            last.insert(key, value);
                        }
                    }
                }
            }
            (_, detail) => {
                allowance.keep_value(&detail);
                details.push(detail);
            }
        }
    }
}
