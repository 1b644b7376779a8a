use super::messages;
use crate::model::{ReasoningEffort, ToolChoice};
use crate::provider::wire::{Draft, Family, Node};

const LEAST_MAX_TOKENS: u64 = 16;

pub(crate) fn write(draft: &mut Draft<'_>, stream: bool) {
    let target = draft.target;
    draft.set(&["model"], target.model.as_str());
    let prompt = draft.output_beside_tools();
    let instructions = draft.instructions(prompt, |out, text| {
        out.json(text);
    });
    if let Some(text) = instructions {
        draft.set(&["instructions"], Node::Raw(text));
    }
    let input = draft.messages(None, messages::write);
    draft.set(&["input"], input);
    if let Some(tools) = draft.tools(("", ""), messages::declare) {
        draft.set(&["tools"], tools);
        tool_choice(draft);
    }
    if let Some(output) = draft.output().filter(|_| prompt.is_none()) {
        if let Some(warning) = &output.not_strict {
            draft.warn(warning);
        }
        draft.set(&["text", "format"], Node::Object(output.openai_fields()));
        draft.set(&["text", "format", "type"], "json_schema");
    }
    settings(draft);
    if stream {
        draft.set(&["stream"], true);
    }
}

fn tool_choice(draft: &mut Draft<'_>) {
    match draft.request.tool_choice() {
        ToolChoice::Auto => {}
        ToolChoice::None => draft.set(&["tool_choice"], "none"),
        ToolChoice::Required => draft.set(&["tool_choice"], "required"),
        ToolChoice::Named(name) => {
            draft.set(&["tool_choice", "type"], "function");
            draft.set(&["tool_choice", "name"], Node::Text(draft.target.tool_name(name)));
        }
    }
    if let Some(allowed) = draft.settings.parallel_calls() {
        draft.set(&["parallel_tool_calls"], allowed);
    }
}

fn settings(draft: &mut Draft<'_>) {
    let (family, effort) = (draft.target.family, draft.settings.reasoning_effort());
    draft.temperature(&["temperature"], 2.0, draft.takes_openai_temperature());
    draft.stop_sequences(&[], 0);
    if let Some(tokens) = draft.settings.max_tokens() {
        if tokens < LEAST_MAX_TOKENS {
            draft.warn(format!(
                "the token limit was raised to {LEAST_MAX_TOKENS}, the least allowed"
            ));
        }
        draft.set(&["max_output_tokens"], Node::value(tokens.max(LEAST_MAX_TOKENS)));
    }
    if family != Family::EarlyGpt {
        // So that reasoning can be sent back whether or not the server stores it.
        draft.set(&["include"], Node::raw(r#"["reasoning.encrypted_content"]"#));
    }
    let Some(effort) = effort else { return };
    match draft.target.effort(effort) {
        Some(name) => {
            draft.set(&["reasoning", "effort"], name);
            if effort != ReasoningEffort::Off {
                draft.set(&["reasoning", "summary"], "auto");
            }
        }
        None if family == Family::EarlyGpt && effort == ReasoningEffort::Off => {}
        None => draft.lacks("this reasoning effort"),
    }
}
