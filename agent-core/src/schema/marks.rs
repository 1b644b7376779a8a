//! The fields that `#[sensitive]` marks. The macros say so with a keyword, which no model is sent.

use serde_json::Value;

use super::walk::{children, held_mut};

const KEYWORD: &str = "x-agent-sensitive";

/// The names of the fields that lead to a value. Arrays on the way are passed through.
pub(crate) type FieldPath = Vec<String>;

/// Takes the marks out of `document`, and gives the fields that had them.
pub(super) fn take_sensitive(document: &mut Value) -> Vec<FieldPath> {
    let mut found = Vec::new();
    if is_marked_within(document) {
        find(document, is_marked_within(&document["$defs"]), &mut Vec::new(), &mut found);
        remove(document);
    }
    found.sort();
    found.dedup();
    found
}

fn is_marked_within(value: &Value) -> bool {
    match value {
        Value::Object(fields) => {
            fields.contains_key(KEYWORD) || fields.values().any(is_marked_within)
        }
        Value::Array(items) => items.iter().any(is_marked_within),
        _ => false,
    }
}

/// Where no list of names leads to a mark, as in a map or a type that holds itself, all of the value
/// around it counts as marked.
fn find(
    schema: &Value,
    marks_in_definitions: bool,
    path: &mut FieldPath,
    found: &mut Vec<FieldPath>,
) {
    let is_hidden = ["additionalProperties", "patternProperties"].iter().any(|key| {
        let values = &schema[key];
        is_marked_within(values) || marks_in_definitions && values.to_string().contains("$ref")
    });
    if schema.get(KEYWORD).is_some()
        || is_hidden
        || marks_in_definitions && schema.get("$ref").is_some()
    {
        return found.push(path.clone());
    }
    for (name, property) in schema["properties"].as_object().into_iter().flatten() {
        path.push(name.clone());
        find(property, marks_in_definitions, path, found);
        path.pop();
    }
    let is_named = |child: &Value| {
        let named = ["properties", "$defs"].into_iter().filter_map(|key| schema[key].as_object());
        named.flat_map(|it| it.values()).any(|it| std::ptr::eq(it, child))
    };
    for child in children(schema).into_iter().filter(|child| !is_named(child)) {
        find(child, marks_in_definitions, path, found);
    }
}

pub(super) fn remove(schema: &mut Value) {
    let Value::Object(keywords) = schema else { return };
    keywords.shift_remove(KEYWORD);
    for (keyword, value) in keywords {
        held_mut(keyword, value).into_iter().for_each(remove);
    }
}

/// Whether `schema`, or any schema inside it, has a property called `name`.
pub(crate) fn has_property(schema: &Value, name: &str) -> bool {
    schema["properties"].get(name).is_some()
        || children(schema).into_iter().any(|it| has_property(it, name))
}

/// The path that `name`, such as `to` or `payee.account`, means in `document`.
pub(crate) fn field_path(document: &Value, name: &str) -> Option<FieldPath> {
    /// The schemas of the field `name` in a value of `schema`, or in its items.
    fn fields<'a>(
        document: &'a Value,
        schema: &'a Value,
        name: &str,
        hops: usize,
    ) -> Vec<&'a Value> {
        let target = schema["$ref"].as_str().and_then(|it| document.pointer(it.strip_prefix('#')?));
        let branches =
            ["allOf", "anyOf", "oneOf"].into_iter().filter_map(|key| schema[key].as_array());
        let beside =
            branches.flatten().chain(schema.get("items")).chain(target).filter(|_| hops < 8);
        let beside = beside.flat_map(|it| fields(document, it, name, hops + 1));
        beside.chain(schema["properties"].get(name)).collect()
    }

    let exists = |path: &FieldPath| {
        let step = |schemas: Vec<_>, name: &String| {
            schemas.into_iter().flat_map(|schema| fields(document, schema, name, 0)).collect()
        };
        !path.iter().fold(vec![document], step).is_empty()
    };
    [vec![name.to_owned()], name.split('.').map(str::to_owned).collect()].into_iter().find(exists)
}
