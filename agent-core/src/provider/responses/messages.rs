use serde::Deserialize;
use serde_json::value::RawValue;
use serde_json::{Value, json};

use super::pairs;
use crate::message::{
    Message, Part, ProviderData, ProviderItem, Reasoning, Role, Text, ToolCall, ToolResult,
};
use crate::model::ToolSpec;
use crate::provider::wire::{
    Declaration, Kind, Media, Piece, Source, Target, Unknown, Writer, pieces,
};

const TEXT_PART: &str = r#"{"type":"input_text","text":"#;

/// What is stored with a part, to be sent back.
#[derive(Default, Deserialize)]
#[serde(default, bound(deserialize = "'de: 'a"))]
struct Echo<'a> {
    r#type: Option<&'a str>,
    id: Option<&'a RawValue>,
    phase: Option<&'a RawValue>,
    namespace: Option<&'a RawValue>,
    caller: Option<&'a RawValue>,
    summary: Option<&'a RawValue>,
    content: Option<&'a RawValue>,
    encrypted_content: Option<&'a RawValue>,
    block: Option<&'a RawValue>,
    unknown: Unknown,
}

fn echo<'a>(target: &Target, data: Option<&'a ProviderData>) -> Echo<'a> {
    target.own(data).and_then(|data| data.parse().ok()).unwrap_or_default()
}

fn optional(out: &mut Writer<'_>, key: &str, value: Option<&RawValue>) {
    if let Some(value) = value {
        out.raw(",").json(key).raw(":").raw(value.get());
    }
}

pub(super) fn write(out: &mut Writer<'_>, message: &Message) {
    match message.role() {
        Role::User => {
            let pieces = pieces(message.content(), out, native);
            out.raw(r#"{"role":"user","content":"#);
            content(out, &pieces, None);
        }
        Role::Assistant => assistant(out, message.parts()),
        Role::Tool => {
            let (target, mut all_found) = (out.target, Vec::<ToolSpec>::new());
            for (result, call) in out.with_calls(message.results()) {
                let (id, found) = (target.call_id(result.call_id()), target.loaded_by(result));
                let pieces = match found {
                    [] => pieces(result.content(), out, native),
                    _ => {
                        let names =
                            Vec::from_iter(found.iter().map(|it| target.tool_name(it.name())));
                        vec![Piece::Text(format!("Loaded: {}", names.join(", ")).into())]
                    }
                };
                for spec in found {
                    if all_found.iter().all(|known| known.name() != spec.name()) {
                        all_found.push(spec.clone());
                    }
                }
                out.item().raw(r#"{"type":"function_call_output","call_id":"#).json(&*id);
                let caller = echo(out.target, call.and_then(ToolCall::provider_data)).caller;
                optional(out, "caller", caller);
                content(out.raw(r#","output":"#), &pieces, Some(result));
            }
            if !all_found.is_empty() {
                out.item().raw(r#"{"type":"additional_tools","role":"developer","tools":["#);
                out.found_tools(&all_found, declare);
                out.raw("]}");
            }
        }
    }
}

/// Ends an item with its content: a string if it is all text.
fn content(out: &mut Writer<'_>, pieces: &[Piece<'_>], result: Option<&ToolResult>) {
    if pieces.iter().any(Piece::is_native) {
        Piece::write_all(pieces, TEXT_PART, out.raw("["));
        out.raw("]}");
    } else {
        let text =
            result.map_or_else(|| Piece::join(pieces), |result| Piece::result_text(pieces, result));
        out.json(&*text).raw("}");
    }
}

fn assistant(out: &mut Writer<'_>, parts: &[Part]) {
    let target = out.target;
    let mut made_here = false;
    for (part, is_intact) in parts.iter().zip(pairs::intact(target, parts)) {
        match part {
            Part::Text(each) => text(out, each, is_intact),
            Part::ToolCall(each) => call(out, each, is_intact),
            _ if !is_intact => out.leave_out(part),
            Part::Reasoning(each) => reasoning(out, each),
            Part::ProviderCall(item) if item.name() == "web_search" => search(out, part, item),
            Part::ProviderCall(item) | Part::ProviderResult(item) => {
                made_here = target.own(Some(item.provider_data())).is_some();
                out.provider_item(part, item);
            }
            // The server finds an image that it made by the id of the item before.
            Part::Binary(_) if made_here => {}
            Part::Binary(_) => out.leave_out(part),
        }
    }
}

fn reasoning(out: &mut Writer<'_>, reasoning: &Reasoning) {
    let echo = echo(out.target, reasoning.provider_data());
    if let Some(block) = echo.block {
        out.unknown_block(block.get());
    } else if let Some(kind) = echo.r#type {
        out.item().raw(r#"{"type":"#).json(kind);
        optional(out, "id", echo.id);
        optional(out, "summary", echo.summary);
        optional(out, "content", echo.content);
        optional(out, "encrypted_content", echo.encrypted_content);
        echo.unknown.write(out);
        out.raw("}");
    }
}

/// A search's sources are for the caller, and not all of their kinds are valid as input.
fn search(out: &mut Writer<'_>, part: &Part, item: &ProviderItem) {
    let own = out.target.own(Some(item.provider_data()));
    let Some(mut search) = own.and_then(|json| json.parse::<Value>().ok()) else {
        return out.leave_out(part);
    };
    if let Some(Value::Object(action)) = search.get_mut("action") {
        action.shift_remove("sources");
    }
    out.item().json(&search);
}

fn text(out: &mut Writer<'_>, text: &Text, with_id: bool) {
    let echo = echo(out.target, text.provider_data());
    if echo.id.is_some() && with_id {
        out.item().raw(r#"{"type":"message","role":"assistant","status":"completed""#);
        optional(out, "id", echo.id);
        out.raw(r#","content":[{"type":"output_text","annotations":[],"text":"#);
        out.json(text.text()).raw("}]");
        echo.unknown.write(out);
    } else if text.text().is_empty() {
        return;
    } else {
        out.item().raw(r#"{"role":"assistant","content":"#).json(text.text());
    }
    optional(out, "phase", echo.phase);
    out.raw("}");
}

fn call(out: &mut Writer<'_>, call: &ToolCall, with_id: bool) {
    let target = out.target;
    let echo = echo(target, call.provider_data());
    out.item().raw(r#"{"type":"function_call","call_id":"#).json(&*target.call_id(call.id()));
    out.raw(r#","name":"#).json(&*target.tool_name(call.name()));
    out.raw(r#","arguments":"#).json(&*call.replay_arguments());
    optional(out, "id", echo.id.filter(|_| with_id));
    optional(out, "namespace", echo.namespace);
    optional(out, "caller", echo.caller);
    echo.unknown.write(out);
    out.raw("}");
}

fn native(media: &Media<'_>, _: &Target) -> Option<Value> {
    let is_office = ["officedocument", "opendocument", "msword", "ms-excel", "ms-powerpoint"]
        .iter()
        .any(|mark| media.media_type.contains(mark));
    Some(match (media.kind, media.source) {
        (Kind::Image, Source::File(id)) => {
            json!({ "type": "input_image", "file_id": id, "detail": "auto" })
        }
        (Kind::Image, _) if media.is_common_image() => {
            json!({ "type": "input_image", "image_url": media.url()?, "detail": "auto" })
        }
        (Kind::Image | Kind::Audio, _) | (Kind::Text, Source::Bytes(_)) => return None,
        (Kind::Other, _) if !is_office => return None,
        (_, Source::File(id)) => json!({ "type": "input_file", "file_id": id }),
        (_, Source::Url(url)) => json!({ "type": "input_file", "file_url": url }),
        (kind, Source::Bytes(_)) => {
            let name = media.file_name.unwrap_or(if kind == Kind::Pdf {
                "document.pdf"
            } else {
                "document"
            });
            json!({ "type": "input_file", "filename": name, "file_data": media.url()? })
        }
    })
}

pub(super) fn declare(out: &mut Writer<'_>, tool: &Declaration<'_>) {
    tool.write_head(out.raw(r#"{"type":"function","#));
    // Left out, `strict` would be true, and the server would rewrite the schema.
    out.raw(r#","parameters":"#).json(tool.schema).raw(r#","strict":"#).json(&tool.strict).raw("}");
}
