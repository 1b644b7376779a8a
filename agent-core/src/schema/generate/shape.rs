//! Inlines definitions and closes objects.
//!
//! An object can only be closed where all of its fields are known. So the fields that stand beside
//! a union (`#[serde(flatten)]`) or a reference (a tagged newtype variant) are first moved into it.

use std::cell::Cell;

use serde_json::Value;

use super::definitions::{self, Definitions};
use super::merge::{merge, take_annotations};
use super::{scalar, union};
use crate::schema::walk::{self, Object, is_annotation};
use crate::schema::{SchemaError, constraints};

const MAX_DEPTH: usize = 60;
const MAX_SUBSCHEMAS: usize = 50_000;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Place {
    Root,
    /// A branch of a union at the root.
    RootVariant,
    Variant,
    Field,
}

pub(super) struct Shaper<'a> {
    definitions: &'a Definitions,
    shaped: Cell<usize>,
}

impl<'a> Shaper<'a> {
    pub(super) fn new(definitions: &'a Definitions) -> Self {
        Self { definitions, shaped: Cell::new(0) }
    }

    pub(super) fn shape(
        &self,
        schema: Value,
        place: Place,
        depth: usize,
    ) -> Result<Value, SchemaError> {
        self.shaped.set(self.shaped.get() + 1);
        if depth > MAX_DEPTH || self.shaped.get() > MAX_SUBSCHEMAS {
            return Err(SchemaError::new(
                "the type nests too deeply, contains itself with no field between, or flattens \
                 too many enums into one struct",
            ));
        }
        let mut schema = match schema {
            Value::Object(schema) => schema,
            Value::Bool(true) => Object::new(),
            other => return Ok(other),
        };
        if let Some(definition) = self.take_reference(&mut schema, place) {
            merge(&mut schema, definition.clone());
            return self.shape(schema.into(), place, depth + 1);
        }
        if let Some(inner) = union::take_optional(&mut schema) {
            merge(&mut schema, inner);
            return Ok(match self.shape(schema.into(), Place::Field, depth + 1)? {
                Value::Object(inner) => union::allow_null(inner).into(),
                other => other,
            });
        }
        if let Some(Value::Array(members)) = schema.shift_remove("allOf") {
            members.into_iter().for_each(|member| merge(&mut schema, member));
        }
        union::collapse_unit_variants(&mut schema);
        constraints::settle(&mut schema)?;
        scalar::replace_format(&mut schema);
        let is_spread = spread_over_union(&mut schema);
        self.shape_children(&mut schema, place, is_spread, depth)?;
        if !is_spread {
            close(&mut schema, place);
        }
        Ok(in_reading_order(schema).into())
    }

    fn take_reference(&self, schema: &mut Object, place: Place) -> Option<&'a Value> {
        let name = definitions::name_in(schema.get("$ref")?)?;
        let definition = self.definitions.get(&name)?;
        let is_needed_here =
            matches!(place, Place::Root | Place::RootVariant) || schema.contains_key("properties");
        if self.definitions.stays_a_reference(&name) && !is_needed_here {
            return None;
        }
        schema.shift_remove("$ref");
        Some(definition)
    }

    fn shape_children(
        &self,
        schema: &mut Object,
        place: Place,
        is_spread: bool,
        depth: usize,
    ) -> Result<(), SchemaError> {
        let has_own_fields = !is_spread && schema.contains_key("properties");
        for (keyword, value) in schema {
            let place = match (keyword.as_str(), place) {
                // Such branches only add rules to the fields beside them.
                ("oneOf" | "anyOf", _) if has_own_fields => continue,
                ("oneOf" | "anyOf", Place::Root | Place::RootVariant) => Place::RootVariant,
                ("oneOf" | "anyOf", _) => Place::Variant,
                ("additionalProperties" | "unevaluatedProperties", _) if value.is_boolean() => {
                    continue;
                }
                ("properties" | "patternProperties" | "items" | "prefixItems", _)
                | ("additionalProperties" | "unevaluatedProperties", _) => Place::Field,
                _ => continue,
            };
            for child in walk::held_mut(keyword, value) {
                *child = self.shape(child.take(), place, depth + 1)?;
            }
        }
        Ok(())
    }
}

/// If `schema` has a union of objects, moves all else that it demands into each branch.
fn spread_over_union(schema: &mut Object) -> bool {
    let Some(keyword) = union::KEYWORDS.into_iter().find(|keyword| {
        schema.get(*keyword).and_then(Value::as_array).is_some_and(|b| b.iter().any(brings_fields))
    }) else {
        return false;
    };
    let Some(Value::Array(branches)) = schema.shift_remove(keyword) else { return false };
    let annotations = take_annotations(schema);
    let mut shared = std::mem::replace(schema, annotations);
    if let Some(rest) = shared.shift_remove("unevaluatedProperties") {
        shared.entry("additionalProperties").or_insert(rest);
    }
    let spread = branches.into_iter().map(|branch| {
        let mut whole = shared.clone();
        merge(&mut whole, branch);
        Value::Object(whole)
    });
    schema.insert(keyword.into(), spread.collect());
    true
}

fn brings_fields(branch: &Value) -> bool {
    branch["type"] == "object"
        || ["properties", "$ref", "oneOf", "anyOf", "allOf"].iter().any(|k| branch.get(k).is_some())
}

fn close(schema: &mut Object, place: Place) {
    let has = |keyword: &str| schema.contains_key(keyword);
    if has("additionalProperties") || has("unevaluatedProperties") {
        return;
    }
    // A bare object in a field may be a hand-written "any object", and has no field to misspell.
    let is_empty_struct = place != Place::Field
        && schema.get("type").is_some_and(|name| name == "object")
        && schema.keys().all(|keyword| keyword == "type" || is_annotation(keyword));
    if is_empty_struct || has("properties") || has("patternProperties") {
        let has_fields_elsewhere = ["$ref", "allOf", "dependentSchemas", "if"].into_iter().any(has);
        let keyword =
            if has_fields_elsewhere { "unevaluatedProperties" } else { "additionalProperties" };
        schema.insert(keyword.into(), false.into());
    }
}

/// Puts `type` and `description` first, however the schema was assembled.
fn in_reading_order(mut schema: Object) -> Object {
    for keyword in ["description", "type"] {
        if let Some(value) = schema.shift_remove(keyword) {
            schema.shift_insert(0, keyword.into(), value);
        }
    }
    schema
}
