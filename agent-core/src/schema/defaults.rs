//! A hash of the defaults that stand in for what some arguments leave out.
//!
//! Snapshots store it, so nothing that feeds the hash may ever change.

use std::collections::{BTreeSet, HashSet};

use serde_json::Value;

use super::fingerprint::{data, entry, ordered};

/// Keywords whose schemas apply to the same value as the schema around them.
const BESIDE: [&str; 5] = ["allOf", "anyOf", "oneOf", "then", "else"];
const FOR_ITEMS: [&str; 3] = ["items", "prefixItems", "unevaluatedItems"];
const FOR_OTHER_FIELDS: [&str; 2] = ["additionalProperties", "unevaluatedProperties"];

/// Where it is unclear which of several schemas applies, the defaults of all count.
pub(super) fn of(document: &Value, arguments: &Value) -> u64 {
    let mut search = Search { document, found: BTreeSet::new(), seen: HashSet::new() };
    if mentions(document, "default") {
        // Under an `$id`, a pointer does not start at the root. All defaults count then.
        if mentions(document, "$id") {
            search.omitted(document, 0);
        } else {
            search.given(document, arguments, 0);
        }
    }
    ordered(b'd', search.found.into_iter())
}

fn mentions(value: &Value, key: &str) -> bool {
    match value {
        Value::Object(map) => map.contains_key(key) || map.values().any(|it| mentions(it, key)),
        Value::Array(list) => list.iter().any(|it| mentions(it, key)),
        _ => false,
    }
}

/// A `place` is a hash of the names of the fields that lead to a value.
struct Search<'a> {
    document: &'a Value,
    found: BTreeSet<u64>,
    seen: HashSet<(*const Value, u64)>,
}

impl<'a> Search<'a> {
    /// Looks for what `value` leaves out. A schema that compiled has no cycle that stays on one
    /// value, so this ends.
    fn given(&mut self, schema: &'a Value, value: &Value, place: u64) {
        if !(value.is_object() || value.is_array()) {
            return;
        }
        for beside in subschemas(schema, &BESIDE).chain(named(schema, "dependentSchemas")) {
            self.given(beside, value, place);
        }
        match self.target(schema) {
            Some(Ok(target)) => self.given(target, value, place),
            Some(Err(whole)) => self.omitted(whole, place),
            None => {}
        }
        for item in value.as_array().into_iter().flatten() {
            for of_items in subschemas(schema, &FOR_ITEMS) {
                self.given(of_items, item, place);
            }
        }
        let Some(fields) = value.as_object() else { return };
        for (name, property) in schema["properties"].as_object().into_iter().flatten() {
            match fields.get(name) {
                Some(field) => self.given(property, field, entry(name, place)),
                None => self.omitted(property, entry(name, place)),
            }
        }
        for other in subschemas(schema, &FOR_OTHER_FIELDS).chain(named(schema, "patternProperties"))
        {
            for field in fields.values() {
                self.given(other, field, place);
            }
        }
    }

    /// Notes every default in `schema`, and in all that it refers to.
    fn omitted(&mut self, schema: &'a Value, place: u64) {
        let mut unread = vec![(schema, place)];
        while let Some((schema, path)) = unread.pop() {
            if !self.seen.insert((schema, place)) {
                continue;
            }
            if let Some(default) = schema.get("default") {
                self.found.insert(ordered(b'v', [path, data(default)].into_iter()));
            }
            let target = self.target(schema).map(|target| target.unwrap_or_else(|whole| whole));
            let unnamed = subschemas(schema, &BESIDE).chain(subschemas(schema, &FOR_ITEMS));
            unread.extend(unnamed.chain(target).map(|inner| (inner, path)));
            for keyword in ["properties", "$defs", "definitions"] {
                let mut inner = Vec::from_iter(schema[keyword].as_object().into_iter().flatten());
                // The first path to a schema counts, and must not depend on the order of keys.
                inner.sort_unstable_by_key(|(name, _)| *name);
                unread.extend(inner.into_iter().map(|(name, inner)| (inner, entry(name, path))));
            }
        }
    }

    /// What `schema` refers to; or the whole document as an error, if that is no plain pointer.
    fn target(&self, schema: &Value) -> Option<Result<&'a Value, &'a Value>> {
        let reference = schema.get("$ref").or(schema.get("$dynamicRef"))?.as_str()?;
        let target = reference.strip_prefix('#').and_then(|it| self.document.pointer(it));
        Some(target.ok_or(self.document))
    }
}

fn subschemas<'a>(schema: &'a Value, keywords: &[&str]) -> impl Iterator<Item = &'a Value> {
    keywords.iter().filter_map(|keyword| schema.get(keyword)).flat_map(|value| match value {
        Value::Array(list) => list.as_slice(),
        one => std::slice::from_ref(one),
    })
}

fn named<'a>(schema: &'a Value, keyword: &str) -> impl Iterator<Item = &'a Value> + use<'a> {
    schema[keyword].as_object().into_iter().flat_map(|named| named.values())
}
