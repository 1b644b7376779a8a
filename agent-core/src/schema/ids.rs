//! Refuses the uses of `$id` that the validator cannot take.

use std::collections::HashMap;

use jsonschema::{Uri, uri};
use serde_json::Value;

use super::{SchemaError, walk};

/// An `$id` is copied into each one inside it.
const MAX_ID_BYTES: usize = 1024;

#[derive(Default)]
struct Uses {
    schemas: usize,
    has_anchor: bool,
}

pub(super) fn check(document: &Value) -> Result<(), SchemaError> {
    let root = uri::from_str("").map_err(SchemaError::new)?;
    let unnamed = Uses { schemas: usize::from(!document["$id"].is_string()), has_anchor: false };
    visit(document, &root, &mut HashMap::from([(root.to_string(), unnamed)]))
}

fn visit(
    schema: &Value,
    base: &Uri<String>,
    ids: &mut HashMap<String, Uses>,
) -> Result<(), SchemaError> {
    // An `$id` that is no URI is left to the validator, whose error says where it is.
    let own = schema["$id"]
        .as_str()
        .and_then(|id| uri::resolve_against(&base.borrow(), id.trim_end_matches('#')).ok());
    let id = own.as_ref().unwrap_or(base);
    if id.as_str().len() > MAX_ID_BYTES {
        return Err(SchemaError::new(format_args!("an `$id` is over {MAX_ID_BYTES} bytes long")));
    }
    let is_anchor = schema["$anchor"].is_string() || schema["$dynamicAnchor"].is_string();
    if own.is_some() || is_anchor {
        let uses = ids.entry(id.to_string()).or_default();
        uses.schemas += usize::from(own.is_some());
        uses.has_anchor |= is_anchor;
        // Generators repeat a schema with its `$id` wherever it is used, which alone does no harm.
        if uses.schemas > 1 && uses.has_anchor {
            return Err(SchemaError::new(format_args!(
                "two schemas have the `$id` `{id}`, so an anchor in them is ambiguous"
            )));
        }
    }
    walk::children(schema).into_iter().try_for_each(|child| visit(child, id, ids))
}
