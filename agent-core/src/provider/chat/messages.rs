use serde_json::{Value, json};

use super::{Echo, ReasoningField};
use crate::message::{Message, Part, Role, ToolCall, ToolResult};
use crate::provider::Quirk;
use crate::provider::wire::{AFTER_RESULTS, Kind, Media, Piece, Source, Target, Writer, pieces};

const TEXT_PART: &str = r#"{"type":"text","text":"#;
/// What Google documents for calls that Gemini did not make.
const NO_SIGNATURE: &str = r#"{"google":{"thought_signature":"skip_thought_signature_validator"}}"#;

pub(super) fn write(out: &mut Writer<'_>, message: &Message) {
    match message.role() {
        Role::User => {
            let pieces = pieces(message.content(), out, native);
            user(out, &pieces);
        }
        Role::Assistant => assistant(out, message),
        Role::Tool => results(out, message.results()),
    }
}

fn user(out: &mut Writer<'_>, pieces: &[Piece<'_>]) {
    out.item().raw(r#"{"role":"user","content":"#);
    if pieces.iter().any(Piece::is_native) {
        Piece::write_all(pieces, TEXT_PART, out.raw("["));
        out.raw("]}");
    } else {
        out.json(&*Piece::join(pieces)).raw("}");
    }
}

/// A result holds only text, so media follow in a user message, after all the results.
fn results(out: &mut Writer<'_>, results: &[ToolResult]) {
    let mut attachments = Vec::new();
    for result in results {
        let id = out.target.call_id(result.call_id());
        let mut pieces = pieces(result.content(), out, native);
        Piece::detach(&mut pieces, &id, &mut attachments, Piece::is_native);
        out.item().raw(r#"{"role":"tool","tool_call_id":"#).json(&*id);
        out.raw(r#","content":"#).json(&*Piece::result_text(&pieces, result)).raw("}");
    }
    if !attachments.is_empty() {
        if out.target.has(Quirk::AlternatingRoles) {
            assistant(out.item(), &Message::assistant([Part::text(AFTER_RESULTS)]));
        }
        user(out, &attachments);
    }
}

fn assistant(out: &mut Writer<'_>, message: &Message) {
    let target = out.target;
    let (mut echo, mut reasoning, mut tagged) = (Echo::default(), "", None);
    for part in message.parts() {
        match part {
            Part::Reasoning(part) if !target.has(Quirk::NoReasoningEcho) => {
                match target.own(part.provider_data()).and_then(|data| data.parse().ok()) {
                    Some(Echo { tags: Some([open, close]), .. }) => {
                        tagged = Some(format!("{open}{}{close}\n\n", part.text()));
                    }
                    Some(own) => (echo, reasoning) = (own, part.text()),
                    None => {}
                }
            }
            // The protocol has no way to send these back, and the server expects none.
            Part::ProviderCall(item) if target.own(Some(item.provider_data())).is_some() => {}
            other => out.leave_out(other),
        }
    }
    let (text, has_calls) = (message.text(), message.tool_calls().next().is_some());
    if text.is_empty() && !has_calls {
        return;
    }
    let text = match tagged {
        Some(tagged) => tagged + &text,
        None => text,
    };

    out.raw(r#"{"role":"assistant""#);
    if echo.field == Some(ReasoningField::Content) {
        out.raw(r#","content":[{"type":"thinking","thinking":["#)
            .raw(TEXT_PART)
            .json(reasoning)
            .raw("}]}");
        Piece::write_all(&[Piece::Text(text.into())], TEXT_PART, out);
        out.raw("]");
    } else if !text.is_empty() || !target.has(Quirk::NoEmptyContent) {
        out.raw(r#","content":"#).json(&text);
    }
    if !echo.reasoning_details.is_empty() {
        out.raw(r#","reasoning_details":"#).json(&echo.reasoning_details);
    } else if echo.field == Some(ReasoningField::Reasoning) {
        out.raw(r#","reasoning":"#).json(reasoning);
    } else if echo.field == Some(ReasoningField::ReasoningContent)
        || target.has(Quirk::ThinkingSwitch)
        || target.has(Quirk::ReasoningInEveryAnswer)
    {
        out.raw(r#","reasoning_content":"#).json(reasoning);
    }
    if let Some(extra) = &echo.extra_content {
        out.raw(r#","extra_content":"#).json(extra);
    }
    if !echo.thinking_blocks.is_empty() {
        out.raw(r#","thinking_blocks":"#).json(&echo.thinking_blocks);
    }
    echo.unknown.write(out);
    if has_calls {
        out.raw(r#","tool_calls":["#);
        for (at, each) in message.tool_calls().enumerate() {
            call(out, each, at == 0);
        }
        out.raw("]");
    }
    out.raw("}");
}

fn call(out: &mut Writer<'_>, call: &ToolCall, is_first: bool) {
    let target = out.target;
    out.item().raw(r#"{"id":"#).json(&*target.call_id(call.id()));
    out.raw(r#","type":"function","function":{"name":"#).json(&*target.tool_name(call.name()));
    out.raw(r#","arguments":"#).json(&*call.replay_arguments()).raw("}");
    let echo = target.own(call.provider_data()).filter(|_| !target.has(Quirk::NoReasoningEcho));
    let echo: Echo = echo.and_then(|data| data.parse().ok()).unwrap_or_default();
    if let Some(extra) = &echo.extra_content {
        out.raw(r#","extra_content":"#).json(extra);
    } else if is_first && target.has(Quirk::SignedCalls) {
        out.raw(r#","extra_content":"#).raw(NO_SIGNATURE);
    }
    echo.unknown.write(out);
    out.raw("}");
}

fn native(media: &Media<'_>, target: &Target) -> Option<Value> {
    Some(match (media.kind, media.source) {
        (Kind::Image, _) if media.is_common_image() => {
            json!({ "type": "image_url", "image_url": { "url": media.url()? } })
        }
        (Kind::Audio, Source::Bytes(bytes)) => {
            let format = match &*media.media_type {
                "audio/wav" | "audio/x-wav" => "wav",
                "audio/mpeg" | "audio/mp3" => "mp3",
                _ => return None,
            };
            let audio = json!({ "data": Media::base64(bytes), "format": format });
            json!({ "type": "input_audio", "input_audio": audio })
        }
        (Kind::Pdf, _) if target.has(Quirk::NoDocuments) => return None,
        (Kind::Pdf, _) if target.has(Quirk::DocumentUrls) => {
            json!({ "type": "document_url", "document_url": media.url()? })
        }
        (Kind::Pdf, Source::File(id)) => json!({ "type": "file", "file": { "file_id": id } }),
        (Kind::Pdf, Source::Bytes(_)) => {
            let name = media.file_name.unwrap_or("document.pdf");
            json!({ "type": "file", "file": { "filename": name, "file_data": media.url()? } })
        }
        _ => return None,
    })
}
