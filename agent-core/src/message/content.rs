use std::fmt;

use base64::prelude::{BASE64_STANDARD, Engine as _};
use bytes::Bytes;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::Json;
use super::marks::{UNTRUSTED_END, UNTRUSTED_START};

/// One piece of a prompt or of a tool's result.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Content {
    /// Plain text.
    Text(String),
    /// Structured data. Providers that take only text get its JSON text.
    Json(Json),
    /// An image, a document or a sound.
    Binary(BinaryContent),
    /// A file that a provider already holds.
    File(UploadedFile),
    /// Media that the provider fetches.
    Url(MediaUrl),
}

impl Content {
    /// The text of [`Text`](Self::Text) and of [`Json`](Self::Json).
    pub fn as_text(&self) -> Option<&str> {
        match self {
            Self::Text(text) => Some(text),
            Self::Json(json) => Some(json.as_str()),
            Self::Binary(_) | Self::File(_) | Self::Url(_) => None,
        }
    }

    /// The size of [`Binary`](Self::Binary), and otherwise 0.
    pub(crate) fn media_bytes(&self) -> usize {
        match self {
            Self::Binary(media) => media.data().len(),
            _ => 0,
        }
    }

    /// The text of all pieces, a line each.
    pub(crate) fn join_text(content: &[Self]) -> String {
        content.iter().filter_map(Self::as_text).collect::<Vec<_>>().join("\n")
    }
}

/// Bytes with a media type, such as `image/png` or `application/pdf`.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct BinaryContent {
    media_type: String,
    #[serde(serialize_with = "to_base64", deserialize_with = "from_base64")]
    data: Bytes,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    file_name: Option<String>,
}

impl BinaryContent {
    /// Wraps `data`.
    pub fn new(data: impl Into<Vec<u8>>, media_type: impl Into<String>) -> Self {
        Self { media_type: media_type.into(), data: data.into().into(), file_name: None }
    }

    /// Names the file, for providers that show names to the model.
    #[must_use]
    pub fn with_file_name(mut self, name: impl Into<String>) -> Self {
        self.file_name = Some(name.into());
        self
    }

    /// The bytes.
    pub fn data(&self) -> &[u8] {
        &self.data
    }

    /// The media type.
    pub fn media_type(&self) -> &str {
        &self.media_type
    }

    /// The file's name, if it was given one.
    pub fn file_name(&self) -> Option<&str> {
        self.file_name.as_deref()
    }
}

impl fmt::Debug for BinaryContent {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("BinaryContent")
            .field("media_type", &self.media_type)
            .field("bytes", &self.data.len())
            .field("file_name", &self.file_name)
            .finish()
    }
}

fn to_base64<S: Serializer>(data: &Bytes, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(&base64::display::Base64Display::new(data, &BASE64_STANDARD))
}

fn from_base64<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Bytes, D::Error> {
    let text = String::deserialize(deserializer)?;
    BASE64_STANDARD.decode(text).map(Bytes::from).map_err(serde::de::Error::custom)
}

/// A file that was uploaded to a provider, known by that provider's id for it.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct UploadedFile {
    provider: String,
    id: String,
    media_type: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    file_name: Option<String>,
}

impl UploadedFile {
    /// The file `id` at `provider`, such as `openai`, `anthropic` or `google`.
    pub fn new(
        provider: impl Into<String>,
        id: impl Into<String>,
        media_type: impl Into<String>,
    ) -> Self {
        Self {
            provider: provider.into(),
            id: id.into(),
            media_type: media_type.into(),
            file_name: None,
        }
    }

    /// Sets the name by which people know the file.
    #[must_use]
    pub fn with_file_name(self, name: impl Into<String>) -> Self {
        Self { file_name: Some(name.into()), ..self }
    }

    /// The file's name, if it was given one.
    pub fn file_name(&self) -> Option<&str> {
        self.file_name.as_deref()
    }

    /// The provider that holds the file.
    pub fn provider(&self) -> &str {
        &self.provider
    }

    /// The provider's id or URI for the file.
    pub fn id(&self) -> &str {
        &self.id
    }

    /// The media type.
    pub fn media_type(&self) -> &str {
        &self.media_type
    }
}

/// Media at a URL. The URL is passed to the provider; this crate never fetches it.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct MediaUrl {
    url: String,
    media_type: String,
}

impl MediaUrl {
    /// The media at `url`.
    pub fn new(url: impl Into<String>, media_type: impl Into<String>) -> Self {
        Self { url: url.into(), media_type: media_type.into() }
    }

    /// The URL.
    pub fn url(&self) -> &str {
        &self.url
    }

    /// The media type.
    pub fn media_type(&self) -> &str {
        &self.media_type
    }
}

/// What a user says: text, and any images and files.
///
/// ```
/// use agent_core::message::{BinaryContent, Prompt};
///
/// # let png = vec![0];
/// let prompt = Prompt::from("What does this receipt add up to?")
///     .with(BinaryContent::new(png, "image/png"));
/// ```
#[derive(Debug, Clone, PartialEq)]
pub struct Prompt(pub(crate) Vec<Content>);

impl Prompt {
    /// Adds a piece.
    #[must_use]
    pub fn with(mut self, content: impl Into<Content>) -> Self {
        self.0.push(content.into());
        self
    }

    /// A prompt that anyone can have written, such as an email that starts a run. It vouches for
    /// nothing, and [sensitive](crate::tool::Tool::sensitive) calls ask after it.
    pub fn untrusted(content: impl Into<Content>) -> Self {
        Self(Vec::new()).with_untrusted(content)
    }

    /// Adds text or an attachment that anyone can have written. The model is told so, in a line before
    /// and after it.
    ///
    /// ```
    /// # use agent_core::prelude::*;
    /// # let email = String::new();
    /// let prompt = Prompt::from("Answer this email.").with_untrusted(email);
    /// ```
    #[must_use]
    pub fn with_untrusted(self, content: impl Into<Content>) -> Self {
        self.with(UNTRUSTED_START).with(content).with(UNTRUSTED_END)
    }
}

impl<T: Into<Content>> From<T> for Prompt {
    fn from(content: T) -> Self {
        Self(vec![content.into()])
    }
}

impl From<Vec<Content>> for Prompt {
    fn from(content: Vec<Content>) -> Self {
        Self(content)
    }
}

macro_rules! into_content {
    ($($source:ty => $variant:ident),*) => {$(
        impl From<$source> for Content {
            fn from(value: $source) -> Self {
                Self::$variant(value.into())
            }
        }
    )*};
}

into_content!(
    String => Text, &String => Text, &str => Text, std::borrow::Cow<'_, str> => Text,
    Json => Json, serde_json::Value => Json,
    BinaryContent => Binary, UploadedFile => File, MediaUrl => Url
);
