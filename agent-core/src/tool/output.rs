use std::any::Any;
use std::borrow::Cow;
use std::sync::Arc;

use serde::de::{DeserializeOwned, Error as _};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::ToolError;
use super::value::downcast;
use crate::message::{BinaryContent, Content, Json, MediaUrl, UploadedFile};

/// What a tool gives back: pieces for the model, and perhaps data for the caller alone.
///
/// A tool need only return this to give several pieces, or data that the model must not see.
///
/// ```
/// use agent_core::message::BinaryContent;
/// use agent_core::tool::ToolOutput;
///
/// # let png = vec![0];
/// let output = ToolOutput::from("Sales rose in May.")
///     .with(BinaryContent::new(png, "image/png"))
///     .with_data(serde_json::json!({ "rows_scanned": 90_000 }));
/// ```
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct ToolOutput {
    content: Arc<[Content]>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    shown: Option<Arc<[Content]>>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    data: Option<Json>,
    /// If it has [`Untrusted`](super::Untrusted) fields: the rest of it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) trusted_part: Option<Json>,
}

impl ToolOutput {
    /// `value` as JSON.
    ///
    /// # Errors
    /// If it has no JSON form. The error is not retried, since the tool did its work.
    pub fn json<T: Serialize + ?Sized>(value: &T) -> Result<Self, ToolError> {
        let with_marks = |(json, trusted_part)| Self { trusted_part, ..Self::from(json) };
        super::trust::to_json(value).map(with_marks).map_err(|error| {
            ToolError::feedback(format!("The tool ran, but its result has no JSON form: {error}"))
        })
    }

    /// Text as it is, media as media, and anything else as JSON.
    pub(crate) fn from_any<T: Serialize + Any>(value: T) -> Result<Self, ToolError> {
        macro_rules! direct {
            ($value:ident: $($source:ty),*) => {$(
                let $value = match downcast::<$source, T>($value) {
                    Ok(output) => return Ok(output.into()),
                    Err(other) => other,
                };
            )*};
        }
        direct!(value: Self, String, &'static str, Cow<'static, str>, Json, Content, Vec<Content>);
        direct!(value: BinaryContent, UploadedFile, MediaUrl);
        Self::json(&value)
    }

    /// Adds a piece.
    #[must_use]
    pub fn with(mut self, piece: impl Into<Content>) -> Self {
        let piece = piece.into();
        let extend = |pieces: &[Content]| pieces.iter().chain([&piece]).cloned().collect();
        self.shown = self.shown.as_deref().map(extend);
        self.content = extend(&self.content);
        self
    }

    /// Sets data that the caller sees and the model does not.
    #[must_use]
    pub fn with_data(mut self, data: impl Into<Json>) -> Self {
        self.data = Some(data.into());
        self
    }

    /// Has the model see `shown` in place of the content, which the caller still gets.
    #[must_use]
    pub fn shown_as(mut self, shown: impl Into<Self>) -> Self {
        let shown = shown.into();
        self.shown = Some(shown.for_model().clone());
        self.trusted_part = shown.trusted_part.or(self.trusted_part);
        self
    }

    /// What the tool returned.
    pub fn content(&self) -> &[Content] {
        &self.content
    }

    /// The text and JSON of the content, a line for each piece.
    pub fn text(&self) -> String {
        Content::join_text(&self.content)
    }

    /// The data for the caller alone.
    pub fn data(&self) -> Option<&Json> {
        self.data.as_ref()
    }

    /// Reads content of one piece back as the `T` that it was made from.
    ///
    /// # Errors
    /// If it is no `T`.
    pub fn parse<T: DeserializeOwned>(&self) -> Result<T, serde_json::Error> {
        let value = match &*self.content {
            [Content::Json(json)] => return json.parse(),
            [Content::Text(text)] => Value::from(text.as_str()),
            [Content::Binary(binary)] => serde_json::to_value(binary)?,
            [Content::File(file)] => serde_json::to_value(file)?,
            [Content::Url(url)] => serde_json::to_value(url)?,
            _ => return Err(serde_json::Error::custom("the output is not a single piece")),
        };
        serde_json::from_value(value)
    }

    pub(crate) fn of(content: Arc<[Content]>) -> Self {
        Self { content, shown: None, data: None, trusted_part: None }
    }

    /// The trusted part of an output that has none. A stored `null` would read back as no mark.
    pub(crate) fn nothing_trusted() -> Json {
        Value::Array(Vec::new()).into()
    }

    /// Whether `content` is all there is to this output.
    pub(crate) fn is_just(&self, content: &Arc<[Content]>) -> bool {
        Arc::ptr_eq(&self.content, content)
            && self.shown.is_none()
            && self.data.is_none()
            && self.trusted_part.is_none()
    }

    pub(crate) fn for_model(&self) -> &Arc<[Content]> {
        self.shown.as_ref().unwrap_or(&self.content)
    }
}

impl<T: Into<Content>> From<T> for ToolOutput {
    fn from(piece: T) -> Self {
        Self::of(Arc::new([piece.into()]))
    }
}

impl From<Vec<Content>> for ToolOutput {
    fn from(pieces: Vec<Content>) -> Self {
        Self::of(pieces.into())
    }
}
