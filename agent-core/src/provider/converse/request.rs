use serde_json::Value;

use super::turns::{self, CACHE_POINT};
use super::{Line, blocks};
use crate::model::{ReasoningEffort, ToolChoice};
use crate::provider::anthropic;
use crate::provider::wire::{Declaration, Draft, Family, Node, Writer, effort_name};

const CONFIG: &str = "inferenceConfig";
/// What is passed on to the model in its maker's own terms.
const FIELDS: &str = "additionalModelRequestFields";

pub(crate) fn write(draft: &mut Draft<'_>) {
    let line = Line::of(&draft.target.known_as);
    let caching = draft.settings.prompt_caching() == Some(true);
    if caching && !line.takes_all_blocks() {
        draft.lacks("prompt caching");
    }
    let caching = caching && line.takes_all_blocks();

    let claude_thinks = limits(draft, line);
    system(draft, line, caching);
    let has_tools = tools(draft, line, caching, claude_thinks);
    let messages = turns::write(draft, has_tools, caching);
    draft.set(&["messages"], messages);
    let takes_temperature = !claude_thinks && draft.target.family.takes_temperature(None);
    draft.temperature(&[CONFIG, "temperature"], 1.0, takes_temperature);
    draft.stop_sequences(&[CONFIG, "stopSequences"], usize::MAX);
}

/// Sets the token limit and the reasoning, and says whether Claude will think.
fn limits(draft: &mut Draft<'_>, line: Line) -> bool {
    if line == Line::Claude {
        let thinks = anthropic::write_limits(draft);
        draft.relocate("max_tokens", &[CONFIG, "maxTokens"]);
        draft.relocate("thinking", &[FIELDS, "thinking"]);
        draft.relocate("output_config", &[FIELDS, "output_config"]);
        let Some(asked) = draft.option("/additionalModelRequestFields/thinking") else {
            return thinks;
        };
        // The user's choice replaces ours, instead of being merged into it.
        draft.set(&[FIELDS, "thinking"], Node::Object(Vec::new()));
        return asked.get("type").and_then(Value::as_str).is_some_and(|kind| kind != "disabled");
    }
    if let Some(tokens) = draft.settings.max_tokens() {
        draft.set(&[CONFIG, "maxTokens"], Node::value(tokens));
    }
    let target = draft.target;
    match (line, draft.settings.reasoning_effort()) {
        // A rule says what this model takes, and Converse's own field passes it on.
        (_, Some(effort)) if target.takes.efforts.is_some() => match target.effort(effort) {
            Some(name) => draft.set(&["outputConfig", "effort"], name),
            None => draft.lacks("this reasoning effort"),
        },
        (_, None) | (Line::Nova | Line::Llama | Line::Mistral, Some(ReasoningEffort::Off)) => {}
        (_, Some(ReasoningEffort::Off)) => draft.lacks("a ban on reasoning"),
        (Line::GptOss, Some(effort)) => {
            draft.set(&[FIELDS, "reasoning_effort"], effort_name(effort))
        }
        (Line::Qwen, Some(ReasoningEffort::Low)) => draft.set(&[FIELDS, "reasoning_config"], "low"),
        (Line::Qwen, Some(_)) => draft.set(&[FIELDS, "reasoning_config"], "high"),
        (_, Some(_)) => draft.lacks("a reasoning effort"),
    }
    false
}

fn system(draft: &mut Draft<'_>, line: Line, caching: bool) {
    let prompt = output(draft, line);
    if let Some(text) = draft.instructions(prompt, blocks::write_text) {
        let mut blocks = vec![text];
        if caching {
            blocks.push(CACHE_POINT.into());
        }
        draft.set(&["system"], Node::List(blocks));
    }
}

/// Whether the model can be held to a schema, for its output or a tool's arguments.
pub(crate) fn takes_schemas(family: Family, line: Line) -> bool {
    match family {
        Family::Claude(version) => version >= (4, 5),
        _ => !matches!(line, Line::Claude | Line::Nova | Line::Llama),
    }
}

/// Asks for the output's schema, and returns what the instructions must say of it.
fn output<'a>(draft: &mut Draft<'a>, line: Line) -> Option<&'a str> {
    if let Some(prompt) = draft.output_beside_tools() {
        return Some(prompt);
    }
    let output = draft.output()?;
    if let Some(warning) = &output.not_strict {
        draft.warn(format!("{warning}; the instructions ask for it instead"));
        return Some(&output.prompt);
    }
    if !takes_schemas(draft.target.family, line) {
        draft.warn("this model cannot be held to an output schema, so the instructions ask for it");
        return Some(&output.prompt);
    }
    let schema =
        vec![("name", output.name.as_str().into()), ("schema", output.schema_text().into())];
    draft.set(&["outputConfig", "textFormat", "type"], "json_schema");
    draft.set(&["outputConfig", "textFormat", "structure", "jsonSchema"], Node::Object(schema));
    None
}

/// Declares the tools, and says whether there are any.
fn tools(draft: &mut Draft<'_>, line: Line, caching: bool, claude_thinks: bool) -> bool {
    // Converse cannot forbid calls, except by offering nothing.
    if *draft.request.tool_choice() == ToolChoice::None {
        return false;
    }
    let Some(mut tools) = draft.tools(("", ""), declare) else { return false };
    if let Node::List(tools) = &mut tools
        && caching
        && line == Line::Claude
    {
        tools.push(CACHE_POINT.into());
    }
    draft.set(&["toolConfig", "tools"], tools);
    tool_choice(draft, line, claude_thinks);
    if draft.settings.parallel_calls() == Some(false) {
        draft.lacks("a ban on parallel calls");
    }
    true
}

fn declare(out: &mut Writer<'_>, tool: &Declaration<'_>) {
    out.raw(r#"{"toolSpec":{"#);
    if tool.spec.description().trim().is_empty() && tool.spec.examples().is_empty() {
        // A description may be missing, but not empty.
        out.raw(r#""name":"#).json(&*tool.name);
    } else {
        tool.write_head(out);
    }
    out.raw(r#","inputSchema":{"json":"#).json(tool.schema);
    out.raw(if tool.strict { r#"},"strict":true}}"# } else { "}}}" });
}

fn tool_choice(draft: &mut Draft<'_>, line: Line, claude_thinks: bool) {
    let (target, request) = (draft.target, draft.request);
    match request.tool_choice() {
        ToolChoice::Auto | ToolChoice::None => {}
        _ if !line.takes_all_blocks() || !target.takes_forced_calls() => {
            draft.lacks("a forced tool choice");
        }
        _ if claude_thinks => draft.lacks("a forced tool choice while it reasons"),
        ToolChoice::Required => draft.set(&["toolConfig", "toolChoice", "any"], Node::raw("{}")),
        ToolChoice::Named(name) => {
            draft.set(
                &["toolConfig", "toolChoice", "tool", "name"],
                Node::Text(target.tool_name(name)),
            );
        }
    }
}
