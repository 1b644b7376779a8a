//! Tells a call that a server failed to parse from an answer. Such a call is never run: the model
//! is asked for it again, since text may only be quoting what someone else wrote.

use std::borrow::Cow;

use serde::Deserialize;
use serde::de::IgnoredAny;

/// How the chat templates of open models begin a call.
pub(super) const OPENERS: [&str; 20] = [
    "<tool_call",
    "<toolcall",
    "<TOOLCALL>",
    "<tool_use>",
    "<tools>",
    "<function",
    "<invoke name=",
    "<minimax:tool_call>",
    "<seed:tool_call>",
    "<start_function_call>",
    "[TOOL_CALLS]",
    "[TOOL_REQUEST]",
    "functools[",
    "<|python_tag|>",
    "<|python_start|>",
    "<|tool",
    "<|channel|>commentary to=",
    "<|start|>assistant<|channel|>commentary to=",
    "<｜tool",
    "<｜DSML｜",
];
const CLOSERS: [&str; 4] = ["</tool_call>", "</function>", "</function_calls>", "</invoke>"];
/// Longer text is not parsed to see whether it is a call without any tags.
const LONGEST_BARE_CALL: usize = 1 << 20;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct BareCall {
    name: String,
    #[serde(rename = "arguments", alias = "parameters")]
    _arguments: IgnoredAny,
    #[serde(rename = "type")]
    _kind: Option<IgnoredAny>,
    #[serde(rename = "id")]
    _id: Option<IgnoredAny>,
}

/// Whether `text` is nothing but a call of one of the `tools`. Where JSON is expected, JSON
/// alone is none.
pub(in crate::provider::wire) fn is_call<'a>(
    text: &str,
    mut tools: impl Iterator<Item = Cow<'a, str>>,
    json_is_expected: bool,
) -> bool {
    let text = text.trim();
    if !text.ends_with(['>', '}', ']', ')']) {
        return false;
    }
    if OPENERS.iter().any(|opener| text.starts_with(opener)) {
        return tools.any(|tool| mentions(text, &tool));
    }
    let name =
        as_python(text).map(str::to_owned).or_else(|| as_json(text).filter(|_| !json_is_expected));
    name.is_some_and(|name| tools.any(|tool| tool == name))
}

/// Whether `text` says something, and then ends with a call's markup outside any quotation.
pub(in crate::provider::wire) fn ends_with_call(text: &str) -> bool {
    CLOSERS.iter().any(|closer| text.trim_end().ends_with(closer))
}

fn mentions(text: &str, name: &str) -> bool {
    let is_word = |c: char| c.is_alphanumeric() || c == '_';
    text.match_indices(name).any(|(at, _)| {
        !text[..at].ends_with(is_word) && !text[at + name.len()..].starts_with(is_word)
    })
}

/// The name in `[name(..)]`, as Llama writes calls.
fn as_python(text: &str) -> Option<&str> {
    Some(text.strip_prefix('[')?.strip_suffix(")]")?.split_once('(')?.0)
}

fn as_json(text: &str) -> Option<String> {
    let call: BareCall =
        match text.as_bytes().first().filter(|_| text.len() <= LONGEST_BARE_CALL)? {
            b'{' => serde_json::Deserializer::from_str(text).into_iter().next()?.ok()?,
            b'[' if text[1..].trim_start().starts_with('{') => {
                serde_json::from_str::<Vec<_>>(text).ok()?.into_iter().next()?
            }
            _ => return None,
        };
    Some(call.name)
}
