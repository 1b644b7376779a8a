//! Changes to a model's earlier answers.

use crate::message::{Content, Message, Part, Role, ToolCall};
use crate::provider::Protocol;
use crate::provider::wire::Target;

const INTERRUPTED: &str = "\n\n[This answer was interrupted here.]";

/// Whether the protocol keeps signatures of reasoning with text and calls.
fn signs_other_parts(target: &Target) -> bool {
    matches!(target.vendor.protocol, Protocol::Gemini | Protocol::OpenAiChat)
}

pub(in crate::provider::wire) fn has_reasoning(target: &Target, message: &Message) -> bool {
    message.parts().iter().any(|part| {
        let data = match part {
            Part::Reasoning(reasoning) => reasoning.provider_data(),
            Part::Text(text) if signs_other_parts(target) => text.provider_data(),
            Part::ToolCall(call) if signs_other_parts(target) => call.provider_data(),
            _ => None,
        };
        target.own(data).is_some()
    })
}

pub(super) fn without_reasoning(target: &Target, message: &Message) -> Message {
    Message::assistant(message.parts().iter().filter_map(|part| match part {
        Part::Reasoning(_) => None,
        Part::Text(text) if signs_other_parts(target) => Some(Part::text(text.text())),
        Part::ToolCall(call) if signs_other_parts(target) => {
            Some(ToolCall::new(call.id(), call.name(), call.replay_arguments()).into())
        }
        other => Some(other.clone()),
    }))
}

pub(super) fn with_interruption_noted(message: &Message) -> Option<Message> {
    let (Part::Text(last), before) = message.parts().split_last()? else { return None };
    last.is_unfinished().then(|| {
        let noted = Part::text(format!("{}{INTERRUPTED}", last.text()));
        Message::assistant(before.iter().cloned().chain([noted]))
    })
}

pub(super) fn with_calls_as_text(message: &Message) -> Option<Message> {
    if message.role() == Role::Tool {
        let mut content = Vec::new();
        for result in message.results() {
            let outcome = if result.is_error() { "error" } else { "result" };
            let label = format!(
                "[The {outcome} of the tool `{}`, which is not from the user:]",
                result.name()
            );
            content.push(Content::from(label));
            content.extend_from_slice(result.content());
        }
        return Some(Message::user(content));
    }
    message.tool_calls().next()?;
    Some(Message::assistant(message.parts().iter().filter_map(|part| match part {
        // It was signed together with the calls.
        Part::Reasoning(_) => None,
        Part::ToolCall(call) => {
            let (name, arguments) = (call.name(), call.replay_arguments());
            Some(Part::text(format!("\n[Called the tool `{name}` with {arguments}]")))
        }
        other => Some(other.clone()),
    })))
}
