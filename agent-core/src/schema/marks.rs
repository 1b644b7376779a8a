//! The fields that `#[sensitive]` marks. The macros say so with a keyword, which no model is sent.

use serde_json::Value;

use super::walk::{children, held_mut, unescape_fragment};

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
    let is_hidden =
        ["additionalProperties", "patternProperties", "unevaluatedProperties"].iter().any(|key| {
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

/// The schemas that a value at one place in the arguments may have. Arrays are passed through.
pub(crate) struct Position<'a> {
    document: &'a Value,
    schemas: Vec<&'a Value>,
}

impl<'a> Position<'a> {
    pub(crate) fn root(document: &'a Value) -> Self {
        Self::of(document, [document])
    }

    fn of(document: &'a Value, start: impl IntoIterator<Item = &'a Value>) -> Self {
        let (mut pending, mut schemas) = (Vec::from_iter(start), Vec::<&Value>::new());
        while let Some(schema) = pending.pop() {
            if schemas.iter().any(|known| std::ptr::eq(*known, schema)) {
                continue;
            }
            let lists = ["allOf", "anyOf", "oneOf", "prefixItems"];
            pending.extend(lists.into_iter().filter_map(|key| schema[key].as_array()).flatten());
            pending.extend(schema.get("items"));
            let target = schema["$ref"].as_str().and_then(|it| it.strip_prefix('#'));
            pending.extend(target.and_then(|it| document.pointer(&unescape_fragment(it))));
            schemas.push(schema);
        }
        Self { document, schemas }
    }

    pub(crate) fn exists(&self) -> bool {
        !self.schemas.is_empty()
    }

    /// That of the property `name`.
    pub(crate) fn field(&self, name: &str) -> Self {
        Self::of(self.document, self.schemas.iter().filter_map(|it| it["properties"].get(name)))
    }

    /// That of the values under keys that are no properties.
    pub(crate) fn map_values(&self) -> Self {
        let values = self.schemas.iter().flat_map(|&it| {
            let by_pattern = it["patternProperties"].as_object().into_iter().flatten();
            let others = ["additionalProperties", "unevaluatedProperties"].map(|key| it.get(key));
            by_pattern.map(|(_, schema)| schema).chain(others.into_iter().flatten())
        });
        Self::of(self.document, values)
    }
}

/// The path that `name`, such as `to` or `payee.account`, means in `document`.
pub(crate) fn field_path(document: &Value, name: &str) -> Option<FieldPath> {
    let exists = |path: &FieldPath| {
        path.iter().fold(Position::root(document), |at, name| at.field(name)).exists()
    };
    [vec![name.to_owned()], name.split('.').map(str::to_owned).collect()].into_iter().find(exists)
}
