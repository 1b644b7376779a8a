use serde::Deserialize;
use serde_json::value::RawValue;
use serde_json::{Value, json};

use crate::message::{Content, Message, Part, Role, ToolResult};
use crate::provider::wire::{Media, Piece, Source, Target, Unknown, Writer, pieces};

const TEXT_PART: &str = r#"{"text":"#;
const USER: &str = r#"{"role":"user","parts":["#;
/// What Google documents for calls that Gemini did not make.
const NO_SIGNATURE: &str = r#""skip_thought_signature_validator""#;
/// The media that a function's response can hold itself, from Gemini 3 on.
const RESULT_MEDIA: [&str; 5] =
    ["image/png", "image/jpeg", "image/webp", "application/pdf", "text/plain"];

/// What is stored with a part, to be sent back.
#[derive(Default, Deserialize)]
#[serde(default, bound(deserialize = "'de: 'a"))]
struct Echo<'a> {
    signature: Option<&'a RawValue>,
    block: Option<&'a RawValue>,
    unknown: Unknown,
}

fn echo<'a>(target: &Target, part: &'a Part) -> Echo<'a> {
    let data = match part {
        Part::Text(text) => text.provider_data(),
        Part::Reasoning(reasoning) => reasoning.provider_data(),
        Part::ToolCall(call) => call.provider_data(),
        _ => None,
    };
    target.own(data).and_then(|data| data.parse().ok()).unwrap_or_default()
}

pub(super) fn write(out: &mut Writer<'_>, message: &Message) {
    match message.role() {
        Role::User => {
            let mut pieces = pieces(message.content(), out, native);
            if pieces.iter().all(Piece::is_blank) {
                pieces.push(Piece::Text("(empty)".into()));
            }
            out.unless_empty(USER, "]}", |out| Piece::write_all(&pieces, TEXT_PART, out));
        }
        Role::Assistant => {
            out.unless_empty(r#"{"role":"model","parts":["#, "]}", |out| {
                answer(out, message.parts())
            });
        }
        Role::Tool => {
            let mut attachments = Vec::new();
            out.unless_empty(USER, "]}", |out| {
                message.results().iter().for_each(|each| result(out, each, &mut attachments));
            });
            out.unless_empty(USER, "]}", |out| Piece::write_all(&attachments, TEXT_PART, out));
        }
    }
}

fn answer(out: &mut Writer<'_>, parts: &[Part]) {
    let target = out.target;
    let mut stand_in = (!target.family.is_early_gemini()).then_some(NO_SIGNATURE);
    // Media has nowhere to keep its signature, so empty reasoning before it does.
    let mut media_signature = None;
    for (at, part) in parts.iter().enumerate() {
        let echo = echo(target, part);
        let signed = echo.signature.map(RawValue::get);
        let signed = match part {
            Part::Text(text) => {
                if text.text().is_empty() && signed.is_none() {
                    continue;
                }
                out.item().raw(TEXT_PART).json(text.text());
                signed
            }
            Part::Reasoning(reasoning) => {
                if let Some(block) = echo.block {
                    out.unknown_block(block.get());
                }
                let Some(signed) = signed else { continue };
                if reasoning.text().is_empty() && matches!(parts.get(at + 1), Some(Part::Binary(_)))
                {
                    media_signature = Some(signed);
                    continue;
                }
                out.item().raw(TEXT_PART).json(reasoning.text()).raw(r#","thought":true"#);
                Some(signed)
            }
            Part::ToolCall(call) => {
                out.item().raw(r#"{"functionCall":{"id":"#).json(&*target.call_id(call.id()));
                out.raw(r#","name":"#).json(&*target.tool_name(call.name()));
                out.raw(r#","args":"#).raw(&call.replay_arguments()).raw("}");
                // Of parallel calls only the first is signed.
                signed.or(stand_in.take())
            }
            Part::Binary(media) => {
                out.item().raw(r#"{"inlineData":{"mimeType":"#).json(media.media_type());
                out.raw(r#","data":"#).json(&Media::base64(media.data())).raw("}");
                media_signature.take()
            }
            Part::ProviderCall(item) | Part::ProviderResult(item) => {
                out.provider_item(part, item);
                continue;
            }
        };
        if let Some(signature) = signed {
            out.raw(r#","thoughtSignature":"#).raw(signature);
        }
        echo.unknown.write(out);
        out.raw("}");
    }
}

fn result<'a>(out: &mut Writer<'_>, result: &'a ToolResult, attachments: &mut Vec<Piece<'a>>) {
    let target = out.target;
    let id = target.call_id(result.call_id());
    let mut pieces = pieces(result.content(), out, native);
    let must_move =
        if target.family.is_early_gemini() { Piece::is_native } else { is_unfit_for_result };
    Piece::detach(&mut pieces, &id, attachments, must_move);

    out.item().raw(r#"{"functionResponse":{"id":"#).json(&*id);
    out.raw(r#","name":"#).json(&*target.tool_name(result.name()));
    out.raw(if result.is_error() {
        r#","response":{"error":"#
    } else {
        r#","response":{"output":"#
    });
    match result.content() {
        // Inside a response, Gemini takes `$ref` for a pointer to an attachment.
        [Content::Json(json)] if !json.as_str().contains(r#""$ref""#) => out.raw(json.as_str()),
        _ => out.json(&*Piece::join(&pieces)),
    };
    out.raw("}");
    pieces.retain(Piece::is_native);
    out.unless_empty(r#""parts":["#, "]", |out| Piece::write_all(&pieces, TEXT_PART, out));
    out.raw("}}");
}

fn is_unfit_for_result(piece: &Piece<'_>) -> bool {
    let Piece::Native(part) = piece else { return false };
    !RESULT_MEDIA.iter().any(|fit| part["inlineData"]["mimeType"] == *fit)
}

fn native(media: &Media<'_>, _: &Target) -> Option<Value> {
    let media_type = &media.media_type;
    let readable = ["image/", "audio/", "video/", "application/pdf", "text/plain"];
    Some(match media.source {
        Source::File(uri) | Source::Url(uri) => {
            json!({ "fileData": { "mimeType": media_type, "fileUri": uri } })
        }
        Source::Bytes(bytes)
            if readable.iter().any(|start| media_type.starts_with(start))
                && !media_type.ends_with("+xml") =>
        {
            json!({ "inlineData": { "mimeType": media_type, "data": Media::base64(bytes) } })
        }
        Source::Bytes(_) => return None,
    })
}
