//! The options that a tool's attribute takes. The listing of the public API includes this file.

pub(crate) const FLAGS: [&str; 7] =
    ["sequential", "idempotent", "read_only", "strict", "deferred", "untrusted", "sensitive"];
const HOOKS: [&str; 9] = [
    "validator",
    "approval",
    "once",
    "prepare",
    "enabled",
    "to_model",
    "on_input_start",
    "on_input_delta",
    "on_input_available",
];
/// The other options, each with a value to show in messages.
pub(crate) const VALUES: [(&str, &str); 6] = [
    ("name", "\"find_book\""),
    ("description", "\"What the tool does.\""),
    ("max_retries", "2"),
    ("timeout", "\"5s\""),
    ("examples", "[{ \"city\": \"Oslo\" }]"),
    ("crate", "my_facade::agent_core"),
];

pub(crate) fn names() -> Vec<&'static str> {
    VALUES.iter().map(|(name, _)| *name).chain(FLAGS).chain(HOOKS).collect()
}
