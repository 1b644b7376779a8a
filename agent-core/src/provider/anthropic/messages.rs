use serde::Deserialize;
use serde_json::value::RawValue;
use serde_json::{Value, json};

use crate::message::{Message, Part, ProviderData, Role, ToolCall, ToolResult};
use crate::provider::wire::{Kind, Media, Piece, Source, Target, Unknown, Writer, pieces};

const TEXT_BLOCK: &str = r#"{"type":"text","text":"#;

/// What is stored with a part, to be sent back.
#[derive(Default, Deserialize)]
#[serde(default, bound(deserialize = "'de: 'a"))]
struct Echo<'a> {
    signature: Option<&'a RawValue>,
    redacted: Option<&'a RawValue>,
    name: Option<&'a RawValue>,
    caller: Option<&'a RawValue>,
    toolset_name: Option<&'a RawValue>,
    block: Option<&'a RawValue>,
    unknown: Unknown,
}

fn echo<'a>(target: &Target, data: Option<&'a ProviderData>) -> Echo<'a> {
    target.own(data).and_then(|data| data.parse().ok()).unwrap_or_default()
}

pub(super) fn is_signed_thinking(target: &Target, part: &Part) -> bool {
    let Part::Reasoning(reasoning) = part else { return false };
    let echo = echo(target, reasoning.provider_data());
    echo.signature.or(echo.redacted).is_some()
}

pub(super) fn write(out: &mut Writer<'_>, message: &Message) {
    let user = r#"{"role":"user","content":["#;
    match message.role() {
        Role::User => out.unless_empty(user, "]}", |out| {
            let pieces = not_blank(pieces(message.content(), out, native));
            Piece::write_all(&pieces, TEXT_BLOCK, out);
        }),
        Role::Tool => out.unless_empty(user, "]}", |out| {
            for (each, call) in out.with_calls(message.results()) {
                result(out, each, call);
            }
        }),
        Role::Assistant => out.unless_empty(r#"{"role":"assistant","content":["#, "]}", |out| {
            message.parts().iter().for_each(|each| part(out, each));
        }),
    }
}

/// Neither a message nor an error may be empty.
fn not_blank(pieces: Vec<Piece<'_>>) -> Vec<Piece<'_>> {
    if pieces.iter().all(Piece::is_blank) { vec![Piece::Text("(empty)".into())] } else { pieces }
}

fn result(out: &mut Writer<'_>, result: &ToolResult, call: Option<&ToolCall>) {
    let id = out.target.call_id(result.call_id());
    out.item().raw(r#"{"type":"tool_result","tool_use_id":"#).json(&*id);
    if let Some(name) = echo(out.target, call.and_then(ToolCall::provider_data)).toolset_name {
        out.raw(r#","toolset_name":"#).raw(name.get());
    }
    out.raw(r#","content":["#);
    let found = out.target.loaded_by(result);
    for spec in found {
        let name = out.target.tool_name(spec.name());
        out.item().raw(r#"{"type":"tool_reference","tool_name":"#).json(&*name).raw("}");
    }
    if found.is_empty() {
        Piece::write_all(&not_blank(pieces(result.content(), out, native)), TEXT_BLOCK, out);
    }
    out.raw(if result.is_error() { r#"],"is_error":true}"# } else { "]}" });
}

fn part(out: &mut Writer<'_>, part: &Part) {
    let target = out.target;
    match part {
        Part::Text(text) if text.text().trim().is_empty() => {}
        Part::Text(text) => {
            out.item().raw(TEXT_BLOCK).json(text.text());
            echo(target, text.provider_data()).unknown.write(out);
            out.raw("}");
        }
        Part::ToolCall(each) => call(out, each),
        Part::Reasoning(reasoning) => {
            let echo = echo(target, reasoning.provider_data());
            if let Some(block) = echo.block {
                return out.unknown_block(block.get());
            } else if let Some(data) = echo.redacted {
                out.item().raw(r#"{"type":"redacted_thinking","data":"#).raw(data.get());
            } else if let Some(signature) = echo.signature {
                out.item().raw(r#"{"type":"thinking","thinking":"#).json(reasoning.text());
                out.raw(r#","signature":"#).raw(signature.get());
            } else {
                return;
            }
            echo.unknown.write(out);
            out.raw("}");
        }
        Part::ProviderCall(item) | Part::ProviderResult(item) => out.provider_item(part, item),
        Part::Binary(_) => out.leave_out(part),
    }
}

fn call(out: &mut Writer<'_>, call: &ToolCall) {
    let target = out.target;
    let echo = echo(target, call.provider_data());
    out.item()
        .raw(r#"{"type":"tool_use","id":"#)
        .json(&*target.call_id(call.id()))
        .raw(r#","name":"#);
    match echo.name {
        Some(name) => out.raw(name.get()),
        None => out.json(&*target.tool_name(call.name())),
    };
    if let Some(caller) = echo.caller {
        out.raw(r#","caller":"#).raw(caller.get());
    }
    if let Some(name) = echo.toolset_name {
        out.raw(r#","toolset_name":"#).raw(name.get());
    }
    echo.unknown.write(out);
    out.raw(r#","input":"#).raw(&call.replay_arguments()).raw("}");
}

fn native(media: &Media<'_>, _: &Target) -> Option<Value> {
    let kind = match (media.kind, media.source) {
        (Kind::Image, _) if media.is_common_image() => "image",
        (Kind::Pdf, _) | (Kind::Text, Source::Bytes(_) | Source::File(_)) => "document",
        _ => return None,
    };
    let source = match media.source {
        Source::File(id) => json!({ "type": "file", "file_id": id }),
        Source::Url(url) => json!({ "type": "url", "url": url }),
        Source::Bytes(bytes) if media.kind == Kind::Text => {
            json!({ "type": "text", "media_type": "text/plain", "data": str::from_utf8(bytes).ok()? })
        }
        Source::Bytes(bytes) => {
            json!({ "type": "base64", "media_type": media.media_type, "data": Media::base64(bytes) })
        }
    };
    let mut block = json!({ "type": kind, "source": source });
    if let Some(name) = media.file_name.filter(|name| kind == "document" && !name.is_empty()) {
        block["title"] = name.into();
    }
    Some(block)
}
