use serde_json::Value;

use super::{binding, messages};
use crate::message::Role;
use crate::model::{ReasoningEffort, ToolChoice};
use crate::provider::Quirk;
use crate::provider::wire::{Declaration, Draft, Family, Node, Writer, effort_name};

const OPENING: &str = r#"{"role":"user","content":"(The conversation so far is not shown.)"}"#;
const LEAST_THINKING_BUDGET: u64 = 1024;
/// An answer with more tokens may take over ten minutes, for which no connection stays silent.
const MOST_UNSTREAMED_TOKENS: u64 = 21_333;
/// It refuses `temperature`, `top_p` and `top_k`.
const CURRENT_VERSION: &str = "2026-10-21";

#[derive(Clone, Copy, PartialEq)]
enum Thinking {
    Off,
    Adaptive,
    Budget,
}

pub(crate) fn write(draft: &mut Draft<'_>, stream: bool) {
    let target = draft.target;
    let version = match target.family {
        Family::Claude(version) => Some(version),
        _ => None,
    };
    draft.set(&["model"], target.model.as_str());
    let max_tokens = max_tokens(draft, version);
    let thinking = thinking(draft, version, max_tokens);
    // The models that bind their thinking think adaptively unless they are told otherwise.
    let is_left_open =
        draft.settings.reasoning_effort().is_none() && draft.option("/thinking/type").is_none();
    if target.has(Quirk::BoundThinking) && (thinking == Thinking::Adaptive || is_left_open) {
        binding::drop_stale_thinking(draft);
    }
    system(draft);
    let messages = draft.messages(draft.opening(OPENING), messages::write);
    draft.set(&["messages"], messages);
    if let Some(tools) = draft.tools(("", ""), declare) {
        draft.set(&["tools"], tools);
        tool_choice(draft, thinking);
    }
    let takes_temperature = thinking == Thinking::Off && target.family.takes_temperature(None);
    draft.temperature(&["temperature"], 1.0, takes_temperature);
    draft.stop_sequences(&["stop_sequences"], usize::MAX);
    let samples = takes_temperature && draft.settings.temperature().is_some()
        || ["/temperature", "/top_p", "/top_k"].iter().any(|at| draft.option(at).is_some());
    if target.has(Quirk::CurrentApiVersion) && !samples {
        draft.api_version = Some(CURRENT_VERSION);
    }
    let max_tokens = draft.option("/max_tokens").and_then(Value::as_u64).unwrap_or(max_tokens);
    draft.stream = stream || max_tokens > MOST_UNSTREAMED_TOKENS;
    if draft.stream {
        draft.set(&["stream"], true);
    }
}

/// Sets only the token limit and the thinking, and says whether the model will think.
pub(crate) fn write_limits(draft: &mut Draft<'_>) -> bool {
    let version = match draft.target.family {
        Family::Claude(version) => Some(version),
        _ => None,
    };
    let max_tokens = max_tokens(draft, version);
    thinking(draft, version, max_tokens) != Thinking::Off
}

fn system(draft: &mut Draft<'_>) {
    let prompt = output(draft);
    let text = draft.instructions(prompt, |out, text| {
        out.json(text);
    });
    let caching = draft.settings.prompt_caching() == Some(true);
    if caching {
        draft.set(&["cache_control", "type"], "ephemeral");
    }
    match text {
        // A second mark, so that other conversations reuse the tools and instructions.
        Some(text) if caching => {
            let open = br#"[{"type":"text","cache_control":{"type":"ephemeral"},"text":"#;
            draft.set(&["system"], Node::Raw([&open[..], &text, b"}]"].concat().into()));
        }
        Some(text) => draft.set(&["system"], Node::Raw(text)),
        None => {}
    }
}

/// Asks for the output's schema, and returns what the instructions must say of it.
fn output<'a>(draft: &mut Draft<'a>) -> Option<&'a str> {
    if let Some(prompt) = draft.output_beside_tools() {
        return Some(prompt);
    }
    let output = draft.output()?;
    if let Some(warning) = &output.not_strict {
        // There is no mode but the strict one.
        draft.warn(format!("{warning}; the instructions ask for it instead"));
        return Some(&output.prompt);
    }
    draft.set(&["output_config", "format", "type"], "json_schema");
    draft.set(&["output_config", "format", "schema"], output.schema());
    None
}

fn declare(out: &mut Writer<'_>, tool: &Declaration<'_>) {
    let definition = out.target.own(tool.spec.provider_definition());
    if let Some(Ok(Value::Object(mut definition))) = definition.map(|json| json.parse()) {
        definition.insert("name".into(), Value::from(&*tool.name));
        out.json(&definition);
        return;
    }
    out.raw(r#"{"name":"#)
        .json(&*tool.name)
        .raw(r#","description":"#)
        .json(tool.spec.description());
    out.raw(r#","input_schema":"#).json(tool.schema);
    if !tool.spec.examples().is_empty() {
        out.raw(r#","input_examples":"#).json(tool.spec.examples());
    }
    if tool.is_found {
        out.raw(r#","defer_loading":true"#);
    }
    out.raw(if tool.strict { r#","strict":true}"# } else { "}" });
}

fn tool_choice(draft: &mut Draft<'_>, thinking: Thinking) {
    let (target, request) = (draft.target, draft.request);
    let serial = draft.settings.parallel_calls() == Some(false);
    let kind = match request.tool_choice() {
        ToolChoice::None => return draft.set(&["tool_choice", "type"], "none"),
        ToolChoice::Auto if !serial => return,
        ToolChoice::Auto => "auto",
        ToolChoice::Required | ToolChoice::Named(_) if !target.takes_forced_calls() => {
            draft.lacks("a forced tool choice");
            "auto"
        }
        ToolChoice::Required | ToolChoice::Named(_) if thinking == Thinking::Budget => {
            draft.lacks("a forced tool choice while it reasons");
            "auto"
        }
        ToolChoice::Required => "any",
        ToolChoice::Named(name) => {
            let spec = request.tools.position(name).map(|at| &request.tools()[at]);
            let name =
                spec.map_or_else(|| target.tool_name(name), |spec| target.declared_name(spec));
            draft.set(&["tool_choice", "name"], Node::Text(name));
            "tool"
        }
    };
    draft.set(&["tool_choice", "type"], kind);
    if serial {
        draft.set(&["tool_choice", "disable_parallel_tool_use"], true);
    }
}

/// Sets the token limit, which is required.
fn max_tokens(draft: &mut Draft<'_>, version: Option<(u32, u32)>) -> u64 {
    let max_tokens = draft.settings.max_tokens().unwrap_or(match version {
        Some(version) if version < (3, 5) => 4096,
        Some((3, 5)) | None => 8192,
        Some(_) => 32_000,
    });
    draft.set(&["max_tokens"], Node::value(max_tokens));
    max_tokens
}

/// Sets the thinking, which must fit inside the token limit.
fn thinking(draft: &mut Draft<'_>, version: Option<(u32, u32)>, max_tokens: u64) -> Thinking {
    let target = draft.target;
    if let Some(kind) = draft.option("/thinking/type").and_then(Value::as_str) {
        return match kind {
            "enabled" => Thinking::Budget,
            "disabled" => Thinking::Off,
            _ => Thinking::Adaptive,
        };
    }
    let budget = match draft.settings.reasoning_effort() {
        None => return Thinking::Off,
        Some(effort) if target.takes.efforts.is_some() && target.effort(effort).is_none() => {
            draft.lacks("this reasoning effort");
            return Thinking::Off;
        }
        Some(ReasoningEffort::Off) => return stop_thinking(draft, version),
        Some(effort) if version.is_none_or(|version| version >= (4, 6)) => {
            draft.set(&["thinking", "type"], "adaptive");
            if version >= Some((4, 7)) {
                // Unless they are asked, these models leave the text of their thinking out.
                draft.set(&["thinking", "display"], "summarized");
            }
            draft.set(
                &["output_config", "effort"],
                target.effort(effort).unwrap_or(effort_name(effort)),
            );
            return Thinking::Adaptive;
        }
        Some(ReasoningEffort::Low) => 2048,
        Some(ReasoningEffort::Medium) => 8192,
        Some(ReasoningEffort::High) => 16_000,
    };
    let obstacle = if version.is_some_and(|version| version < (3, 7)) {
        "a reasoning effort"
    } else if max_tokens <= LEAST_THINKING_BUDGET {
        "a reasoning effort with so low a token limit"
    } else if turn_began_without_thinking(draft) {
        "a reasoning effort in the middle of a turn that began without"
    } else {
        let budget = (max_tokens / 2).clamp(LEAST_THINKING_BUDGET, budget);
        draft.set(&["thinking", "type"], "enabled");
        draft.set(&["thinking", "budget_tokens"], Node::value(budget));
        return Thinking::Budget;
    };
    draft.lacks(obstacle);
    Thinking::Off
}

fn stop_thinking(draft: &mut Draft<'_>, version: Option<(u32, u32)>) -> Thinking {
    let target = draft.target;
    let (is, late) = (|line: &str| target.known_as.contains(line), version >= Some((5, 5)));
    if is("claude-fable") || is("claude-mythos") || late && is("opus") {
        draft.lacks("a ban on reasoning");
        return Thinking::Adaptive;
    }
    let kind = if late && is("sonnet") { "between_tools" } else { "disabled" };
    draft.set(&["thinking", "type"], kind);
    Thinking::Off
}

/// With a thinking budget, a turn of calls must open with signed thinking, which a turn that
/// another provider began does not have.
fn turn_began_without_thinking(draft: &Draft<'_>) -> bool {
    let turn =
        draft.request.messages().iter().rev().take_while(|message| message.role() != Role::User);
    turn.last().is_some_and(|first| {
        !first.parts().iter().any(|it| messages::is_signed_thinking(draft.target, it))
    })
}
