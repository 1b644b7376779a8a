use reqwest::header::{self, HeaderMap, HeaderName, HeaderValue};
use reqwest::{Client, Method, Request, Url};
use secrecy::ExposeSecret;

use super::{Config, client};
use crate::model::{ModelError, ModelErrorKind};
use crate::provider::cloud::{self, Cloud, Site};
use crate::provider::credentials::SigningScope;
use crate::provider::wire::{Outgoing, Target};
use crate::provider::{Protocol, Quirk, table};

/// Everything about a model's requests that is worked out once.
pub(super) struct Endpoint {
    pub(super) target: Target,
    pub(super) client: Client,
    /// Whether requests go out with no credentials at all.
    pub(super) anonymous: bool,
    pub(super) signing: Option<SigningScope>,
    plain_url: Url,
    stream_url: Url,
    headers: HeaderMap,
}

impl Endpoint {
    pub(super) fn new(config: &Config, site: Option<Site>) -> Result<Self, ModelError> {
        let (base, signing) = match site {
            Some(site) => (site.base, site.signing),
            None => {
                (parse_base(config.base_url.as_deref().unwrap_or(&config.vendor.base_url))?, None)
            }
        };
        config.check_privacy(&base)?;
        if config.vendor.protocol == Protocol::BedrockConverse
            && matches!(config.served_as(), "." | "..")
        {
            return Err(misconfigured("the model's id is only dots"));
        }
        let home = Url::parse(&config.vendor.base_url);
        let at_home = home.is_ok_and(|home| home.origin() == base.origin());
        let key = key(config, &base, at_home)?;

        let mut vendor = config.vendor.clone();
        if !at_home && vendor == table::OPENAI_CHAT {
            // Most likely an imitator, and some of those fail on what only OpenAI prefers.
            vendor = vendor
                .without_quirk(Quirk::MaxCompletionTokens)
                .without_quirk(Quirk::NoEmptyContent)
                .without_quirk(Quirk::NoReasoningEcho);
        }
        let sets_version =
            config.headers.iter().any(|(name, _)| name.eq_ignore_ascii_case("anthropic-version"));
        if sets_version || !(at_home || config.vendor_is_named) {
            vendor = vendor.without_quirk(Quirk::CurrentApiVersion);
        }
        Ok(Self {
            headers: headers(config, key)?,
            anonymous: key.is_none() && !has_own_credentials(config),
            signing,
            plain_url: url(config, &base, false),
            stream_url: url(config, &base, true),
            client: config.client.get_or_init(|| client::build(config, &base)).clone()?,
            target: Target::new(vendor, config.model.clone(), config.deployment.clone()),
        })
    }

    pub(super) fn request(&self, outgoing: &Outgoing<'_>, stream: bool) -> Request {
        let url = if stream { &self.stream_url } else { &self.plain_url };
        let mut request = Request::new(Method::POST, url.clone());
        *request.headers_mut() = self.headers.clone();
        if let Some((name, value)) = outgoing.header {
            request.headers_mut().append(name, HeaderValue::from_static(value));
        }
        if let Some(version) = outgoing.api_version {
            request.headers_mut().insert("anthropic-version", HeaderValue::from_static(version));
        }
        *request.body_mut() = Some(outgoing.body.clone().into());
        request
    }

    /// The scheme, host and port: as much of the URL as is safe to show.
    pub(super) fn origin(&self) -> String {
        self.plain_url.origin().ascii_serialization()
    }
}

fn misconfigured(message: impl Into<String>) -> ModelError {
    ModelError::new(ModelErrorKind::Configuration, message)
}

pub(crate) fn parse_base(text: &str) -> Result<Url, ModelError> {
    let url = Url::parse(text).map_err(|error| {
        misconfigured(format!("the base URL is invalid ({error}); write it as `https://host/v1`"))
    })?;
    if !matches!(url.scheme(), "http" | "https") {
        return Err(misconfigured("the base URL must start with `http://` or `https://`"));
    }
    if !url.username().is_empty() || url.password().is_some() {
        return Err(misconfigured("the base URL holds credentials; use `api_key` or `header`"));
    }
    Ok(url)
}

fn url(config: &Config, base: &Url, stream: bool) -> Url {
    let mut url = base.clone();
    let path = base.path().trim_end_matches('/');
    let protocol = config.vendor.protocol;
    if protocol == Protocol::BedrockConverse {
        url.set_path(&format!("{path}{}", cloud::converse_path(config.served_as(), stream)));
    } else if let Ok(mut segments) = url.path_segments_mut() {
        segments.pop_if_empty();
        // Anthropic's and Google's own libraries take base URLs without the version.
        match protocol {
            Protocol::OpenAiChat => segments.extend(["chat", "completions"]),
            Protocol::OpenAiResponses => segments.push("responses"),
            Protocol::BedrockConverse => &mut segments,
            Protocol::Anthropic if config.vendor.cloud == Some(Cloud::Vertex) => {
                let method = if stream { "streamRawPredict" } else { "rawPredict" };
                segments.push("models").push(&format!("{}:{method}", config.served_as()))
            }
            Protocol::Anthropic => {
                segments.extend((!path.ends_with("/v1")).then_some("v1")).push("messages")
            }
            Protocol::Gemini => {
                let model = config.served_as().trim_start_matches("models/");
                let method = if stream { "streamGenerateContent" } else { "generateContent" };
                segments.extend(path.is_empty().then_some("v1beta"));
                segments.push("models").push(&format!("{model}:{method}"))
            }
        };
    }
    if stream && protocol == Protocol::Gemini {
        url.query_pairs_mut().append_pair("alt", "sse");
    }
    url
}

fn has_own_credentials(config: &Config) -> bool {
    config.has_key_in_header() || config.credentials().is_some()
}

/// The key to send to `base`, if any.
fn key<'a>(config: &'a Config, base: &Url, at_home: bool) -> Result<Option<&'a str>, ModelError> {
    if let Some(key) = &config.api_key {
        return Ok(Some(key.expose_secret().trim()).filter(|key| !key.is_empty()));
    }
    let Some(variable) = &config.vendor.key_variable else { return Ok(None) };
    if has_own_credentials(config) || !(at_home || config.vendor_is_named) {
        return Ok(None);
    }
    match &config.environment_key {
        Some(key) if at_home || base.scheme() == "https" || crate::net::is_loopback(base) => {
            Ok(Some(key.expose_secret().trim()))
        }
        Some(_) => Err(misconfigured(format!(
            "the key in {variable} is not sent unencrypted to another machine; use HTTPS, or say \
             with `api_key` what to send"
        ))),
        None if at_home => Err(ModelError::new(
            ModelErrorKind::Authentication,
            format!("there is no key: set {variable}, or give one with `api_key`"),
        )),
        None => Ok(None),
    }
}

fn headers(config: &Config, key: Option<&str>) -> Result<HeaderMap, ModelError> {
    const USER_AGENT: &str = concat!(env!("CARGO_PKG_NAME"), "/", env!("CARGO_PKG_VERSION"));
    let mut headers = HeaderMap::new();
    headers.insert(header::CONTENT_TYPE, HeaderValue::from_static("application/json"));
    headers.insert(header::USER_AGENT, HeaderValue::from_static(USER_AGENT));
    // Without this, a server may choose any coding.
    headers.insert(header::ACCEPT_ENCODING, HeaderValue::from_static("identity"));
    let (key_header, scheme) = match config.vendor.protocol {
        _ if config.vendor.cloud == Some(Cloud::Azure) => ("api-key", ""),
        Protocol::Anthropic if config.vendor.cloud.is_some() => ("authorization", "Bearer "),
        Protocol::OpenAiChat | Protocol::OpenAiResponses | Protocol::BedrockConverse => {
            ("authorization", "Bearer ")
        }
        Protocol::Gemini => ("x-goog-api-key", ""),
        Protocol::Anthropic => {
            headers.insert("anthropic-version", HeaderValue::from_static("2023-06-01"));
            ("x-api-key", "")
        }
    };
    if let Some(key) = key {
        headers.insert(key_header, secret(&format!("{scheme}{key}"), "the key")?);
    }
    if config.vendor.cloud == Some(Cloud::Vertex)
        && let Some(project) = cloud::variable("GOOGLE_CLOUD_QUOTA_PROJECT")
    {
        headers.insert("x-goog-user-project", secret(&project, "GOOGLE_CLOUD_QUOTA_PROJECT")?);
    }
    for (name, value) in &config.headers {
        // Not quoted: a whole `name: value` line may have been given as the name.
        let name = HeaderName::try_from(name)
            .map_err(|_| misconfigured("a header's name is empty or has illegal characters"))?;
        let value = secret(value.expose_secret(), &format!("the header `{name}`"))?;
        headers.insert(name, value);
    }
    Ok(headers)
}

fn secret(value: &str, what: &str) -> Result<HeaderValue, ModelError> {
    let mut value = HeaderValue::from_str(value)
        .map_err(|_| misconfigured(format!("{what} holds a line break or control character")))?;
    value.set_sensitive(true);
    Ok(value)
}
