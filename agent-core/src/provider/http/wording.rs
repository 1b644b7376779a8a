//! How servers word their errors, in lower case.

/// The conversation is too long. In a sign, ` & ` joins words that must all be there.
pub(super) const TOO_LONG: &[&str] = &[
    "context length",
    "context_length",
    "context window",
    "context_window",
    "contextwindow",
    "context size",
    "context limit",
    "context overflow",
    "exceed_context",
    "exceed & max_seq_len",
    "max_model_len",
    "maximum model length",
    "model_max_prompt_tokens_exceeded",
    "max_prompt_tokens",
    "prompt is too long",
    "prompt too long",
    "prompt_too_long",
    "input is too long",
    "input too long",
    "input_too_long",
    "conversation is too long",
    "prompt exceeds",
    "prompt length & exceed",
    "prompt token count & exceed",
    "input length & exceed",
    "input token & exceed",
    "message tokens & exceed",
    "total & tokens & exceeds the",
    "range of input length",
    "`inputs` tokens + `max_new_tokens`",
    "`inputs` must have less than",
    "reduce the length of the",
    "reduce the prompt",
    "maximum prompt length",
    "exceeds the maximum number of tokens",
    "exceeded model token limit",
    "token limit exceeded",
    "tokens_limit_reached",
    "too many tokens",
    "too many input tokens",
    "too many total text bytes",
    "too large for model",
    "request_too_large",
    "request entity too large",
    "payload too large",
];

/// A limit for some time, which may be worded much as an overflow is.
pub(super) const RATE: &[&str] =
    &["per minute", "per min ", "per hour", "per day", "rate limit", "rate_limit", "throttl"];

/// Codes that mean that only more money can help.
pub(super) const MONEY: &[&str] = &[
    "insufficient_quota",
    "spend_limit",
    "usage_limit",
    "billing_not_active",
    "billing_hard_limit",
    "credit_balance_exhausted",
];

/// The server could not accept what the model wrote.
pub(super) const SLIP: &[&str] = &[
    "tool_use_failed",
    "output_parse_failed",
    "json_validate_failed",
    "tool call validation failed",
    "failed to call a function",
    "error parsing tool call",
    "failed to parse tool call",
    "failed to parse input at pos",
    "malformed_function_call",
    "invalid sequence as part of tooluse",
];

pub(super) const BAD_KEY: &[&str] =
    &["api key not valid", "api key expired", "incorrect api key", "invalid api key"];

/// The codes of safety filters.
pub(super) const FILTERED: &[&str] = &[
    "content_filter",
    "content_policy",
    "invalid_prompt",
    "moderation",
    "bio_policy",
    "cyber_policy",
    "policy_violation",
];

/// The statuses that go with the codes of errors inside a stream.
pub(super) const CODES: &[(&[&str], u16)] = &[
    (&["authentication", "invalid_api_key"], 401),
    (&["permission"], 403),
    (&["rate_limit", "too_many_requests", "resource_exhausted"], 429),
    (MONEY, 429),
    (&["billing"], 402),
    (&["image", "data_residency"], 400),
    (&["not_found"], 404),
    (&["invalid"], 400),
];

pub(super) fn says(text: &str, signs: &[&str]) -> bool {
    signs.iter().any(|sign| sign.split(" & ").all(|words| text.contains(words)))
}
