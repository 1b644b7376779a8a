use std::borrow::Cow;

use super::cloud::{self, Cloud};
use super::{HttpModel, ModelRule};

/// The format of requests and responses.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Protocol {
    /// OpenAI's Chat Completions, which most other servers imitate.
    OpenAiChat,
    /// OpenAI's Responses.
    OpenAiResponses,
    /// Anthropic's Messages.
    Anthropic,
    /// Google's Gemini API.
    Gemini,
    /// Amazon Bedrock's Converse.
    BedrockConverse,
}

/// A way in which a server differs from others of its [`Protocol`].
///
/// The first three apply to every protocol, and so do those from `NoImages` on unless they name
/// one. The rest apply to Chat Completions, and `NoForcedCalls` also to Anthropic's.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Quirk {
    /// It answers bad requests with status 500, which is therefore not retried.
    BadRequestsAre500,
    /// It takes no media.
    TextOnly,
    /// It has no strict mode for tools.
    NoStrictTools,
    /// The token limit is `max_completion_tokens` instead of `max_tokens`.
    MaxCompletionTokens,
    /// A message of calls alone has no `content`, instead of an empty one.
    NoEmptyContent,
    /// Call ids have at most 40 characters.
    ShortCallIds,
    /// Call ids are exactly nine letters or digits.
    NineCharacterCallIds,
    /// It must not be sent `stream_options`.
    NoStreamOptions,
    /// It cannot be made to call a tool.
    NoForcedCalls,
    /// It must not be sent earlier reasoning.
    NoReasoningEcho,
    /// The effort is `reasoning.effort` instead of `reasoning_effort`.
    ReasoningObject,
    /// It thinks unless `thinking` disables that. While it thinks it cannot be made to call a
    /// tool, and needs `reasoning_content` in every earlier answer.
    ThinkingSwitch,
    /// It can be asked for JSON, but not for a schema.
    NoOutputSchema,
    /// It takes no PDF documents.
    NoDocuments,
    /// Documents are `document_url` parts instead of `file` parts.
    DocumentUrls,
    /// It caches prompts when it is sent `cache_control`.
    CacheControl,
    /// It finds cached prompts more often when it is sent a `prompt_cache_key`.
    PromptCacheKey,
    /// It needs `reasoning_content` in every earlier answer, if only an empty one.
    ReasoningInEveryAnswer,
    /// It needs a signature of Google's on the first call of every earlier answer.
    SignedCalls,
    /// It takes no images.
    NoImages,
    /// The user and the model must take turns, and only the model may follow results.
    AlternatingRoles,
    /// A conversation must not end with the model's turn.
    NoPrefill,
    /// It refuses earlier calls in a request without tools, so they are sent as text.
    CallsNeedTools,
    /// An output schema keeps it from calling tools, so beside tools the instructions ask for it.
    NoSchemaBesideTools,
    /// A `pattern` must start with `^` and end with `$`. Others move to the description.
    AnchoredPatterns,
    /// It refuses blocks and fields of its own answers that this crate does not know.
    KnownFieldsOnly,
    /// Its text is never reasoning in tags, nor a call that it failed to parse.
    LiteralText,
    /// An OpenAI model that reasons only when it is given an effort, and otherwise takes a
    /// temperature.
    ReasonsOnRequest,
    /// Over Anthropic's protocol, it is asked to drop thinking whose conversation has changed.
    BoundThinking,
    /// Over Anthropic's protocol, it knows version 2026-10-21.
    CurrentApiVersion,
    /// It ignores a choice that names a tool, so it is offered only that tool and made to call one.
    NoNamedChoice,
    /// Over Anthropic's protocol or Responses, it loads a tool at the place where a search found it.
    /// Other models call such tools through `call_tool`.
    DeferredLoading,
}

/// Someone who serves models: one row of the table of [`Vendors`](super::Vendors).
///
/// ```
/// use agent_core::provider::{Protocol, Quirk, Vendor};
///
/// let model = Vendor::new("acme", Protocol::OpenAiChat, "https://llm.acme.example/v1")
///     .key_variable("ACME_API_KEY")
///     .quirk(Quirk::TextOnly)
///     .model("acme-large");
/// ```
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Vendor {
    pub(super) name: Cow<'static, str>,
    pub(super) protocol: Protocol,
    pub(super) base_url: Cow<'static, str>,
    pub(super) key_variable: Option<Cow<'static, str>>,
    pub(super) quirks: u64,
    pub(super) cloud: Option<Cloud>,
    pub(super) rules: Vec<ModelRule>,
}

impl Vendor {
    /// A vendor that needs no key and has no quirks.
    ///
    /// Reasoning, signatures and provider tools are stored under `name`, and sent only to a vendor
    /// of that name.
    pub fn new(name: impl Into<String>, protocol: Protocol, base_url: impl Into<String>) -> Self {
        let (name, base_url) = (name.into().into(), base_url.into().into());
        Self {
            name,
            protocol,
            base_url,
            key_variable: None,
            quirks: 0,
            rules: Vec::new(),
            cloud: None,
        }
    }

    pub(super) const fn row(
        name: &'static str,
        protocol: Protocol,
        base_url: &'static str,
        key_variable: Option<&'static str>,
        mut quirks: &[Quirk],
    ) -> Self {
        let mut bits = 0;
        while let [quirk, rest @ ..] = quirks {
            bits |= quirk.bit();
            quirks = rest;
        }
        Self {
            name: Cow::Borrowed(name),
            protocol,
            base_url: Cow::Borrowed(base_url),
            key_variable: match key_variable {
                Some(variable) => Some(Cow::Borrowed(variable)),
                None => None,
            },
            quirks: bits,
            cloud: None,
            rules: Vec::new(),
        }
    }

    pub(super) const fn on(mut self, cloud: Cloud) -> Self {
        self.cloud = Some(cloud);
        self
    }

    /// Names the environment variable that holds the key.
    #[must_use]
    pub fn key_variable(mut self, variable: impl Into<String>) -> Self {
        self.key_variable = Some(variable.into().into());
        self
    }

    /// Adds a quirk.
    #[must_use]
    pub fn quirk(mut self, quirk: Quirk) -> Self {
        self.quirks |= quirk.bit();
        self
    }

    /// Removes a quirk.
    #[must_use]
    pub fn without_quirk(mut self, quirk: Quirk) -> Self {
        self.quirks &= !quirk.bit();
        self
    }

    /// Adds a rule for some of the vendor's models. It overrules earlier and built-in ones.
    #[must_use]
    pub fn rule(mut self, rule: ModelRule) -> Self {
        self.rules.push(rule);
        self
    }

    /// One of the vendor's models.
    pub fn model(&self, model: impl Into<String>) -> HttpModel {
        let model = model.into();
        HttpModel::of_vendor(cloud::route(self.clone(), &model), model)
    }

    /// The vendor's name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The protocol that the vendor is spoken to in.
    pub fn protocol(&self) -> Protocol {
        self.protocol
    }

    /// Who holds the account, and so the uploaded files. OpenAI's two rows share theirs.
    pub(super) fn provider(&self) -> &str {
        if let Some(cloud) = self.cloud {
            return cloud.name();
        }
        if self.name == super::table::OPENAI_CHAT.name { "openai" } else { &self.name }
    }

    pub(super) fn has(&self, quirk: Quirk) -> bool {
        self.quirks & quirk.bit() != 0
    }
}

impl Quirk {
    pub(super) const fn bit(self) -> u64 {
        1 << self as u32
    }
}
