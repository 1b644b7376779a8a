use serde_json::json;

use super::messages;
use crate::message::Message;
use crate::model::{ModelRequest, ReasoningEffort, ToolChoice};
use crate::provider::Quirk;
use crate::provider::wire::{Declaration, Draft, Family, Node, Writer, digest};

pub(crate) fn write(draft: &mut Draft<'_>, stream: bool) {
    let target = draft.target;
    draft.set(&["model"], target.model.as_str());
    let prompt = output(draft);
    let system = draft.instructions(prompt, |out, text| {
        out.raw(r#"{"role":"system","content":"#).json(text).raw("}");
    });
    let messages = draft.messages(system, messages::write);
    draft.set(&["messages"], messages);
    if let Some(tools) = draft.tools(("", ""), declare) {
        draft.set(&["tools"], tools);
        tool_choice(draft);
        if let Some(allowed) = draft.settings.parallel_calls() {
            draft.set(&["parallel_tool_calls"], allowed);
        }
    }
    settings(draft);
    if stream {
        draft.set(&["stream"], true);
        if !target.has(Quirk::NoStreamOptions) {
            draft.set(&["stream_options", "include_usage"], true);
        }
    }
}

fn declare(out: &mut Writer<'_>, tool: &Declaration<'_>) {
    tool.write_head(out.raw(r#"{"type":"function","function":{"#));
    out.raw(r#","parameters":"#).json(tool.schema);
    out.raw(if tool.strict { r#","strict":true}}"# } else { "}}" });
}

/// Asks for the output's schema, and returns what the instructions must say of it.
fn output<'a>(draft: &mut Draft<'a>) -> Option<&'a str> {
    if let Some(prompt) = draft.output_beside_tools() {
        return Some(prompt);
    }
    let output = draft.output()?;
    if draft.target.has(Quirk::NoOutputSchema) {
        draft.warn("the vendor takes no output schema, so the instructions ask for it");
        draft.set(&["response_format", "type"], "json_object");
        return Some(&output.prompt);
    }
    if let Some(warning) = &output.not_strict {
        draft.warn(warning);
    }
    draft.set(&["response_format", "type"], "json_schema");
    draft.set(&["response_format", "json_schema"], Node::Object(output.openai_fields()));
    None
}

fn tool_choice(draft: &mut Draft<'_>) {
    let target = draft.target;
    let forced = match draft.request.tool_choice() {
        ToolChoice::Auto => return,
        ToolChoice::None => return draft.set(&["tool_choice"], "none"),
        ToolChoice::Required => "required".into(),
        ToolChoice::Named(name) => Node::value(
            json!({ "type": "function", "function": { "name": target.tool_name(name) } }),
        ),
    };
    if !target.takes_forced_calls() {
        return draft.lacks("a forced tool choice");
    }
    let asked_to_think =
        draft.settings.reasoning_effort().is_some_and(|e| e != ReasoningEffort::Off)
            || draft.option("/thinking/type").is_some_and(|kind| kind == "enabled");
    let conflicts = target.has(Quirk::ThinkingSwitch) || matches!(target.family, Family::Claude(_));
    if asked_to_think && conflicts {
        return draft.lacks("a forced tool choice while it reasons");
    }
    if target.has(Quirk::ThinkingSwitch) {
        draft.set(&["thinking", "type"], "disabled");
    }
    draft.set(&["tool_choice"], forced);
}

fn settings(draft: &mut Draft<'_>) {
    let (target, settings) = (draft.target, draft.settings);
    let effort = settings.reasoning_effort();
    let reasoning_gpt = matches!(target.family, Family::ReasoningGpt(_));
    draft.temperature(&["temperature"], 2.0, draft.takes_openai_temperature());
    let most_stops = match target.family {
        Family::ReasoningGpt(_) | Family::ReasoningGrok => 0,
        Family::EarlyGpt => 4,
        _ => usize::MAX,
    };
    draft.stop_sequences(&["stop"], most_stops);
    if let Some(tokens) = settings.max_tokens() {
        let newer = reasoning_gpt || target.has(Quirk::MaxCompletionTokens);
        draft.set(
            &[if newer { "max_completion_tokens" } else { "max_tokens" }],
            Node::value(tokens),
        );
    }
    if let Some(effort) = effort {
        reasoning(draft, effort);
    }
    if settings.prompt_caching() == Some(true) && target.has(Quirk::CacheControl) {
        draft.set(&["cache_control", "type"], "ephemeral");
    }
    if settings.prompt_caching() == Some(true) && target.has(Quirk::PromptCacheKey) {
        draft.set(&["prompt_cache_key"], Node::Text(cache_key(draft.request).into()));
    }
}

/// The same for all requests that begin alike, in any process.
fn cache_key(request: &ModelRequest) -> String {
    match request.instructions() {
        Some(instructions) => digest(instructions).collect(),
        None => digest(&request.messages().get(0).map(Message::text).unwrap_or_default()).collect(),
    }
}

fn reasoning(draft: &mut Draft<'_>, effort: ReasoningEffort) {
    let target = draft.target;
    if target.has(Quirk::ThinkingSwitch) {
        if effort == ReasoningEffort::Off {
            return draft.set(&["thinking", "type"], "disabled");
        }
        draft.set(&["thinking", "type"], "enabled");
    }
    match target.effort(effort) {
        Some(name) if target.has(Quirk::ReasoningObject) => {
            draft.set(&["reasoning", "effort"], name)
        }
        Some(name) => draft.set(&["reasoning_effort"], name),
        None if target.family == Family::EarlyGpt && effort == ReasoningEffort::Off => {}
        None => draft.lacks("this reasoning effort"),
    }
}
