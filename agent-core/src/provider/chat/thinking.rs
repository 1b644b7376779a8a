//! Claude's thinking blocks, which a gateway streams in pieces and needs back whole.

use serde_json::Value;

use crate::provider::wire::Allowance;

/// Adds a streamed piece. Its block goes on until a signature ends it.
pub(super) fn add_piece(blocks: &mut Vec<Value>, piece: Value, allowance: &Allowance) {
    let is_thinking = |block: &Value| block.is_object() && block["type"] != "redacted_thinking";
    let open = blocks.last_mut().filter(|last| is_thinking(last) && signature(last).is_none());
    let Some(open) = open.filter(|_| is_thinking(&piece)) else {
        allowance.keep_value(&piece);
        return blocks.push(piece);
    };
    let (more, signed) = (piece["thinking"].as_str().unwrap_or_default(), signature(&piece));
    match &mut open["thinking"] {
        // Some versions repeat the whole text beside the signature.
        Value::String(text) if signed.is_some() && text == more => {}
        Value::String(text) => text.push_str(more),
        absent => *absent = more.into(),
    }
    if let Some(signature) = signed {
        open["signature"] = signature.into();
    }
}

fn signature(block: &Value) -> Option<&str> {
    block["signature"].as_str().filter(|signature| !signature.is_empty())
}
