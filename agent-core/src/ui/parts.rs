//! The parts of a message, as the browser sends them back.

use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::value::RawValue;

use super::error::ChatError;

/// The part in which the browser keeps a paused run.
pub(super) const PAUSE_PART: &str = "data-agent-pause";
/// The part in which it keeps the proof that earlier pauses were never answered.
pub(super) const CLOSED_PART: &str = "data-agent-closed";
/// The part that tells the page of something that is no error.
pub(super) const NOTICE_PART: &str = "data-agent-notice";
pub(super) const PROGRESS_PART: &str = "data-agent-progress";
pub(super) const OWN_PARTS: [&str; 4] = [PAUSE_PART, CLOSED_PART, NOTICE_PART, PROGRESS_PART];

/// The kind of notice after which earlier media is no longer sent to the model.
pub(super) const MEDIA_REFUSED: &str = "media-refused";
/// Marks a part whose large values were left out as the request was received.
pub(super) const SHED_FIELD: &str = "agentCoreShed";

#[derive(Clone)]
pub(super) enum UiPart {
    Text(String),
    Reasoning(String),
    File(FilePart),
    Tool(Box<ToolPart>),
    StepStart,
    Pause(Option<String>),
    Closed(String),
    MediaRefused,
    /// Text or a file that was too large to keep, or could not be read.
    Missing,
}

#[derive(Clone, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct FilePart {
    pub(super) url: String,
    pub(super) media_type: Option<String>,
    pub(super) filename: Option<String>,
}

/// Inputs and outputs stay text, so that their depth costs nothing.
#[derive(Clone, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct ToolPart {
    pub(super) tool_call_id: String,
    #[serde(default)]
    pub(super) tool_name: String,
    pub(super) state: ToolState,
    pub(super) input: Option<Box<RawValue>>,
    pub(super) output: Option<Box<RawValue>>,
    pub(super) error_text: Option<String>,
    pub(super) preliminary: Option<bool>,
    pub(super) provider_executed: Option<bool>,
    pub(super) approval: Option<ApprovalPart>,
    pub(super) result_provider_metadata: Option<ResultMetadata>,
    #[serde(default, rename = "agentCoreShed")]
    pub(super) is_shed: bool,
    /// The server knows that it did not run, and never will.
    #[serde(skip)]
    pub(super) never_ran: bool,
}

#[derive(Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum ToolState {
    InputStreaming,
    InputAvailable,
    ApprovalRequested,
    ApprovalResponded,
    OutputAvailable,
    OutputError,
    OutputDenied,
    #[serde(other)]
    Other,
}

#[derive(Clone, Deserialize)]
pub(super) struct ApprovalPart {
    pub(super) id: String,
    pub(super) approved: Option<bool>,
    pub(super) reason: Option<String>,
}

#[derive(Clone, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct ResultMetadata {
    pub(super) agent_core: Option<Told>,
}

/// How to find what the model was told, where the output is not simply that.
#[derive(Clone, Deserialize)]
pub(super) struct Told {
    /// An envelope with it.
    pub(super) told: Option<String>,
    /// The output is a list of typed pieces, and the model was given those.
    #[serde(default)]
    pub(super) pieces: bool,
}

/// What a call that waits for another is shown as.
pub(super) const HELD: &str = "Not finished: it waits until another call is answered.";

impl ToolPart {
    pub(super) fn has_ended(&self) -> bool {
        match self.state {
            ToolState::OutputAvailable => self.preliminary != Some(true),
            ToolState::OutputError => self.error_text.as_deref() != Some(HELD),
            state => state == ToolState::OutputDenied,
        }
    }
}

/// Whether parts of this type are only for the page.
pub(super) fn is_inert(kind: &str) -> bool {
    let is_read = matches!(kind, PAUSE_PART | CLOSED_PART | NOTICE_PART);
    (kind.starts_with("data-") && !is_read) || kind.starts_with("source-")
}

impl UiPart {
    /// `None` for a part that means nothing to the server.
    pub(super) fn read(raw: &RawValue) -> Result<Option<Self>, ChatError> {
        #[derive(Deserialize)]
        struct Head {
            r#type: String,
            #[serde(default, rename = "agentCoreShed")]
            is_shed: bool,
        }
        #[derive(Deserialize)]
        struct Text {
            text: String,
        }
        #[derive(Deserialize)]
        struct Data<T> {
            data: Option<T>,
        }
        #[derive(Deserialize)]
        struct Notice {
            kind: String,
        }

        let head: Head = read("parts", raw)?;
        let kind = &*head.r#type;
        Ok(match kind {
            "text" | "file" if head.is_shed => Some(Self::Missing),
            "reasoning" if head.is_shed => None,
            "text" => Some(Self::Text(read::<Text>(kind, raw)?.text)),
            "reasoning" => Some(Self::Reasoning(read::<Text>(kind, raw)?.text)),
            "file" => Some(Self::File(read(kind, raw)?)),
            "step-start" => Some(Self::StepStart),
            "dynamic-tool" => Some(Self::Tool(read(kind, raw)?)),
            PAUSE_PART => Some(Self::Pause(read::<Data<_>>(kind, raw)?.data)),
            CLOSED_PART => read::<Data<_>>(kind, raw)?.data.map(Self::Closed),
            NOTICE_PART => {
                let notice = read::<Data<Notice>>(kind, raw)?.data;
                notice.filter(|it| it.kind == MEDIA_REFUSED).map(|_| Self::MediaRefused)
            }
            _ => {
                let Some(name) = kind.strip_prefix("tool-") else { return Ok(None) };
                Some(Self::Tool(Box::new(ToolPart { tool_name: name.into(), ..read(kind, raw)? })))
            }
        })
    }

    pub(super) fn as_tool(&self) -> Option<&ToolPart> {
        match self {
            Self::Tool(tool) => Some(tool),
            _ => None,
        }
    }
}

pub(super) fn read<T: DeserializeOwned>(place: &str, raw: &RawValue) -> Result<T, ChatError> {
    serde_json::from_str(raw.get())
        .map_err(|error| ChatError::malformed(format_args!("in `{place}`, {error}")))
}
