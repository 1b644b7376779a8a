use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use serde_json::{Map, Value};

use super::partial::PartialArgument;
use crate::message::{Json, Part, Usage};
use crate::model::{FinishReason, ModelErrorKind};
use crate::provider::wire::{Decoder, ITEM, Place, Problem, Reply, Slot, Str, Unknown};

const PART_FIELDS: [&str; 9] = [
    "text",
    "thought",
    "thoughtSignature",
    "functionCall",
    "inlineData",
    "executableCode",
    "codeExecutionResult",
    "toolCall",
    "toolResponse",
];

/// What is stored with a part, to be sent back.
#[derive(Serialize)]
struct Echo<'a> {
    #[serde(skip_serializing_if = "Option::is_none")]
    signature: Option<&'a RawValue>,
    #[serde(skip_serializing_if = "Unknown::is_empty")]
    unknown: Unknown,
}

/// A whole response or one event: they have the same form.
#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase", bound(deserialize = "'de: 'a"))]
struct Chunk<'a> {
    candidates: Option<Vec<Candidate<'a>>>,
    usage_metadata: Option<Tokens>,
    response_id: Str<'a>,
    model_version: Str<'a>,
    prompt_feedback: Option<&'a RawValue>,
    error: Option<&'a RawValue>,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase", bound(deserialize = "'de: 'a"))]
struct Candidate<'a> {
    index: u64,
    content: Option<Content<'a>>,
    finish_reason: Str<'a>,
    finish_message: Option<&'a RawValue>,
    continuation_token: Option<&'a RawValue>,
    grounding_metadata: Option<&'a RawValue>,
    url_context_metadata: Option<&'a RawValue>,
    citation_metadata: Option<&'a RawValue>,
}

#[derive(Default, Deserialize)]
#[serde(default, bound(deserialize = "'de: 'a"))]
struct Content<'a> {
    parts: Option<Vec<&'a RawValue>>,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase", bound(deserialize = "'de: 'a"))]
struct WirePart<'a> {
    text: Option<Str<'a>>,
    thought: Option<bool>,
    thought_signature: Option<&'a RawValue>,
    function_call: Option<Box<Call<'a>>>,
    inline_data: Option<Box<Blob<'a>>>,
    executable_code: Option<&'a RawValue>,
    code_execution_result: Option<&'a RawValue>,
    tool_call: Option<&'a RawValue>,
    tool_response: Option<&'a RawValue>,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase", bound(deserialize = "'de: 'a"))]
struct Call<'a> {
    id: Str<'a>,
    name: Str<'a>,
    args: Option<&'a RawValue>,
    partial_args: Vec<PartialArgument>,
    will_continue: bool,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase", bound(deserialize = "'de: 'a"))]
struct Blob<'a> {
    mime_type: Str<'a>,
    data: Str<'a>,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Tokens {
    prompt_token_count: u64,
    tool_use_prompt_token_count: u64,
    cached_content_token_count: u64,
    candidates_token_count: u64,
    thoughts_token_count: u64,
}

impl Tokens {
    fn usage(&self) -> Usage {
        Usage::new()
            .with_input_tokens(
                self.prompt_token_count.saturating_add(self.tool_use_prompt_token_count),
            )
            .with_output_tokens(
                self.candidates_token_count.saturating_add(self.thoughts_token_count),
            )
            .with_cache_read_tokens(self.cached_content_token_count)
            .with_reasoning_tokens(self.thoughts_token_count)
    }
}

#[derive(Default)]
pub(crate) struct Reader {
    /// The text that the next piece continues, and whether it is a thought.
    text: Option<(Slot, bool)>,
    /// A call whose arguments are still arriving.
    call: Option<(Slot, Value)>,
}

impl Decoder for Reader {
    fn document(&mut self, json: &str, reply: &mut Reply<'_>) -> Result<(), Problem> {
        let mut answered = false;
        if json.starts_with('[') {
            // A stream, from a proxy that dropped `alt=sse`.
            for chunk in serde_json::from_str::<Vec<&RawValue>>(json)? {
                answered |= self.chunk(chunk.get(), reply)?;
            }
        } else {
            answered = self.chunk(json, reply)?;
        }
        if answered { Ok(()) } else { Err(Problem::NoAnswer) }
    }

    fn event(&mut self, json: &str, reply: &mut Reply<'_>) -> Result<(), Problem> {
        self.chunk(json, reply).map(drop)
    }

    fn unparsed(&self) -> &'static [Place] {
        &[
            &["candidates", ITEM, "content", "parts", ITEM, "functionCall", "args"],
            &["candidates", ITEM, "logprobsResult"],
        ]
    }

    fn finish(&mut self, reply: &mut Reply<'_>) {
        self.abandon_call(reply);
    }
}

impl Reader {
    /// Returns whether the chunk held any of the answer.
    fn chunk(&mut self, json: &str, reply: &mut Reply<'_>) -> Result<bool, Problem> {
        let mut chunk: Chunk<'_> = serde_json::from_str(json)?;
        if chunk.error.is_some() {
            return Err(Problem::Reported(json.to_owned()));
        }
        reply.identify(&chunk.response_id, &chunk.model_version);
        let usage = chunk.usage_metadata.as_ref().map(Tokens::usage);
        reply.usage = usage.filter(|usage| usage.total_tokens() > 0).unwrap_or(reply.usage);
        reply.note("promptFeedback", chunk.prompt_feedback);
        if chunk.prompt_feedback.is_some_and(|feedback| feedback.get().contains(r#""blockReason""#))
        {
            reply.finish = Some(FinishReason::ContentFilter);
            return Ok(true);
        }
        let mut candidates = chunk.candidates.iter_mut().flatten();
        let Some(candidate) = candidates.find(|candidate| candidate.index == 0) else {
            return Ok(false);
        };
        for part in candidate.content.take().and_then(|content| content.parts).into_iter().flatten()
        {
            self.part(part, reply)?;
        }
        reply.note("finishMessage", candidate.finish_message);
        reply.note("groundingMetadata", candidate.grounding_metadata);
        reply.note("urlContextMetadata", candidate.url_context_metadata);
        reply.note("citationMetadata", candidate.citation_metadata);
        reply.finish = Some(match &*candidate.finish_reason {
            "" | "FINISH_REASON_UNSPECIFIED" => return Ok(true),
            "STOP" => FinishReason::Stop,
            "MAX_TOKENS" => FinishReason::Length,
            "SAFETY"
            | "RECITATION"
            | "BLOCKLIST"
            | "PROHIBITED_CONTENT"
            | "SPII"
            | "MODEL_ARMOR"
            | "IMAGE_SAFETY"
            | "IMAGE_PROHIBITED_CONTENT"
            | "IMAGE_RECITATION"
            | "ESCALATION" => FinishReason::ContentFilter,
            reason
            @ ("MALFORMED_FUNCTION_CALL" | "MALFORMED_RESPONSE" | "UNEXPECTED_TOOL_CALL") => {
                reply.slipped(reason)
            }
            reason @ ("TOO_MANY_TOOL_CALLS" | "MISSING_THOUGHT_SIGNATURE" | "LANGUAGE") => {
                reply.failed(ModelErrorKind::InvalidResponse, reason)
            }
            reason @ "PUP_LIMITED_DISABLED" => reply.failed(ModelErrorKind::Authentication, reason),
            reason @ "CONTINUATION" => {
                reply.note("continuationToken", candidate.continuation_token);
                reply.stopped(reason)
            }
            reason => reply.stopped(reason),
        });
        Ok(true)
    }

    fn part(&mut self, json: &RawValue, reply: &mut Reply<'_>) -> Result<(), Problem> {
        let mut part: WirePart<'_> = serde_json::from_str(json.get())?;
        let unknown = Unknown::of(json, &PART_FIELDS)?;
        let signature = part.thought_signature;
        let before = self.text.take();
        let slot = if let Some(call) = part.function_call.take() {
            self.call(*call, reply)?
        } else if let Some(blob) = &part.inline_data {
            let slot = signature.map(|_| reply.open_reasoning());
            reply.push_media(&blob.mime_type, &blob.data);
            slot
        } else if provider_part(&part, json, reply)? {
            None
        } else if part.text.is_none() && !unknown.is_empty() {
            reply.keep_unknown_block(json.get());
            return Ok(());
        } else {
            let thought = part.thought == Some(true);
            let slot = match before {
                Some((slot, was_thought)) if was_thought == thought => slot,
                _ if thought => reply.open_reasoning(),
                _ => reply.open_text(),
            };
            reply.append(slot, part.text.as_deref().unwrap_or_default());
            // A signature ends the text that it covers.
            self.text = signature.is_none().then_some((slot, thought));
            Some(slot)
        };
        if let Some(slot) = slot.filter(|_| signature.is_some() || !unknown.is_empty()) {
            reply.attach(slot, Json::new(&Echo { signature, unknown })?);
        }
        Ok(())
    }

    fn call(&mut self, call: Call<'_>, reply: &mut Reply<'_>) -> Result<Option<Slot>, Problem> {
        if !call.name.is_empty() {
            self.abandon_call(reply);
            let slot = reply.open_call(&call.id, &call.name);
            if let Some(arguments) = call.args.filter(|_| !call.will_continue) {
                reply.append(slot, arguments.get());
                return Ok(Some(slot));
            }
            self.call = Some((slot, Map::new().into()));
        }
        let Some((slot, mut arguments)) = self.call.take() else { return Ok(None) };
        if let Some(whole) = call.args
            && reply.allowance.keep_json(whole.get())
        {
            arguments = serde_json::from_str(whole.get())?;
        }
        for argument in call.partial_args {
            argument.apply(&mut arguments, &reply.allowance)?;
        }
        if call.will_continue {
            self.call = Some((slot, arguments));
        } else {
            reply.append(slot, &arguments.to_string());
        }
        Ok(Some(slot))
    }

    /// Leaves the arguments of a call that never ended without their last brace, so that they
    /// cannot pass for whole.
    fn abandon_call(&mut self, reply: &mut Reply<'_>) {
        if let Some((slot, arguments)) = self.call.take() {
            let mut text = arguments.to_string();
            text.pop();
            reply.append(slot, &text);
        }
    }
}

/// Keeps the part if it belongs to a tool that Google executes, and returns whether it does.
fn provider_part(
    part: &WirePart<'_>,
    json: &RawValue,
    reply: &mut Reply<'_>,
) -> Result<bool, Problem> {
    let (key, wrap): (_, fn(_) -> _) = match *part {
        WirePart { executable_code: Some(_), .. } => ("executableCode", Part::ProviderCall),
        WirePart { code_execution_result: Some(_), .. } => {
            ("codeExecutionResult", Part::ProviderResult)
        }
        WirePart { tool_call: Some(_), .. } => ("toolCall", Part::ProviderCall),
        WirePart { tool_response: Some(_), .. } => ("toolResponse", Part::ProviderResult),
        _ => return Ok(false),
    };
    let whole: Value = serde_json::from_str(json.get())?;
    let id = whole[key]["id"].as_str().unwrap_or_default();
    let name = whole[key]["toolType"].as_str().unwrap_or("code_execution");
    reply.push(wrap(reply.provider_item(id, name, &whole)));
    Ok(true)
}
