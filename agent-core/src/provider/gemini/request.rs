use super::messages;
use crate::model::{ReasoningEffort, ToolChoice};
use crate::provider::wire::{Declaration, Draft, Family, Node, Writer, effort_name};

const OPENING: &str =
    r#"{"role":"user","parts":[{"text":"(The conversation so far is not shown.)"}]}"#;
const CONFIG: &str = "generationConfig";

pub(crate) fn write(draft: &mut Draft<'_>) {
    let prompt = output(draft);
    let system = draft.instructions(prompt, |out, text| {
        out.raw(r#"{"parts":[{"text":"#).json(text).raw("}]}");
    });
    if let Some(system) = system {
        draft.set(&["systemInstruction"], Node::Raw(system));
    }
    let contents = draft.messages(draft.opening(OPENING), messages::write);
    draft.set(&["contents"], contents);
    if let Some(tools) = draft.tools((r#"{"functionDeclarations":["#, "]}"), declare) {
        draft.set(&["tools"], tools);
    }
    if !draft.request.tools().is_empty() {
        tool_config(draft);
    }
    draft.temperature(&[CONFIG, "temperature"], 2.0, true);
    draft.stop_sequences(&[CONFIG, "stopSequences"], 5);
    if let Some(tokens) = draft.settings.max_tokens() {
        draft.set(&[CONFIG, "maxOutputTokens"], Node::value(tokens));
    }
    if let Some(effort) = draft.settings.reasoning_effort() {
        thinking(draft, effort);
    }
}

fn declare(out: &mut Writer<'_>, tool: &Declaration<'_>) {
    tool.write_head(out.raw("{"));
    out.raw(r#","parametersJsonSchema":"#).json(tool.schema).raw("}");
}

/// Asks for the output's schema, and returns what the instructions must say of it.
fn output<'a>(draft: &mut Draft<'a>) -> Option<&'a str> {
    if let Some(prompt) = draft.output_beside_tools() {
        return Some(prompt);
    }
    let output = draft.output()?;
    draft.set(&[CONFIG, "responseMimeType"], "application/json");
    draft.set(&[CONFIG, "responseJsonSchema"], output.schema());
    None
}

fn tool_config(draft: &mut Draft<'_>) {
    let (target, settings) = (draft.target, draft.settings);
    let calling = |field| ["toolConfig", "functionCallingConfig", field];
    match draft.request.tool_choice() {
        // Strict mode exists only for all tools at once.
        ToolChoice::Auto if draft.has_strict_tools() => draft.set(&calling("mode"), "VALIDATED"),
        ToolChoice::Auto => {}
        ToolChoice::None => draft.set(&calling("mode"), "NONE"),
        ToolChoice::Required => draft.set(&calling("mode"), "ANY"),
        ToolChoice::Named(name) => {
            draft.set(&calling("mode"), "ANY");
            draft.set(&calling("allowedFunctionNames"), Node::value([target.tool_name(name)]));
        }
    }
    let mixed = settings.provider_tools().iter().any(|tool| target.own(Some(tool)).is_some());
    if mixed && !target.family.is_early_gemini() {
        draft.set(&["toolConfig", "includeServerSideToolInvocations"], true);
    }
    if settings.parallel_calls() == Some(false) {
        draft.lacks("a ban on parallel calls");
    }
}

fn thinking(draft: &mut Draft<'_>, effort: ReasoningEffort) {
    let config = |field| [CONFIG, "thinkingConfig", field];
    let off = effort == ReasoningEffort::Off;
    let target = draft.target;
    let is_pro = target.known_as.contains("-pro");
    match target.family {
        _ if target.takes.efforts.is_some() => match target.effort(effort) {
            Some(level) => draft.set(&config("thinkingLevel"), level),
            None if off => return draft.lacks("a ban on reasoning"),
            None => return draft.lacks("this reasoning effort"),
        },
        Family::Gemini(version) if version < (2, 5) && off => return,
        Family::Gemini(version) if version < (2, 5) => return draft.lacks("a reasoning effort"),
        _ if off && is_pro => return draft.lacks("a ban on reasoning"),
        Family::Gemini(version) if version >= (3, 7) && off => {
            return draft.lacks("a ban on reasoning");
        }
        Family::Gemini((2, _)) => {
            let budget = match effort {
                ReasoningEffort::Off => 0,
                ReasoningEffort::Low => 2048,
                ReasoningEffort::Medium => 8192,
                ReasoningEffort::High => 24_576,
            };
            draft.set(&config("thinkingBudget"), Node::value(budget));
        }
        _ if off => draft.set(&config("thinkingLevel"), "minimal"),
        Family::Gemini((3, 0)) if is_pro && effort == ReasoningEffort::Medium => {
            draft.set(&config("thinkingLevel"), "high");
        }
        _ => draft.set(&config("thinkingLevel"), effort_name(effort)),
    }
    if !off {
        draft.set(&config("includeThoughts"), true);
    }
}
