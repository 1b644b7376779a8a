//! An example of each format of string. A model follows one where it would guess at a name.

use serde_json::Value;

use super::walk::children;

const EXAMPLES: [(&str, &str); 22] = [
    ("date-time", "2025-06-30T14:30:00+02:00"),
    ("date", "2025-06-30"),
    ("time", "14:30:00+02:00"),
    ("duration", "P1DT2H30M"),
    ("email", "name@example.com"),
    ("idn-email", "name@example.com"),
    ("hostname", "www.example.com"),
    ("idn-hostname", "www.example.com"),
    ("ipv4", "192.0.2.1"),
    ("ipv6", "2001:db8::1"),
    ("uri", "https://example.com/page"),
    ("iri", "https://example.com/page"),
    ("uri-reference", "../page"),
    ("iri-reference", "../page"),
    ("uri-template", "https://example.com/{id}"),
    ("uuid", "123e4567-e89b-12d3-a456-426614174000"),
    ("json-pointer", "/items/0"),
    ("relative-json-pointer", "1/name"),
    ("regex", "^[a-z]+$"),
    // What schemars calls the types of chrono and jiff that no standard format fits.
    ("partial-date-time", "2025-06-30T14:30:00"),
    ("partial-time", "14:30:00"),
    ("zoned-date-time", "2025-06-30T14:30:00+02:00[Europe/Oslo]"),
];

pub(super) fn example(format: &str) -> Option<&'static str> {
    EXAMPLES.iter().find(|(name, _)| *name == format).map(|(_, example)| *example)
}

/// An example of a string that `schema` gives anywhere under a property called `name`.
pub(super) fn example_for_field<'a>(schema: &'a Value, name: &str) -> Option<&'a Value> {
    fn first(schema: &Value) -> Option<&Value> {
        let own = Some(&schema["examples"][0]).filter(|example| example.is_string());
        own.or_else(|| children(schema).into_iter().find_map(first))
    }
    first(&schema["properties"][name])
        .or_else(|| children(schema).into_iter().find_map(|child| example_for_field(child, name)))
}
