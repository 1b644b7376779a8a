//! The forms of a canonical schema that providers accept.
//!
//! A dialect only changes what a model is shown. Arguments are always checked against the
//! canonical schema, so whatever is dropped or loosened here is still enforced.

mod common;
mod refs;
mod root;
mod strict;

use serde_json::{Map, Value, json};

pub(crate) use strict::{Cost, Rules, Strict, strict};

type Object = Map<String, Value>;

/// The form for OpenAI and Anthropic outside strict mode, and for the servers that imitate them.
pub(crate) fn plain(canonical: &Value) -> Value {
    let mut schema = common::normalize(canonical);
    root::flatten(&mut schema);
    refs::drop_unused(&mut schema);
    Value::Object(schema)
}

/// The form for Gemini's `parametersJsonSchema` and `responseJsonSchema`.
pub(crate) fn gemini(canonical: &Value) -> Value {
    fn adapt(node: &mut Object) {
        for_each_child(node, &mut adapt);
        if let Some(constant) = node.shift_remove("const") {
            node.insert("enum".into(), json!([constant]));
        }
        move_to_description(node, |keyword, _| keyword == "format");
        split_type_list(node);
        isolate_ref(node);
    }
    let mut schema = plain(canonical);
    schema.as_object_mut().map(adapt);
    schema
}

/// Moves the patterns that llama.cpp cannot make a grammar of to the descriptions.
pub(crate) fn describe_open_patterns(schema: &mut Value) {
    fn adapt(node: &mut Object) {
        for_each_child(node, &mut adapt);
        move_to_description(node, |keyword, value| {
            keyword == "pattern" && !value.as_str().is_some_and(is_anchored)
        });
    }
    schema.as_object_mut().map(adapt);
}

/// Whether a pattern has both anchors and no others, and no look-around or flags.
fn is_anchored(pattern: &str) -> bool {
    let Some(inner) = pattern.strip_prefix('^').and_then(|rest| rest.strip_suffix('$')) else {
        return false;
    };
    let (mut characters, mut depth, mut in_class) = (inner.chars(), 0_usize, false);
    while let Some(character) = characters.next() {
        match character {
            '\\' if characters.next().is_none() => return false,
            '[' => in_class = true,
            ']' => in_class = false,
            _ if in_class => {}
            '(' if characters.as_str().starts_with('?') => return false,
            '(' => depth += 1,
            ')' => depth = depth.saturating_sub(1),
            // In `^a|b$`, each branch has only one anchor.
            '|' if depth == 0 => return false,
            '^' | '$' => return false,
            _ => {}
        }
    }
    true
}

/// Calls `visit` with each schema directly inside `node`, in whatever form it has.
fn for_each_value(node: &mut Object, visit: &mut dyn FnMut(&str, &mut Value)) {
    for (keyword, value) in node {
        match (keyword.as_str(), value) {
            (
                "properties" | "patternProperties" | "dependentSchemas" | "$defs",
                Value::Object(children),
            ) => children.values_mut().for_each(|child| visit(keyword, child)),
            ("anyOf" | "oneOf" | "allOf" | "prefixItems" | "items", Value::Array(children)) => {
                children.iter_mut().for_each(|child| visit(keyword, child));
            }
            (
                "items"
                | "additionalItems"
                | "additionalProperties"
                | "unevaluatedItems"
                | "unevaluatedProperties"
                | "propertyNames"
                | "contains"
                | "contentSchema"
                | "not"
                | "if"
                | "then"
                | "else",
                child,
            ) => visit(keyword, child),
            _ => {}
        }
    }
}

fn for_each_child(node: &mut Object, visit: &mut dyn FnMut(&mut Object)) {
    for_each_value(node, &mut |_, child| child.as_object_mut().into_iter().for_each(&mut *visit));
}

fn has_type(node: &Object, name: &str) -> bool {
    match node.get("type") {
        Some(Value::Array(types)) => types.iter().any(|kind| kind == name),
        kind => kind.is_some_and(|kind| kind == name),
    }
}

fn list<'a>(node: &'a Object, keyword: &str) -> &'a [Value] {
    node.get(keyword).and_then(Value::as_array).map_or(&[], Vec::as_slice)
}

fn describe(node: &mut Object, more: &str) {
    let description = match node.get("description").and_then(Value::as_str) {
        Some(before) if !before.is_empty() => format!("{before}\n{more}"),
        _ => more.to_owned(),
    };
    node.insert("description".into(), description.into());
}

/// Removes the keywords that a provider refuses, and tells the model of them in words instead.
fn move_to_description(node: &mut Object, refused: impl Fn(&str, &Value) -> bool) {
    let mut notes = Vec::new();
    node.retain(|keyword, value| {
        let refused = refused(keyword, value);
        notes.extend(refused.then(|| format!("{keyword}: {value}")));
        !refused
    });
    if !notes.is_empty() {
        describe(node, &format!("({})", notes.join(", ")));
    }
}

/// Turns `"type": [a, b]` into a union, each branch with the keywords that concern its type.
fn split_type_list(node: &mut Object) {
    let types = list(node, "type").to_vec();
    if types.is_empty() || node.contains_key("anyOf") {
        return;
    }
    let branches = types.iter().filter_map(|kind| {
        let kind = kind.as_str()?;
        let mut branch = Object::from_iter([("type".into(), kind.into())]);
        let own = node.iter().filter(|(keyword, _)| keywords_of(kind).contains(&keyword.as_str()));
        branch.extend(own.map(|(keyword, value)| (keyword.clone(), value.clone())));
        if node.contains_key("enum") {
            let values = list(node, "enum").iter().filter(|value| is_of_type(value, kind));
            let values: Vec<_> = values.cloned().collect();
            if values.is_empty() {
                return None;
            }
            branch.extend((kind != "null").then(|| ("enum".into(), values.into())));
        }
        Some(Value::Object(branch))
    });
    let branches: Vec<_> = branches.collect();
    if branches.is_empty() {
        return;
    }
    node.retain(|keyword, _| {
        let typed = |kind| keywords_of(kind).contains(&keyword.as_str());
        keyword != "type"
            && keyword != "enum"
            && !["object", "array", "string", "number"].into_iter().any(typed)
    });
    node.insert("anyOf".into(), branches.into());
}

fn keywords_of(kind: &str) -> &'static [&'static str] {
    match kind {
        "object" => &[
            "properties",
            "required",
            "additionalProperties",
            "patternProperties",
            "propertyNames",
            "minProperties",
            "maxProperties",
        ],
        "array" => &["items", "prefixItems", "minItems", "maxItems", "uniqueItems", "contains"],
        "string" => &["minLength", "maxLength", "pattern", "format"],
        "number" | "integer" => {
            &["minimum", "maximum", "exclusiveMinimum", "exclusiveMaximum", "multipleOf"]
        }
        _ => &[],
    }
}

fn type_of(value: &Value) -> &'static str {
    match value {
        Value::Null => "null",
        Value::Bool(_) => "boolean",
        Value::Number(number) if number.as_f64().is_some_and(|n| n.fract() == 0.0) => "integer",
        Value::Number(_) => "number",
        Value::String(_) => "string",
        Value::Array(_) => "array",
        Value::Object(_) => "object",
    }
}

fn is_of_type(value: &Value, kind: &str) -> bool {
    type_of(value) == kind || kind == "number" && value.is_number()
}

/// Gives a `$ref` a node of its own, for providers that allow nothing beside one.
fn isolate_ref(node: &mut Object) {
    if node.len() > 1
        && let Some(target) = node.shift_remove("$ref")
    {
        node.retain(|keyword, _| matches!(keyword.as_str(), "description" | "title" | "default"));
        node.insert("anyOf".into(), json!([{ "$ref": target }]));
    }
}
