//! A hash of what a schema allows.
//!
//! Snapshots store it, so nothing that feeds the hash may ever change. For that reason this file
//! has its own lists of keywords, and its own hash function (64-bit FNV-1a).

use serde_json::Value;

const IGNORED: &str =
    "$comment $schema default deprecated description example examples readOnly title writeOnly";
const SCHEMAS: &str = "additionalProperties contains else if items not prefixItems propertyNames \
    then unevaluatedItems unevaluatedProperties";
const SCHEMA_SETS: &str = "allOf anyOf oneOf";
const NAMED_SCHEMAS: &str = "$defs definitions dependentSchemas patternProperties properties";
const DATA_SETS: &str = "enum required type";

pub(super) fn of(schema: &Value) -> u64 {
    match schema {
        Value::Object(keywords) => unordered(b's', keywords.iter().filter_map(keyword)),
        Value::Array(list) => ordered(b'l', list.iter().map(of)),
        Value::Bool(true) => unordered(b's', std::iter::empty()),
        other => data(other),
    }
}

fn keyword((name, value): (&String, &Value)) -> Option<u64> {
    let is_in = |list: &str| list.split(' ').any(|known| known == name);
    let hash = match value {
        _ if is_in(IGNORED) || name.starts_with("x-") => return None,
        _ if is_in(SCHEMAS) => of(value),
        Value::Array(set) if is_in(SCHEMA_SETS) => unordered(b'u', set.iter().map(of)),
        Value::Array(set) if is_in(DATA_SETS) => unordered(b'u', set.iter().map(data)),
        Value::Object(named) if is_in(NAMED_SCHEMAS) => {
            unordered(b'o', named.iter().map(|(name, schema)| entry(name, of(schema))))
        }
        _ => data(value),
    };
    Some(entry(name, hash))
}

pub(crate) fn data(value: &Value) -> u64 {
    match value {
        Value::Null => fnv(b'0', []),
        Value::Bool(flag) => fnv(b'b', [u8::from(*flag)]),
        Value::Number(number) => {
            let float = number.as_f64().unwrap_or_default();
            let is_whole = float.fract() == 0.0 && float.abs() < 1e30;
            match number.as_i128().or(is_whole.then_some(float as i128)) {
                Some(integer) => fnv(b'i', integer.to_le_bytes()),
                None => fnv(b'f', float.to_le_bytes()),
            }
        }
        Value::String(text) => fnv(b't', text.bytes()),
        Value::Array(list) => ordered(b'l', list.iter().map(data)),
        Value::Object(map) => unordered(b'o', map.iter().map(|(key, v)| entry(key, data(v)))),
    }
}

pub(super) fn entry(name: &str, value: u64) -> u64 {
    fnv(b'e', value.to_le_bytes().into_iter().chain(name.bytes()))
}

pub(super) fn ordered(tag: u8, hashes: impl Iterator<Item = u64>) -> u64 {
    fnv(tag, hashes.flat_map(u64::to_le_bytes))
}

fn unordered(tag: u8, hashes: impl Iterator<Item = u64>) -> u64 {
    let mut hashes: Vec<u64> = hashes.collect();
    hashes.sort_unstable();
    ordered(tag, hashes.into_iter())
}

fn fnv(tag: u8, bytes: impl IntoIterator<Item = u8>) -> u64 {
    let step = |hash: u64, byte: u8| (hash ^ u64::from(byte)).wrapping_mul(0x0100_0000_01b3);
    bytes.into_iter().fold(step(0xcbf2_9ce4_8422_2325, tag), step)
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::of;

    #[test]
    fn only_what_is_allowed_counts() {
        let plain = json!({
            "properties": { "title": { "type": "string" }, "n": { "maximum": 5 } },
            "required": ["title", "n"],
        });
        let dressed = json!({
            "required": ["n", "title"],
            "description": "Books.",
            "properties": { "n": { "maximum": 5.0, "default": 1 }, "title": { "type": "string" } },
        });
        assert_eq!(of(&plain), of(&dressed));

        for (pointer, value) in [("title/type", json!("integer")), ("n/maximum", json!(6))] {
            let mut changed = plain.clone();
            *changed.pointer_mut(&format!("/properties/{pointer}")).unwrap() = value;
            assert_ne!(of(&plain), of(&changed), "{pointer}");
        }
    }

    #[test]
    fn stored_fingerprints_stay_valid() {
        let schema = json!({
            "type": "object",
            "properties": {
                "a": { "anyOf": [{ "enum": ["x", null, true, 1.5, [1], { "k": 2 }] }, true] },
                "b": { "prefixItems": [{ "minimum": -3 }], "items": false },
            },
        });
        assert_eq!(of(&schema), 18_007_246_607_043_778_381);
    }
}
