//! The content blocks of one message.

use serde::Deserialize;
use serde_json::value::RawValue;

use super::Line;
use super::media::{self, Documents};
use crate::message::{Message, Part, Reasoning, Role, ToolCall, ToolResult};
use crate::provider::wire::{Piece, Writer};

const TEXT_BLOCK: &str = r#"{"text":"#;

/// Writes blocks in a way that may depend on the rest of the request.
#[derive(Default)]
pub(super) struct Blocks<'a> {
    /// Without tools, Converse refuses the calls of its own tools too.
    pub(super) lacks_tools: bool,
    pub(super) documents: Documents,
    /// The media that results could not hold, for a user message of their own.
    pub(super) attachments: Vec<Piece<'a>>,
}

impl<'a> Blocks<'a> {
    pub(super) fn write(&mut self, out: &mut Writer<'_>, message: &'a Message) {
        match message.role() {
            Role::User => {
                let pieces = self.documents.pieces(message.content(), out);
                write_pieces(out, &pieces);
            }
            Role::Tool => {
                for result in message.results() {
                    self.result(out, result);
                }
            }
            Role::Assistant => {
                for part in message.parts() {
                    self.part(out, part);
                }
            }
        }
    }

    fn result(&mut self, out: &mut Writer<'_>, result: &'a ToolResult) {
        let line = Line::of(&out.target.known_as);
        let id = out.target.call_id(result.call_id());
        let mut pieces = self.documents.pieces(result.content(), out);
        let must_move: fn(&Piece<'_>) -> bool = match line {
            Line::Claude => |_| false,
            Line::Nova => |piece| piece.is_native() && !media::is(piece, "image"),
            _ => |piece| piece.is_native(),
        };
        Piece::detach(&mut pieces, &id, &mut self.attachments, must_move);
        out.item().raw(r#"{"toolResult":{"toolUseId":"#).json(&*id).raw(r#","content":["#);
        if line.takes_all_blocks() {
            write_pieces(out, &pieces);
            out.raw(if result.is_error() { r#"],"status":"error"}}"# } else { "]}}" });
        } else {
            write_text(out, &Piece::result_text(&pieces, result));
            out.raw("]}}");
        }
    }

    fn part(&self, out: &mut Writer<'_>, part: &Part) {
        match part {
            Part::Text(text) => write_text(out, text.text()),
            Part::ToolCall(call) => write_call(out, call),
            Part::Reasoning(reasoning) => write_reasoning(out, reasoning),
            Part::ProviderCall(item) | Part::ProviderResult(item) if !self.lacks_tools => {
                out.provider_item(part, item);
            }
            _ => out.leave_out(part),
        }
    }
}

fn write_call(out: &mut Writer<'_>, call: &ToolCall) {
    let (id, name) = (out.target.call_id(call.id()), out.target.tool_name(call.name()));
    out.item().raw(r#"{"toolUse":{"toolUseId":"#).json(&*id).raw(r#","name":"#).json(&*name);
    out.raw(r#","input":"#).raw(&call.replay_arguments()).raw("}}");
}

/// Writes pieces so that they end in no document or video: those need text beside them, and no
/// cache point may follow one.
pub(super) fn write_pieces(out: &mut Writer<'_>, pieces: &[Piece<'_>]) {
    Piece::write_all(pieces, TEXT_BLOCK, out);
    let last = pieces.iter().rfind(|piece| !piece.is_blank());
    let lacks_text = pieces.iter().all(|piece| piece.is_native() || piece.is_blank());
    let is_heavy = |piece: &Piece<'_>| piece.is_native() && !media::is(piece, "image");
    if last.is_some_and(is_heavy) || lacks_text && pieces.iter().any(is_heavy) {
        write_text(out, "(See the attachment.)");
    }
}

/// Writes a block of text, unless that is blank.
pub(super) fn write_text(out: &mut Writer<'_>, text: &str) {
    Piece::write_all(&[Piece::Text(text.into())], TEXT_BLOCK, out);
}

/// What is stored with reasoning, to be sent back.
#[derive(Deserialize)]
#[serde(bound(deserialize = "'de: 'a"))]
struct Echo<'a> {
    /// The line of the model that wrote it. No other can read its signature.
    line: Option<&'a str>,
    /// A block of an unknown kind.
    block: Option<&'a RawValue>,
    signature: Option<&'a RawValue>,
    redacted: Option<&'a RawValue>,
}

fn write_reasoning(out: &mut Writer<'_>, reasoning: &Reasoning) {
    let target = out.target;
    let echo = target.own(reasoning.provider_data()).and_then(|data| data.parse::<Echo<'_>>().ok());
    let Some(echo) = echo else { return };
    if let Some(block) = echo.block {
        return out.unknown_block(block.get());
    }
    if echo.line != Some(Line::of(&target.known_as).name()) {
        return;
    }
    if let Some(data) = echo.redacted {
        out.item().raw(r#"{"reasoningContent":{"redactedContent":"#).raw(data.get()).raw("}}");
    } else if let Some(signature) = echo.signature {
        out.item().raw(r#"{"reasoningContent":{"reasoningText":{"text":"#).json(reasoning.text());
        out.raw(r#","signature":"#).raw(signature.get()).raw("}}}");
    }
}
