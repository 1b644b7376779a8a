//! A call's result on its way to the browser, and back.
//!
//! The browser is not always shown what the model was told: errors are masked, and an output may
//! be summed up or cut for the model. The model's version then travels along in an envelope, so
//! that later turns tell it the same.

use base64::prelude::{BASE64_STANDARD, Engine as _};
use serde::Deserialize;
use serde_json::value::RawValue;
use serde_json::{Value, json};

use super::attachment;
use super::envelope::Envelopes;
use super::media::MISSING;
use super::parts::{FilePart, ToolPart, ToolState};
use crate::message::{BinaryContent, Content, Json, ResultStatus, ToolResult};
use crate::run::Decision;
use crate::tool::{ToolError, ToolOutput};

const WITHHELD: &str = "The call succeeded, but its result is no longer available.";
const NEVER_RAN: &str = "The call was not approved, and did not run.";
const UNKNOWN: &str = "No result was recorded for this call, so its outcome is unknown.";

/// Text as a string, JSON as it is, and anything else as a list of typed pieces.
pub(super) fn for_browser(output: &ToolOutput) -> Value {
    match output.content() {
        [Content::Text(text)] => text.as_str().into(),
        [Content::Json(json)] => value_or_text(json.as_str()),
        pieces => pieces.iter().map(piece).collect(),
    }
}

pub(super) fn piece(piece: &Content) -> Value {
    let file =
        |media_type, url: &str| json!({ "type": "file", "mediaType": media_type, "url": url });
    match piece {
        Content::Text(text) => json!({ "type": "text", "text": text }),
        Content::Json(json) => json!({ "type": "json", "value": value_or_text(json.as_str()) }),
        Content::Binary(binary) => {
            let mut part = file(binary.media_type(), &data_url(binary));
            if let Some(name) = binary.file_name() {
                part["filename"] = name.into();
            }
            part
        }
        Content::Url(url) => file(url.media_type(), url.url()),
        Content::File(file) => json!({ "type": "uploaded-file", "mediaType": file.media_type() }),
    }
}

pub(super) fn data_url(binary: &BinaryContent) -> String {
    format!("data:{};base64,{}", binary.media_type(), BASE64_STANDARD.encode(binary.data()))
}

pub(super) fn value_or_text(text: &str) -> Value {
    serde_json::from_str(text).unwrap_or_else(|_| text.into())
}

/// The metadata that brings `result` back, unless what the browser is shown of `output` does.
pub(super) fn metadata(
    result: &ToolResult,
    output: Option<&ToolOutput>,
    envelopes: &Envelopes,
) -> Option<Value> {
    if output.is_some_and(|output| output.content() == result.content()) {
        let is_inline = |it: &Content| !matches!(it, Content::Url(_) | Content::File(_));
        match result.content() {
            [Content::Text(_) | Content::Json(_)] => return None,
            // Media is large, so it travels only once.
            pieces if pieces.iter().all(is_inline) => {
                return Some(json!({ "agentCore": { "pieces": true } }));
            }
            _ => {}
        }
    }
    let told = json!([result.status(), result.content()]).to_string();
    let told = envelopes.close(&subject(result.call_id().as_str()), &told);
    Some(json!({ "agentCore": { "told": told } }))
}

fn subject(call_id: &str) -> String {
    format!("result of {call_id}")
}

/// What the model is told of a call in an earlier turn.
pub(super) fn for_model(part: &ToolPart, envelopes: &Envelopes) -> (ResultStatus, Vec<Content>) {
    let metadata = part.result_provider_metadata.as_ref().filter(|_| part.has_ended());
    let ours = metadata.and_then(|metadata| metadata.agent_core.as_ref());
    let envelope = ours.and_then(|ours| ours.told.as_ref());
    let opened = envelope.and_then(|it| envelopes.open(&subject(&part.tool_call_id), it));
    if let Some(told) = opened.and_then(|text| serde_json::from_str(&text).ok()) {
        return told;
    }
    let refused = part.approval.as_ref().is_some_and(|approval| approval.approved == Some(false));
    let (status, content) = match part.state {
        ToolState::OutputDenied => denial(part),
        ToolState::ApprovalResponded if refused && part.never_ran => denial(part),
        _ if part.never_ran => (ResultStatus::Skipped, NEVER_RAN.into()),
        // Whatever this tab shows, another may have approved it.
        _ if !part.has_ended() => (ResultStatus::Unknown, UNKNOWN.into()),
        ToolState::OutputError => (ResultStatus::Error, error_text(part).into()),
        // The browser's version may hold what the model was not to see.
        _ if envelope.is_some() || part.is_shed => (ResultStatus::Success, WITHHELD.into()),
        _ if ours.is_some_and(|ours| ours.pieces) => return (ResultStatus::Success, pieces(part)),
        _ => (ResultStatus::Success, output(part)),
    };
    (status, vec![content])
}

/// Reads what [`for_browser`] made of several pieces.
fn pieces(part: &ToolPart) -> Vec<Content> {
    #[derive(Deserialize)]
    struct Piece {
        text: Option<String>,
        value: Option<Json>,
    }
    let read = |raw: &RawValue| match serde_json::from_str::<FilePart>(raw.get()) {
        Ok(file) => attachment::read(&file, &|_| false).ok(),
        Err(_) => {
            let Piece { text, value } = serde_json::from_str(raw.get()).ok()?;
            Some(text.map(Content::Text).or(value.map(Content::Json)).unwrap_or(Value::Null.into()))
        }
    };
    let list = part.output.as_deref().and_then(|it| serde_json::from_str(it.get()).ok());
    let Some::<Vec<&RawValue>>(list) = list else { return vec![WITHHELD.into()] };
    list.into_iter().map(|raw| read(raw).unwrap_or_else(|| MISSING.into())).collect()
}

/// The result that the browser gives for one of its own tools, if it gives one.
pub(super) fn supplied(part: &ToolPart) -> Option<Decision> {
    match part.state {
        _ if !part.has_ended() => None,
        ToolState::OutputAvailable if part.is_shed => Some(Decision::result(MISSING)),
        ToolState::OutputAvailable => Some(Decision::result(output(part))),
        ToolState::OutputError => Some(Decision::error(ToolError::feedback(error_text(part)))),
        _ => None,
    }
}

fn denial(part: &ToolPart) -> (ResultStatus, Content) {
    let reason = part.approval.as_ref().and_then(|approval| approval.reason.as_ref());
    let why = reason.map(|reason| format!(" Reason: {reason}")).unwrap_or_default();
    (ResultStatus::Denied, format!("The call was denied and did not run.{why}").into())
}

fn output(part: &ToolPart) -> Content {
    let Some(raw) = part.output.as_deref() else { return Value::Null.into() };
    serde_json::from_str(raw.get()).map_or_else(|_| Json::from(raw).into(), Content::Text)
}

fn error_text(part: &ToolPart) -> &str {
    let text = part.error_text.as_deref();
    text.filter(|text| !text.trim().is_empty()).unwrap_or("The tool failed.")
}
