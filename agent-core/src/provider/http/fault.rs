//! Turns whatever went wrong into a typed error, and says whether trying again could help.

use std::error::Error;

use serde_json::Value;

use super::wording::{BAD_KEY, CODES, FILTERED, MONEY, RATE, SLIP, TOO_LONG, says};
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

/// Where a gateway puts what the service behind it said, and a service the details.
const WRAPPED: [&str; 10] = [
    "/metadata/raw",
    "/error",
    "/errors",
    "/innererror",
    "/inner_error",
    "/upstream_error",
    "/cause",
    "/details",
    "/detail",
    "/param/error",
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
        let codes = ["/code", "/type", "/status", "/details/error_code"];
        let codes = codes.map(|at| report.pointer(at).and_then(Value::as_str).unwrap_or_default());
        let codes = prefix(&config.redact(&codes.join(" ")), LONGEST_MESSAGE).to_lowercase();
        let status = if status < 300 { implied_status(report, &codes) } else { status };

        let complaint = format!("{codes} {message} {}", wrapped(report, config)).to_lowercase();
        // A key that was quoted in capitals is itself again now.
        let complaint = config.redact(&complaint);
        let kind = kind(status, &codes, &complaint);
        let is_slip = matches!(kind, BadRequest | Server) && says(&complaint, SLIP);
        let passing = match (kind, status) {
            (Authentication | ContextTooLong | Refusal, _) => false,
            _ if says(&codes, MONEY) => false,
            // The same request draws the same slip, so a run tells the model instead. That is of
            // little use where the server has kept nothing of the call.
            _ if is_slip => {
                codes.contains("tool_use_failed") && report.get("failed_generation").is_none()
            }
            (_, 500) => !config.vendor.has(Quirk::BadRequestsAre500),
            _ if config.vendor.protocol == Protocol::Gemini => {
                matches!(status, 408 | 429 | 502..=504 | 529)
            }
            _ => matches!(status, 408 | 409 | 429 | NO_CAPACITY | 500..),
        };

        let mut error = ModelError::new(kind, message);
        error = if is_slip { error.into_slip() } else { error.with_complaint(Some(complaint)) };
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

    pub(super) fn is_about_money(&self) -> bool {
        self.error.complaint().is_some_and(|complaint| says(complaint, MONEY))
    }
}

/// The words of the errors inside `report`.
fn wrapped(report: &Value, config: &Config) -> String {
    fn gather(value: &Value, words: &mut String) {
        match value {
            Value::String(text) => words.extend([text, " "]),
            Value::Array(items) => items.iter().for_each(|item| gather(item, words)),
            // Other fields may quote the request, and the conversation may hold any words.
            Value::Object(fields) => {
                let keys = ["error", "message", "msg", "code", "type", "reason", "loc"];
                keys.iter().filter_map(|key| fields.get(*key)).for_each(|it| gather(it, words));
            }
            _ => {}
        }
    }
    let mut words = String::new();
    WRAPPED.iter().filter_map(|at| report.pointer(at)).for_each(|it| gather(it, &mut words));
    prefix(&config.redact(&words), LONGEST_MESSAGE).to_owned()
}

fn implied_status(report: &Value, codes: &str) -> u16 {
    let numbers = ["code", "status_code", "status"].into_iter();
    let mut numbers = numbers.filter_map(|key| u16::try_from(report[key].as_u64()?).ok());
    let named = || CODES.iter().find(|(signs, _)| says(codes, signs)).map(|(_, status)| *status);
    numbers.find(|status| (400..600).contains(status)).or_else(named).unwrap_or(503)
}

fn kind(status: u16, codes: &str, complaint: &str) -> ModelErrorKind {
    let too_long = status == 413 || says(complaint, TOO_LONG);
    match status {
        ..400 => Configuration,
        402 | 429 | NO_CAPACITY => RateLimit,
        _ if too_long && says(complaint, RATE) => RateLimit,
        _ if too_long => ContextTooLong,
        _ if says(codes, FILTERED) => Refusal,
        401 | 403 => Authentication,
        400 if says(complaint, BAD_KEY) => Authentication,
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
