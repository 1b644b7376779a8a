//! The changes that every provider needs.

use serde_json::{Value, json};

use super::refs::Hoister;
use super::{Object, describe, for_each_value, has_type, list, type_of};
use crate::schema::formats;
use crate::schema::graph::with_root_pointers;

/// Keywords that mean nothing to a model, or nothing once references are rewritten.
const DROPPED: [&str; 10] = [
    "$schema",
    "$id",
    "$anchor",
    "$dynamicAnchor",
    "$dynamicRef",
    "$vocabulary",
    "$comment",
    "$defs",
    "definitions",
    "dependencies",
];

const STANDARD_FORMATS: [&str; 19] = [
    "date-time",
    "date",
    "time",
    "duration",
    "email",
    "idn-email",
    "hostname",
    "idn-hostname",
    "ipv4",
    "ipv6",
    "uri",
    "uri-reference",
    "iri",
    "iri-reference",
    "uuid",
    "uri-template",
    "json-pointer",
    "relative-json-pointer",
    "regex",
];

/// The schema with no boolean schemas, `oneOf` or private formats, and with every reference
/// pointing into the root's `$defs`.
pub(super) fn normalize(canonical: &Value) -> Object {
    let rewritten = with_root_pointers(canonical);
    let canonical = rewritten.as_ref().unwrap_or(canonical);
    let mut hoister = Hoister::new(canonical);
    let mut root = normalized(canonical, &mut hoister);
    let mut definitions = Object::new();
    while let Some((name, target)) = hoister.pending.pop() {
        definitions.insert(name, normalized(target, &mut hoister).into());
    }
    if !definitions.is_empty() {
        root.insert("$defs".into(), definitions.into());
    }
    root
}

fn normalized(schema: &Value, hoister: &mut Hoister<'_>) -> Object {
    let mut node = schema.as_object().cloned().unwrap_or_default();
    visit(&mut node, hoister);
    node
}

fn visit(node: &mut Object, hoister: &mut Hoister<'_>) {
    if let Some(example) = node.get("format").and_then(Value::as_str).and_then(formats::example)
        && !["examples", "enum", "const", "pattern"].iter().any(|own| node.contains_key(*own))
    {
        describe(node, &format!("Example: {example}"));
    }
    node.retain(|keyword, value| match keyword.as_str() {
        "format" => value.as_str().is_some_and(|format| STANDARD_FORMATS.contains(&format)),
        keyword => !DROPPED.contains(&keyword),
    });
    if let Some(reference) = node.get("$ref").and_then(Value::as_str) {
        match hoister.rewrite(reference) {
            Some(reference) => node.insert("$ref".into(), reference.into()),
            None => node.shift_remove("$ref"),
        };
    }
    if let Some(Value::Object(properties)) = node.get_mut("properties") {
        properties.retain(|_, property| *property != false);
    }
    arrays(node);
    for_each_value(node, &mut |keyword, child| match child {
        Value::Object(child) => visit(child, hoister),
        _ if matches!(
            keyword,
            "additionalProperties" | "unevaluatedProperties" | "unevaluatedItems"
        ) => {}
        Value::Bool(true) => *child = json!({}),
        _ => *child = json!({ "not": {} }),
    });
    unions(node);
}

/// Gives every array `items`, which OpenAI demands even of a tuple.
fn arrays(node: &mut Object) {
    if node.get("items").is_some_and(Value::is_array) {
        // A tuple as drafts before 2020-12 write it.
        let (items, rest) = (node.shift_remove("items"), node.shift_remove("additionalItems"));
        node.extend(items.map(|items| ("prefixItems".into(), items)));
        node.extend(rest.map(|rest| ("items".into(), rest)));
    }
    if node.get("items").is_some_and(|items| *items == false) {
        let length = list(node, "prefixItems").len();
        node.shift_remove("items");
        node.entry("maxItems").or_insert(length.into());
    }
    if has_type(node, "array") {
        node.entry("items").or_insert_with(|| json!({}));
    }
}

fn unions(node: &mut Object) {
    if let Some(branches) = node.shift_remove("oneOf") {
        if node.contains_key("anyOf") {
            let mut all = list(node, "allOf").to_vec();
            all.push(json!({ "anyOf": branches }));
            node.insert("allOf".into(), all.into());
        } else {
            node.insert("anyOf".into(), branches);
        }
    }
    collapse_constants(node);
    for keyword in ["anyOf", "allOf"] {
        if let [Value::Object(only)] = list(node, keyword)
            && only.keys().all(|key| key == "description" || !node.contains_key(key))
        {
            let mut only = only.clone();
            node.shift_remove(keyword);
            if let Some(Value::String(more)) = only.shift_remove("description") {
                describe(node, &more);
            }
            node.extend(only);
        }
    }
}

/// Joins the branches that are string constants into one `enum`, keeping what each one means.
pub(super) fn collapse_constants(node: &mut Object) {
    let Some(Value::Array(branches)) = node.get_mut("anyOf") else { return };
    if branches.iter().filter_map(constants).count() < 2 {
        return;
    }
    let (mut values, mut joined) = (Vec::new(), Object::new());
    branches.retain(|branch| {
        let Some(own) = constants(branch) else { return true };
        if let Some(meaning) = branch["description"].as_str().or(branch["title"].as_str()) {
            let names = own.iter().map(Value::to_string).collect::<Vec<_>>().join(", ");
            describe(&mut joined, &format!("{names}: {meaning}"));
        }
        for value in own {
            values.extend((!values.contains(value)).then(|| value.clone()));
        }
        false
    });
    joined.extend([("type".into(), "string".into()), ("enum".into(), values.into())]);
    branches.insert(0, joined.into());
}

fn constants(branch: &Value) -> Option<&[Value]> {
    let branch = branch.as_object()?;
    let values = branch.get("const").map_or_else(|| list(branch, "enum"), std::slice::from_ref);
    let simple =
        |key: &String| matches!(&**key, "const" | "enum" | "type" | "description" | "title");
    let strings = !values.is_empty() && values.iter().all(|value| type_of(value) == "string");
    (strings && branch.keys().all(simple)).then_some(values)
}
