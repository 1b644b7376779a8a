//! Constraints that schemars passes over in silence: it applies one only if it sees the field's JSON
//! type, and that fits. The attributes note each such constraint on the schema, and when named types
//! have been written out, it is applied or refused.

use serde_json::{Value, json};

use super::SchemaError;
use super::walk::Object;

/// Holds the notes. Like any `x-` keyword, it only annotates a schema that is used elsewhere.
pub(super) const UNSETTLED: &str = "x-unsettled-constraints";

/// A constraint as an attribute gave it.
#[derive(Debug)]
#[doc(hidden)]
pub enum Constraint {
    Range {
        min: Option<Value>,
        max: Option<Value>,
    },
    Length {
        min: Option<Value>,
        max: Option<Value>,
    },
    Pattern(String),
    Contains(String),
    /// One for the items of a list.
    Inner(Box<Constraint>),
}

/// The transform for a `constraint` on `field`.
pub fn constrain(field: &'static str, constraint: Constraint) -> impl FnMut(&mut schemars::Schema) {
    let note = constraint.note(field);
    move |schema| {
        let schema = schema.ensure_object();
        if !was_applied(schema, &note) {
            add_note(schema, note.clone());
        }
    }
}

impl Constraint {
    /// `for` gives the keywords for each JSON type that the constraint fits.
    fn note(&self, field: &str) -> Value {
        let between = |least: &str, most: &str, min: &Option<Value>, max: &Option<Value>| {
            let given = [(least, min), (most, max)].into_iter();
            Value::from_iter(given.filter_map(|(keyword, bound)| Some((keyword, bound.clone()?))))
        };
        let (name, fix, keywords) = match self {
            Self::Range { min, max } => {
                let bounds = between("minimum", "maximum", min, max);
                let fix = "it is for numbers; text and lists take `length`, and a list's items `inner(range(..))`";
                ("range", fix, json!({ "integer": bounds, "number": bounds }))
            }
            Self::Length { min, max } => {
                let string = between("minLength", "maxLength", min, max);
                let array = between("minItems", "maxItems", min, max);
                (
                    "length",
                    "it is for text and lists; numbers take `range`",
                    json!({ "string": string, "array": array }),
                )
            }
            Self::Pattern(pattern) => {
                ("pattern", "it is for text", json!({ "string": { "pattern": pattern } }))
            }
            Self::Contains(text) => {
                let escape =
                    |c: char| r"\.+*?()|[]{}^$".contains(c).then_some('\\').into_iter().chain([c]);
                let pattern = String::from_iter(text.chars().flat_map(escape));
                ("contains", "it is for text", json!({ "string": { "pattern": pattern } }))
            }
            Self::Inner(inner) => {
                ("inner", "it is for lists", json!({ "array": { "items": inner.note(field) } }))
            }
        };
        let refusal = format!("`{name}` cannot apply to the type of `{field}`: {fix}");
        json!({ "for": keywords, "refusal": refusal })
    }
}

fn add_note(schema: &mut Object, note: Value) {
    if let Value::Array(notes) = schema.entry(UNSETTLED).or_insert_with(|| json!([])) {
        notes.push(note);
    }
}

/// The keywords of `note` for the types that `schema` names.
fn fitting<'a>(schema: &Object, note: &'a Value) -> Vec<&'a Object> {
    let names = match schema.get("type") {
        Some(Value::Array(names)) => names.as_slice(),
        name => name.map(std::slice::from_ref).unwrap_or_default(),
    };
    names.iter().filter_map(|name| note["for"][name.as_str()?].as_object()).collect()
}

fn was_applied(schema: &Object, note: &Value) -> bool {
    let items = || schema.get("items").and_then(Value::as_object);
    let applied = |keywords: &&Object| {
        keywords
            .get("items")
            .is_none_or(|inner| items().is_some_and(|items| was_applied(items, inner)))
    };
    fitting(schema, note).iter().any(applied)
}

/// Applies the notes of a schema whose type is written out.
pub(super) fn settle(schema: &mut Object) -> Result<(), SchemaError> {
    let Some(Value::Array(notes)) = schema.shift_remove(UNSETTLED) else { return Ok(()) };
    for note in notes {
        let refuse = || SchemaError::new(note["refusal"].as_str().unwrap_or_default());
        let keywords = fitting(schema, &note);
        if keywords.is_empty() {
            return Err(refuse());
        }
        for (keyword, value) in keywords.into_iter().flatten() {
            match (keyword.as_str(), schema.get_mut(keyword)) {
                ("items", Some(Value::Object(items))) => add_note(items, value.clone()),
                ("items", _) => return Err(refuse()),
                (_, None) => drop(schema.insert(keyword.clone(), value.clone())),
                (_, Some(own)) if own == value => {}
                // The type's own constraint holds too.
                (_, Some(_)) => {
                    if let Value::Array(all) = schema.entry("allOf").or_insert_with(|| json!([])) {
                        all.push(json!({ keyword: value }));
                    }
                }
            }
        }
    }
    Ok(())
}
