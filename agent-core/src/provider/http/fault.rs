//! Turns whatever went wrong into a typed error, and says whether trying again could help.

use std::error::Error;

use serde_json::Value;

use super::{Config, retry};
use crate::message::prefix;
use crate::model::ModelErrorKind::{
    Authentication, BadRequest, Configuration, ContextTooLong, InvalidResponse, Network, RateLimit,
    Refusal, Server,
};
use crate::model::{ModelError, ModelErrorKind};
use crate::provider::{Protocol, Quirk};

const LONGEST_MESSAGE: usize = 4096;
const LONGEST_EXCERPT: usize = 300;
/// Groq's status for a flex tier that is full for now.
const NO_CAPACITY: u16 = 498;

/// How the services say, in lower case, that the conversation is too long.
const TOO_LONG: [&str; 11] = [
    "context length",
    "context_length",
    "context window",
    "context size",
    "exceed_context",
    "prompt is too long",
    "input is too long",
    "reduce the length of the messages",
    "maximum prompt length",
    "exceeds the maximum number of tokens",
    "request_too_large",
];
const BAD_KEY: [&str; 4] =
    ["api key not valid", "api key expired", "incorrect api key", "invalid api key"];
const FILTERED: [&str; 4] = ["content_filter", "content_policy", "invalid_prompt", "moderation"];

/// The statuses that go with the codes of errors inside a stream.
const CODES: [(&str, u16); 10] = [
    ("authentication", 401),
    ("invalid_api_key", 401),
    ("permission", 403),
    ("rate_limit", 429),
    ("too_many_requests", 429),
    ("insufficient_quota", 429),
    ("resource_exhausted", 429),
    ("billing", 402),
    ("not_found", 404),
    ("invalid", 400),
];

pub(super) struct Fault {
    pub(super) error: ModelError,
    /// Whether the same request may succeed later.
    pub(super) passing: bool,
}

impl Fault {
    pub(super) fn passing(kind: ModelErrorKind, message: impl Into<String>) -> Self {
        Self { error: ModelError::new(kind, message), passing: true }
    }

    pub(super) fn lasting(kind: ModelErrorKind, message: impl Into<String>) -> Self {
        Self { error: ModelError::new(kind, message), passing: false }
    }

    pub(super) fn network(error: reqwest::Error, origin: &str, config: &Config) -> Self {
        // The URL's path or query may hold a token.
        let error = error.without_url();
        let cause = root_cause(&error);
        let message = match (error.is_connect(), error.is_timeout()) {
            (true, true) => {
                format!(
                    "no connection to {origin} in {:?} (`connect_timeout`)",
                    config.connect_timeout
                )
            }
            (true, false) => format!("cannot connect to {origin}: {cause}"),
            (false, _) => format!("the response from {origin} is incomplete: {cause}"),
        };
        let passing = !cause.contains("certificate");
        Self { error: ModelError::new(Network, message).with_source(error), passing }
    }

    /// A body that is not what the protocol describes.
    pub(super) fn unreadable(problem: &str, body: &[u8], config: &Config) -> Self {
        Self::lasting(InvalidResponse, format!("{problem}: {}", excerpt(body, config)))
    }

    /// An error that the server reported, with an error status or inside a successful response.
    pub(super) fn reported(status: u16, body: &[u8], config: &Config) -> Self {
        let body = start_of(body);
        let json = serde_json::from_slice(body).unwrap_or(Value::Null);
        let outer = json.get(0).unwrap_or(&json);
        let report = outer.get("error").filter(|error| error.is_object()).unwrap_or(outer);
        let said = [&report["message"], &report["error"], &report["detail"], report];
        let message = match said.into_iter().find_map(Value::as_str) {
            Some(message) => prefix(&config.redact(message), LONGEST_MESSAGE).to_owned(),
            None => excerpt(body, config),
        };
        let codes = ["code", "type", "status"].map(|key| report[key].as_str().unwrap_or_default());
        let codes = codes.join(" ").to_lowercase();
        let status = if status < 300 { implied_status(report, &codes) } else { status };

        let kind = kind(status, &codes, &message.to_lowercase());
        let passing = match (kind, status) {
            (Authentication | ContextTooLong | Refusal, _) => false,
            _ if codes.contains("insufficient_quota") => false,
            // The model wrote a call that the server could not read; it may do better next time.
            _ if codes.contains("tool_use_failed") => true,
            (_, 500) => !config.vendor.has(Quirk::BadRequestsAre500),
            _ if config.vendor.protocol == Protocol::Gemini => {
                matches!(status, 408 | 429 | 502..=504 | 529)
            }
            _ => matches!(status, 408 | 409 | 429 | NO_CAPACITY | 500..),
        };

        let mut error = ModelError::new(kind, message);
        if codes.contains("tool_use_failed") {
            error = error.into_slip();
        }
        let mut details = report["details"].as_array().into_iter().flatten();
        let delay = details.find_map(|detail| detail["retryDelay"].as_str()?.strip_suffix('s'));
        if let Some(delay) = delay.and_then(retry::seconds) {
            error = error.with_retry_after(delay);
        }
        if let Some(id) = outer["request_id"].as_str() {
            error = error.with_request_id(config.redact(id));
        }
        // A gateway passes on what the service behind it said.
        if let Some(upstream) = report["metadata"]["raw"].as_str() {
            error = error.with_source(std::io::Error::other(excerpt(upstream.as_bytes(), config)));
        }
        Self { error, passing }
    }
}

fn implied_status(report: &Value, codes: &str) -> u16 {
    let numbers = ["code", "status_code", "status"].into_iter();
    let mut numbers = numbers.filter_map(|key| u16::try_from(report[key].as_u64()?).ok());
    let named = || CODES.iter().find(|(code, _)| codes.contains(code)).map(|(_, status)| *status);
    numbers.find(|status| (400..600).contains(status)).or_else(named).unwrap_or(503)
}

fn kind(status: u16, codes: &str, message: &str) -> ModelErrorKind {
    let says = |signs: &[&str]| signs.iter().any(|s| codes.contains(s) || message.contains(s));
    match status {
        ..400 => Configuration,
        402 | 429 | NO_CAPACITY => RateLimit,
        _ if says(&TOO_LONG) => ContextTooLong,
        _ if FILTERED.iter().any(|code| codes.contains(code)) => Refusal,
        401 | 403 => Authentication,
        400 if says(&BAD_KEY) => Authentication,
        408 | 500.. => Server,
        _ => BadRequest,
    }
}

/// As much of a body as is searched for what went wrong. Parsed, it can take 100 times its size.
fn start_of(body: &[u8]) -> &[u8] {
    body.get(..1 << 20).unwrap_or(body)
}

/// The start of a body on one line; of a web page, its title.
fn excerpt(body: &[u8], config: &Config) -> String {
    let text = config.redact(&String::from_utf8_lossy(start_of(body)));
    let title = text.split_once("<title>").and_then(|(_, rest)| rest.split_once("</title>"));
    let words = prefix(title.map_or(text.trim(), |(title, _)| title), LONGEST_EXCERPT);
    let words = words.split(|c: char| c.is_whitespace() || c.is_control());
    let line = words.filter(|word| !word.is_empty()).collect::<Vec<_>>().join(" ");
    match title {
        Some(_) => format!("an HTML page titled \"{line}\""),
        None if line.is_empty() => "an empty body".to_owned(),
        None => line,
    }
}

pub(super) fn root_cause(mut error: &dyn Error) -> String {
    while let Some(source) = error.source() {
        error = source;
    }
    error.to_string()
}
