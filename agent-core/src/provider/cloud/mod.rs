//! The clouds that serve others' models: their vendors, addresses and usual credentials.

mod azure;
mod bedrock;
mod vendors;
mod vertex;

use reqwest::Url;

#[cfg(feature = "bedrock")]
pub(super) use self::bedrock::region_variable as aws_region_variable;
pub(super) use self::bedrock::{is_expired as is_expired_on_aws, model_path as converse_path};
pub(super) use self::vendors::{VENDORS, route};
use super::credentials::SigningScope;
use super::http::Config;
use super::wire::Draft;
use super::{Credentials, Protocol};
use crate::model::{ModelError, ModelErrorKind};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Cloud {
    Bedrock,
    Vertex,
    Azure,
}

/// Where in its cloud a model is.
pub(super) struct Site {
    pub(super) base: Url,
    pub(super) signing: Option<SigningScope>,
}

impl Cloud {
    /// The name of its first vendor, and of the feature that finds its credentials.
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Bedrock => "bedrock",
            Self::Vertex => "vertex",
            Self::Azure => "azure",
        }
    }

    pub(super) async fn locate(self, config: &Config) -> Result<Site, ModelError> {
        if !config.has_fixed_key() && config.credentials().is_none() {
            let variable = config.vendor.key_variable.as_deref();
            let set = variable.map(|name| format!("set {name}, ")).unwrap_or_default();
            let message = format!(
                "there are no credentials: {set}use `api_key` or `credentials`, or enable \
                 agent-core's feature `{}`, which finds the cloud's own",
                self.name()
            );
            return Err(ModelError::new(ModelErrorKind::Authentication, message));
        }
        match self {
            Self::Bedrock => bedrock::locate(config).await,
            Self::Vertex => vertex::locate(config).await,
            Self::Azure => azure::locate(config),
        }
    }

    /// What the cloud's SDK would find, if its feature is on. All models share it.
    pub(super) fn default_credentials(self) -> Option<&'static Credentials> {
        #[allow(unused_macros, reason = "each use needs a feature")]
        macro_rules! shared {
            ($cloud:ident) => {{
                static CHAIN: std::sync::OnceLock<Credentials> = std::sync::OnceLock::new();
                Some(CHAIN.get_or_init(super::credentials::$cloud::default_chain))
            }};
        }
        match self {
            #[cfg(feature = "bedrock")]
            Self::Bedrock => shared!(aws),
            #[cfg(feature = "vertex")]
            Self::Vertex => shared!(google),
            #[cfg(feature = "azure")]
            Self::Azure => shared!(azure),
            #[allow(unreachable_patterns, reason = "with every feature")]
            _ => None,
        }
    }
}

/// Changes what names the model in a request that its protocol has written.
pub(super) fn address(draft: &mut Draft<'_>) {
    let target = draft.target;
    match (target.vendor.protocol, &target.deployment) {
        (Protocol::Anthropic, _) if target.vendor.cloud == Some(Cloud::Vertex) => {
            draft.remove("model");
            draft.set(&["anthropic_version"], "vertex-2023-10-16");
        }
        (Protocol::Gemini | Protocol::BedrockConverse, _) | (_, None) => {}
        (_, Some(deployment)) => draft.set(&["model"], deployment.as_str()),
    }
}

/// An environment variable that is not blank.
pub(super) fn variable(name: &str) -> Option<String> {
    let value = std::env::var(name).ok()?;
    Some(value.trim().to_owned()).filter(|value| !value.is_empty())
}

fn misconfigured(message: impl Into<String>) -> ModelError {
    ModelError::new(ModelErrorKind::Configuration, message)
}

/// A region becomes part of a host's name, so any other character could send a token elsewhere.
fn check_region(region: &str) -> Result<(), ModelError> {
    let is_legal = |c: char| c.is_ascii_lowercase() || c.is_ascii_digit() || c == '-';
    if region.is_empty() || !region.chars().all(is_legal) {
        return Err(misconfigured("a region has only lower-case letters, digits and `-`"));
    }
    Ok(())
}

/// Adds `segments` to the path of `url`, each escaped.
fn extend<'a>(url: &mut Url, segments: impl IntoIterator<Item = &'a str>) {
    if let Ok(mut path) = url.path_segments_mut() {
        path.pop_if_empty().extend(segments);
    }
}
