//! The schemas of Rust types, and the way back from arguments to those types.

use std::any::TypeId;
use std::cell::Cell;
use std::collections::BTreeMap;
use std::sync::{Arc, PoisonError, RwLock};

use schemars::{JsonSchema, SchemaGenerator};
use serde::de::DeserializeOwned;
use serde_json::Value;

use super::cursor::Cursor;
use super::error::clip;
use super::formats::example_for_field;
use super::generate::{self, Root, WRAPPER_FIELD};
use super::marks::{FieldPath, take_sensitive};
use super::read::Path;
use super::validator::Formats;
use super::{ArgumentError, Room, Schema, SchemaError};

type Generated = Result<(Schema, Root, Arc<[FieldPath]>), SchemaError>;

static SCHEMAS: RwLock<BTreeMap<TypeId, Generated>> = RwLock::new(BTreeMap::new());

pub(super) fn schema_of<T: JsonSchema + 'static>() -> Generated {
    cached(TypeId::of::<T>(), SchemaGenerator::subschema_for::<T>)
}

pub(crate) fn sensitive_fields<T: JsonSchema + 'static>() -> Vec<FieldPath> {
    schema_of::<T>().map(|(_, _, sensitive)| sensitive.to_vec()).unwrap_or_default()
}

fn cached(id: TypeId, describe: fn(&mut SchemaGenerator) -> schemars::Schema) -> Generated {
    if let Some(known) = SCHEMAS.read().unwrap_or_else(PoisonError::into_inner).get(&id) {
        return known.clone();
    }
    // `describe` is the user's code, so it runs outside the lock.
    let generated = generate::document(describe).and_then(|(mut document, root)| {
        let sensitive = take_sensitive(&mut document).into();
        Ok((Schema::compile(document, Formats::Enforced)?, root, sensitive))
    });
    SCHEMAS.write().unwrap_or_else(PoisonError::into_inner).entry(id).or_insert(generated).clone()
}

/// Turns arguments that passed `Schema::of::<T>()` into a `T`.
pub(crate) fn decode<T: DeserializeOwned + JsonSchema + 'static>(
    arguments: &Value,
) -> Result<T, ArgumentError> {
    decode_in(arguments, &Room::unlimited())
}

/// The same, if the `T` fits in `room`.
pub(crate) fn decode_in<T: DeserializeOwned + JsonSchema + 'static>(
    arguments: &Value,
    room: &Room,
) -> Result<T, ArgumentError> {
    read(arguments, unwrap(arguments, schema_of::<T>), room, || Some(schema_of::<T>().ok()?.0))
}

/// Turns `part`, which is `arguments` or lies in them, into a `T`.
pub(crate) fn decode_part<T: DeserializeOwned>(
    arguments: &Value,
    part: &Value,
) -> Result<T, ArgumentError> {
    read(arguments, part, &Room::unlimited(), || None)
}

fn read<T: DeserializeOwned>(
    arguments: &Value,
    part: &Value,
    room: &Room,
    schema: fn() -> Option<Schema>,
) -> Result<T, ArgumentError> {
    let place = Cell::new(part);
    let read = T::deserialize(Cursor { place: &place, room });
    room.check()?;
    read.map_err(|error| name_field(&error, arguments, place.get(), schema()))
}

fn unwrap(arguments: &Value, schema: fn() -> Generated) -> &Value {
    // Most arguments cannot be a wrapper, and need no look at the cache.
    let may_wrap = arguments.as_object().is_some_and(|fields| {
        fields.is_empty() || (fields.len() == 1 && fields.keys().all(|key| key == WRAPPER_FIELD))
    });
    match may_wrap.then(schema) {
        Some(Ok((_, Root::Wrapped, _))) => &arguments[WRAPPER_FIELD],
        Some(Ok((_, Root::Unit, _))) => &Value::Null,
        _ => arguments,
    }
}

fn name_field(
    error: &serde_json::Error,
    arguments: &Value,
    failed: &Value,
    schema: Option<Schema>,
) -> ArgumentError {
    let cause = error.to_string();
    let mut cause = clip(&cause, 400).into_owned();
    // A parser of dates says little more than that the input is wrong.
    if let (Some(schema), Some(name)) = (schema, key_of(failed, arguments))
        && let Some(example) =
            example_for_field(schema.as_value(), name).filter(|_| failed.is_string())
    {
        cause += &format!("; write it like {example}");
    }
    ArgumentError::invalid(match Path::Root.name_of(failed, arguments) {
        Some(field) if !std::ptr::eq(failed, arguments) => format!("{field} is not valid: {cause}"),
        _ => format!("the arguments are not valid: {cause}"),
    })
}

/// The name of the innermost field that holds that very `part`, itself or in arrays.
fn key_of<'a>(part: &Value, whole: &'a Value) -> Option<&'a str> {
    fn holds(value: &Value, part: &Value) -> bool {
        std::ptr::eq(value, part)
            || value.as_array().is_some_and(|items| items.iter().any(|item| holds(item, part)))
    }
    match whole {
        Value::Array(items) => items.iter().find_map(|item| key_of(part, item)),
        Value::Object(fields) => fields.iter().find_map(|(key, value)| {
            if holds(value, part) { Some(key.as_str()) } else { key_of(part, value) }
        }),
        _ => None,
    }
}
