//! The browser's messages as a conversation for the model. No call in them ever runs.

use super::attachment;
use super::envelope::Envelopes;
use super::error::ChatError;
use super::media::{self, MISSING};
use super::parts::{ToolState, UiPart};
use super::request::UiMessage;
use super::results;
use super::settings::Settings;
use crate::message::{Content, History, Message, Part, Reasoning, ToolCall, ToolResult};
use crate::run::ID_SEPARATOR;

pub(super) fn convert(
    messages: &[UiMessage],
    envelopes: &Envelopes,
    settings: &Settings,
) -> History {
    let (mut history, last_refusal) = (History::new(), messages.iter().rposition(refused_media));
    for (at, message) in messages.iter().enumerate() {
        if message.is_users {
            let content = prompt(&message.parts, false, settings).unwrap_or_default();
            history.extend((!content.is_empty()).then(|| Message::user(content)));
        } else if last_refusal == Some(at) {
            add_answer(&mut history, message, envelopes);
        } else {
            add_steps(&mut history, &message.parts, envelopes);
        }
    }
    media::fit_media(&history, None).unwrap_or(history)
}

fn refused_media(message: &UiMessage) -> bool {
    message.parts.iter().any(|part| matches!(part, UiPart::MediaRefused))
}

pub(super) fn add_answer(history: &mut History, message: &UiMessage, envelopes: &Envelopes) {
    add_steps(history, &message.parts, envelopes);
    if refused_media(message)
        && let Some(without) = media::without_suspects(history)
    {
        *history = without;
    }
}

/// What cannot be taken is refused while it `is_new`, so that its sender hears of it. It stays in
/// the browser's history, so later it is only a note.
pub(super) fn prompt(
    parts: &[UiPart],
    is_new: bool,
    settings: &Settings,
) -> Result<Vec<Content>, ChatError> {
    let mut content = Vec::new();
    for part in parts {
        let piece = match part {
            UiPart::Text(text) if !text.trim().is_empty() => Ok(text.into()),
            UiPart::File(part) => attachment::read(part, &*settings.allow_url),
            UiPart::Missing => {
                Err(ChatError::too_large("max_request_bytes", settings.max_request_bytes))
            }
            _ => continue,
        };
        content.push(if is_new { piece? } else { piece.unwrap_or_else(|_| MISSING.into()) });
    }
    Ok(content)
}

/// One message in the browser holds all the steps of a turn.
fn add_steps(history: &mut History, parts: &[UiPart], envelopes: &Envelopes) {
    for step in parts.split(|part| matches!(part, UiPart::StepStart)) {
        let (mut said, mut answers) = (Vec::new(), Vec::new());
        for part in step {
            match part {
                UiPart::Text(text) if !text.trim().is_empty() => said.push(Part::text(text)),
                UiPart::Reasoning(text) => said.push(Part::Reasoning(Reasoning::new(text))),
                UiPart::File(file) => match attachment::read(file, &|_| false) {
                    Ok(Content::Binary(made)) => {
                        // Most protocols have no place for it, and would be left with no answer.
                        said.push(Part::text(format!("[A file was made: {}]", made.media_type())));
                        said.push(Part::Binary(made));
                    }
                    _ => said.push(Part::text(MISSING)),
                },
                UiPart::Missing => said.push(Part::text(MISSING)),
                // Of these, none is a call that this agent's model finished making.
                UiPart::Tool(tool)
                    if tool.state == ToolState::InputStreaming
                        || tool.provider_executed == Some(true)
                        || tool.tool_call_id.contains(ID_SEPARATOR) => {}
                UiPart::Tool(tool) => {
                    let arguments = tool.input.as_ref().map_or("{}", |input| input.get());
                    let call = ToolCall::new(&*tool.tool_call_id, &*tool.tool_name, arguments);
                    let (status, content) = results::for_model(tool, envelopes);
                    answers.push(ToolResult::new(&call, status, content));
                    said.push(call.into());
                }
                _ => {}
            }
        }
        if said.iter().any(|part| !matches!(part, Part::Reasoning(_))) {
            history.push(Message::assistant(said));
        }
        if !answers.is_empty() {
            history.push(Message::tool(answers));
        }
    }
}
