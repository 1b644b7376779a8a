use serde::{Deserialize, Serialize};

use super::{BinaryContent, Json, ToolCall};

/// One piece of what a model answered.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Part {
    /// Text for the user.
    Text(Text),
    /// The model's reasoning, or a summary or an encrypted form of it.
    Reasoning(Reasoning),
    /// A call for us to run.
    ToolCall(ToolCall),
    /// Media that the model made.
    Binary(BinaryContent),
    /// A call that the provider ran itself, such as a web search. It is never run or gated here.
    ProviderCall(ProviderItem),
    /// The result of a [`ProviderCall`](Self::ProviderCall).
    ProviderResult(ProviderItem),
}

impl Part {
    /// A text part.
    pub fn text(text: impl Into<String>) -> Self {
        Self::Text(Text::new(text))
    }

    pub(crate) fn join_text(parts: &[Self]) -> String {
        let texts = parts.iter().filter_map(|part| match part {
            Self::Text(text) => Some(text.text()),
            _ => None,
        });
        texts.collect()
    }
}

impl From<ToolCall> for Part {
    fn from(call: ToolCall) -> Self {
        Self::ToolCall(call)
    }
}

/// Data that only one provider understands, such as a signature. It is stored with its part, and
/// sent back to that provider alone.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct ProviderData {
    provider: String,
    data: Json,
}

impl ProviderData {
    /// `data` for `provider`.
    pub fn new(provider: impl Into<String>, data: impl Into<Json>) -> Self {
        Self { provider: provider.into(), data: data.into() }
    }

    /// Who understands the data.
    pub fn provider(&self) -> &str {
        &self.provider
    }

    /// The data.
    pub fn data(&self) -> &Json {
        &self.data
    }
}

macro_rules! text_part {
    ($(#[$doc:meta])* $name:ident $(, $flag:ident)?) => {
        $(#[$doc])*
        #[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
        pub struct $name {
            text: String,
            #[serde(default, skip_serializing_if = "Option::is_none")]
            provider_data: Option<ProviderData>,
            $(
                #[serde(default, skip_serializing_if = "std::ops::Not::not")]
                $flag: bool,
            )?
        }

        impl $name {
            /// A part that holds `text`.
            pub fn new(text: impl Into<String>) -> Self {
                Self { text: text.into(), provider_data: None $(, $flag: false)? }
            }

            /// Attaches what the provider wants back with this part.
            #[must_use]
            pub fn with_provider_data(mut self, data: ProviderData) -> Self {
                self.provider_data = Some(data);
                self
            }

            /// The text.
            pub fn text(&self) -> &str {
                &self.text
            }

            /// What the provider wants back with this part.
            pub fn provider_data(&self) -> Option<&ProviderData> {
                self.provider_data.as_ref()
            }
        }
    };
}

text_part! {
    /// Text from a model.
    Text, unfinished
}

impl Text {
    pub(crate) fn unfinished(text: impl Into<String>) -> Self {
        Self { unfinished: true, ..Self::new(text) }
    }

    /// Whether the run ended while the model was writing this. The built-in providers tell the
    /// model so.
    pub fn is_unfinished(&self) -> bool {
        self.unfinished
    }
}

text_part! {
    /// A model's reasoning. The text is empty where the provider hides it.
    Reasoning
}

/// A call or result of a tool that the provider executes, in the provider's own form.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct ProviderItem {
    id: String,
    name: String,
    provider_data: ProviderData,
}

impl ProviderItem {
    /// An item of the tool `name`. A call and its result have the same `id`.
    pub fn new(id: impl Into<String>, name: impl Into<String>, data: ProviderData) -> Self {
        Self { id: id.into(), name: name.into(), provider_data: data }
    }

    /// The provider's id for the call; empty if it gave none.
    pub fn id(&self) -> &str {
        &self.id
    }

    /// The provider's name for the tool.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The item as the provider sent it.
    pub fn provider_data(&self) -> &ProviderData {
        &self.provider_data
    }
}
