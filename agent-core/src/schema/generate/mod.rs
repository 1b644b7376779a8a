//! Turns what schemars says of a type into the canonical form.

mod definitions;
mod merge;
mod scalar;
mod shape;
mod union;

use schemars::generate::SchemaSettings;
use schemars::transform::RecursiveTransform;
use schemars::{JsonSchema, SchemaGenerator};
use serde_json::{Value, json};

use self::definitions::Definitions;
use self::shape::{Place, Shaper};
use super::SchemaError;
use super::walk::{Object, is_annotation};

pub(super) const WRAPPER_FIELD: &str = "value";

/// How a type stands in its argument object.
#[derive(Clone, Copy)]
pub(super) enum Root {
    /// It is the object.
    Object,
    /// It is the object's only field.
    Wrapped,
    /// It holds no data, and the object is empty.
    Unit,
}

pub(super) fn document(
    describe: fn(&mut SchemaGenerator) -> schemars::Schema,
) -> Result<(Value, Root), SchemaError> {
    let mut generator = SchemaSettings::draft2020_12().into_generator();
    let described = describe(&mut generator).to_value();
    let definitions = Definitions::new(generator.take_definitions(false), &described);
    let shaper = Shaper::new(&definitions);
    let (mut document, root) = as_object(shaper.shape(described, Place::Root, 0)?);

    // Only the definitions that were not written out in place are still needed.
    let mut kept = Object::new();
    let mut pending = definitions::references(&document);
    while let Some(name) = pending.pop() {
        if let Some(definition) = definitions.get(&name).filter(|_| !kept.contains_key(&name)) {
            let shaped = shaper.shape(definition.clone(), Place::Field, 0)?;
            pending.extend(definitions::references(&shaped));
            kept.insert(name, shaped);
        }
    }
    if !kept.is_empty() {
        kept.sort_keys();
        document["$defs"] = kept.into();
    }
    Ok((document, root))
}

/// The schema of what `T` serializes to. It is published and never enforced, so it stays open.
pub(crate) fn result_document<T: JsonSchema>() -> Value {
    let mut document = result_generator().into_root_schema_for::<T>().to_value();
    super::marks::remove(&mut document);
    document
}

fn result_generator() -> SchemaGenerator {
    // Clients that validate results refuse formats and drafts that they do not know.
    let drop_own_formats = |schema: &mut schemars::Schema| {
        schema.remove(super::constraints::UNSETTLED);
        if !schema.get("format").and_then(Value::as_str).is_none_or(scalar::is_standard) {
            schema.remove("format");
        }
    };
    let mut settings = SchemaSettings::draft2020_12().for_serialize();
    settings.meta_schema = None;
    settings.with_transform(RecursiveTransform(drop_own_formats)).into_generator()
}

fn as_object(mut schema: Value) -> (Value, Root) {
    if schema["type"] == "null" {
        schema["type"] = "object".into();
        schema["additionalProperties"] = false.into();
        return (schema, Root::Unit);
    }
    // A type that takes any value, as `Value` does, takes the object itself.
    let takes_anything = schema.as_object().is_some_and(|s| s.keys().all(|k| is_annotation(k)));
    if takes_anything {
        schema["additionalProperties"] = true.into();
    }
    if takes_anything || is_always_object(&schema) {
        return (schema, Root::Object);
    }
    let wrapper = json!({
        "type": "object",
        "properties": { WRAPPER_FIELD: schema },
        "required": [WRAPPER_FIELD],
        "additionalProperties": false,
    });
    (wrapper, Root::Wrapped)
}

fn is_always_object(schema: &Value) -> bool {
    let all_objects = |branches: &Vec<Value>| branches.iter().all(is_always_object);
    schema["type"] == "object"
        || union::KEYWORDS.iter().any(|keyword| schema[keyword].as_array().is_some_and(all_objects))
}
