use super::Protocol::{Anthropic, Gemini, OpenAiChat, OpenAiResponses};
use super::Quirk::{
    AlternatingRoles, AnchoredPatterns, BadRequestsAre500, CacheControl, CurrentApiVersion,
    DocumentUrls, MaxCompletionTokens, NineCharacterCallIds, NoDocuments, NoEmptyContent,
    NoForcedCalls, NoNamedChoice, NoOutputSchema, NoPrefill, NoReasoningEcho, NoSchemaBesideTools,
    NoStreamOptions, NoStrictTools, PromptCacheKey, ReasoningObject, ShortCallIds, TextOnly,
    ThinkingSwitch,
};
use super::{HttpModel, Vendor};
use crate::model::{ModelError, ModelErrorKind};

pub(super) const OPENAI: Vendor = Vendor::row(
    "openai",
    OpenAiResponses,
    "https://api.openai.com/v1",
    Some("OPENAI_API_KEY"),
    &[],
);
pub(super) const OPENAI_CHAT: Vendor = Vendor::row(
    "openai-chat",
    OpenAiChat,
    "https://api.openai.com/v1",
    Some("OPENAI_API_KEY"),
    &[MaxCompletionTokens, NoEmptyContent, NoReasoningEcho, ShortCallIds],
);
pub(super) const ANTHROPIC: Vendor = Vendor::row(
    "anthropic",
    Anthropic,
    "https://api.anthropic.com/v1",
    Some("ANTHROPIC_API_KEY"),
    &[CurrentApiVersion],
);
pub(super) const GOOGLE: Vendor = Vendor::row(
    "google",
    Gemini,
    "https://generativelanguage.googleapis.com/v1beta",
    Some("GEMINI_API_KEY"),
    &[],
);

const BUILT_IN: [Vendor; 11] = [
    OPENAI,
    OPENAI_CHAT,
    ANTHROPIC,
    GOOGLE,
    Vendor::row(
        "openrouter",
        OpenAiChat,
        "https://openrouter.ai/api/v1",
        Some("OPENROUTER_API_KEY"),
        &[NoEmptyContent, ReasoningObject, CacheControl],
    ),
    Vendor::row(
        "groq",
        OpenAiChat,
        "https://api.groq.com/openai/v1",
        Some("GROQ_API_KEY"),
        &[NoEmptyContent, NoDocuments, NoSchemaBesideTools],
    ),
    Vendor::row(
        "deepseek",
        OpenAiChat,
        "https://api.deepseek.com",
        Some("DEEPSEEK_API_KEY"),
        &[TextOnly, ThinkingSwitch, NoOutputSchema, NoStrictTools],
    ),
    Vendor::row(
        "mistral",
        OpenAiChat,
        "https://api.mistral.ai/v1",
        Some("MISTRAL_API_KEY"),
        &[
            NineCharacterCallIds,
            NoStreamOptions,
            DocumentUrls,
            AlternatingRoles,
            NoPrefill,
            NoSchemaBesideTools,
            PromptCacheKey,
        ],
    ),
    Vendor::row("xai", OpenAiChat, "https://api.x.ai/v1", Some("XAI_API_KEY"), &[NoDocuments]),
    Vendor::row(
        "ollama",
        OpenAiChat,
        "http://localhost:11434/v1",
        None,
        &[NoDocuments, NoForcedCalls, NoStrictTools, NoSchemaBesideTools],
    ),
    Vendor::row(
        "llamacpp",
        OpenAiChat,
        "http://localhost:8080/v1",
        None,
        &[
            NoDocuments,
            BadRequestsAre500,
            AlternatingRoles,
            AnchoredPatterns,
            NoSchemaBesideTools,
            NoNamedChoice,
        ],
    ),
];

/// The model `vendor:model` of a built-in vendor, with the key from that vendor's usual variable.
///
/// The vendors are `openai`, `openai-chat`, `anthropic`, `google`, `openrouter`, `groq`,
/// `deepseek`, `mistral`, `xai`, `ollama` and `llamacpp`, and the clouds `bedrock`, `vertex` and
/// `azure`. [`Vendors`] adds others.
///
/// ```
/// let model = agent_core::provider::from_name("ollama:qwen3:8b")?.max_retries(0);
/// # Ok::<_, agent_core::model::ModelError>(())
/// ```
///
/// # Errors
/// If the name has another form or the vendor is unknown. A missing key is an error of the first
/// request, because [`api_key`](HttpModel::api_key) may still give one.
pub fn from_name(name: &str) -> Result<HttpModel, ModelError> {
    Vendors::default().model(name)
}

/// A table of vendors, which starts with the built-in ones.
///
/// ```
/// use agent_core::provider::{Protocol, Vendor, Vendors};
///
/// let lab = Vendor::new("lab", Protocol::OpenAiChat, "http://127.0.0.1:8000/v1");
/// let model = Vendors::default().with(lab).model("lab:qwen3")?;
/// # Ok::<_, agent_core::model::ModelError>(())
/// ```
#[derive(Debug, Clone)]
pub struct Vendors(Vec<Vendor>);

impl Default for Vendors {
    fn default() -> Self {
        Self(BUILT_IN.into_iter().chain(super::cloud::VENDORS).collect())
    }
}

impl Vendors {
    /// Adds a vendor, in place of any with the same name.
    #[must_use]
    pub fn with(mut self, vendor: Vendor) -> Self {
        self.0.retain(|known| known.name != vendor.name);
        self.0.push(vendor);
        self
    }

    /// The vendor called `name`.
    pub fn get(&self, name: &str) -> Option<&Vendor> {
        self.0.iter().find(|vendor| vendor.name == name)
    }

    /// The model `vendor:model`.
    ///
    /// # Errors
    /// If the name has another form or the vendor is unknown.
    pub fn model(&self, name: &str) -> Result<HttpModel, ModelError> {
        let problem = match name.split_once(':').filter(|(_, model)| !model.is_empty()) {
            Some((vendor, model)) => match self.get(vendor) {
                Some(vendor) => return Ok(vendor.model(model)),
                None => format!("unknown vendor `{vendor}`"),
            },
            None => format!("`{name}` is not of the form `vendor:model`"),
        };
        let known = self.0.iter().map(Vendor::name).collect::<Vec<_>>().join(", ");
        let message = format!("{problem}; the known vendors are {known}");
        Err(ModelError::new(ModelErrorKind::Configuration, message))
    }
}
