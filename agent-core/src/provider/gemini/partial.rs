//! Arguments that Vertex AI streams as values at JSON paths.

use serde::Deserialize;
use serde::de::Error as _;
use serde_json::{Map, Number, Value};

use crate::provider::wire::Allowance;

/// More than any limit on arguments allows, and little enough for the stack.
const DEEPEST: usize = 120;

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct PartialArgument {
    json_path: String,
    string_value: Option<String>,
    number_value: Option<Number>,
    bool_value: Option<bool>,
}

impl PartialArgument {
    /// Puts the value in its place. Strings arrive in pieces.
    pub(super) fn apply(
        self,
        arguments: &mut Value,
        allowance: &Allowance,
    ) -> Result<(), serde_json::Error> {
        if allowance.is_exceeded() {
            return Ok(());
        }
        let Some(place) = walk(arguments, &self.json_path, allowance) else {
            return Err(serde_json::Error::custom("an argument has an impossible path"));
        };
        if place.is_null() {
            allowance.keep_object();
        }
        match (place, self.string_value) {
            (Value::String(text), Some(more)) => text.push_str(&more),
            (place, Some(text)) => *place = text.into(),
            (place, None) => {
                *place = self.number_value.map_or(self.bool_value.into(), Value::Number)
            }
        }
        Ok(())
    }
}

/// The value at a path such as `$.items[0]['unit price']`, made if it is new.
fn walk<'a>(mut value: &'a mut Value, path: &str, allowance: &Allowance) -> Option<&'a mut Value> {
    let mut rest = path.strip_prefix('$')?;
    for _ in 0..DEEPEST {
        if value.is_null() {
            allowance.keep_object();
        }
        (value, rest) = match rest.as_bytes() {
            [] => return Some(value),
            [b'.', ..] => {
                let (key, rest) =
                    rest[1..].split_at(rest[1..].find(['.', '[']).unwrap_or(rest.len() - 1));
                (field(value, key)?, rest)
            }
            [b'[', quote @ (b'\'' | b'"'), ..] => {
                let (key, rest) =
                    rest[2..].split_once(if *quote == b'"' { "\"]" } else { "']" })?;
                (field(value, key)?, rest)
            }
            _ => {
                let (index, rest) = rest.strip_prefix('[')?.split_once(']')?;
                (item(value, index.parse().ok()?)?, rest)
            }
        };
    }
    None
}

fn field<'a>(value: &'a mut Value, key: &str) -> Option<&'a mut Value> {
    if value.is_null() {
        *value = Map::new().into();
    }
    Some(value.as_object_mut()?.entry(key).or_insert(Value::Null))
}

fn item(value: &mut Value, index: usize) -> Option<&mut Value> {
    if value.is_null() {
        *value = Value::Array(Vec::new());
    }
    let items = value.as_array_mut()?;
    if index == items.len() {
        items.push(Value::Null);
    }
    items.get_mut(index)
}
