//! Where a schema keeps other schemas, and which of its keywords only describe.

use serde_json::{Map, Value};

pub(super) type Object = Map<String, Value>;

/// The deepest document that is walked by recursion; `serde_json` parses none deeper.
pub(super) const MAX_DEPTH: usize = 128;

/// What the value of a keyword is.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Holds {
    /// A schema, or a list of them.
    Schemas,
    /// Schemas by name.
    NamedSchemas,
    Data,
}

pub(super) fn holds(keyword: &str) -> Holds {
    match keyword {
        "additionalItems"
        | "additionalProperties"
        | "allOf"
        | "anyOf"
        | "contains"
        | "else"
        | "if"
        | "items"
        | "not"
        | "oneOf"
        | "prefixItems"
        | "propertyNames"
        | "then"
        | "unevaluatedItems"
        | "unevaluatedProperties" => Holds::Schemas,
        "$defs" | "definitions" | "dependentSchemas" | "patternProperties" | "properties" => {
            Holds::NamedSchemas
        }
        _ => Holds::Data,
    }
}

pub(super) fn is_annotation(keyword: &str) -> bool {
    matches!(
        keyword,
        "$comment" | "default" | "deprecated" | "description" | "example" | "examples"
    ) || matches!(keyword, "readOnly" | "title" | "writeOnly")
        || keyword.starts_with("x-")
}

/// The schemas directly inside `schema`.
pub(super) fn children(schema: &Value) -> Vec<&Value> {
    let mut found = Vec::new();
    for (keyword, value) in schema.as_object().into_iter().flatten() {
        match (holds(keyword), value) {
            (Holds::Schemas, Value::Array(list)) => found.extend(list),
            (Holds::Schemas, one) => found.push(one),
            (Holds::NamedSchemas, Value::Object(named)) => found.extend(named.values()),
            _ => {}
        }
    }
    found
}

/// The schemas in the value of one keyword.
pub(super) fn held_mut<'a>(keyword: &str, value: &'a mut Value) -> Vec<&'a mut Value> {
    match (holds(keyword), value) {
        (Holds::Schemas, Value::Array(list)) => list.iter_mut().collect(),
        (Holds::Schemas, one) => vec![one],
        (Holds::NamedSchemas, Value::Object(named)) => named.values_mut().collect(),
        _ => Vec::new(),
    }
}

/// Whether `value` nests more than `levels` arrays and objects. Recurses no further than that.
pub(crate) fn is_deeper_than(value: &Value, levels: usize) -> bool {
    match value {
        Value::Array(list) => levels == 0 || list.iter().any(|v| is_deeper_than(v, levels - 1)),
        Value::Object(map) => levels == 0 || map.values().any(|v| is_deeper_than(v, levels - 1)),
        _ => false,
    }
}

/// `name` as one step of a JSON Pointer.
pub(super) fn pointer_step(name: &str) -> String {
    name.replace('~', "~0").replace('/', "~1")
}

/// The fragment of a reference, with its percent escapes undone.
pub(super) fn unescape_fragment(fragment: &str) -> std::borrow::Cow<'_, str> {
    percent_encoding::percent_decode_str(fragment).decode_utf8_lossy()
}
