use serde_json::Value;

use crate::schema::is_deeper_than;

/// Named values that a caller attaches to a run, or a tool to a call. No model sees them.
///
/// A value that nests more than 32 levels deep is kept as a string of its JSON text.
pub type Metadata = serde_json::Map<String, Value>;

/// serde_json reads 128 levels. A snapshot needs five for each run inside a run, and then these.
const MAX_METADATA_DEPTH: usize = 32;
pub(crate) const MAX_OUTER_RUNS: u8 = 16;

/// `value` in a form that leaves its snapshot readable.
pub(crate) fn storable(value: Value) -> Value {
    if is_deeper_than(&value, MAX_METADATA_DEPTH) { value.to_string().into() } else { value }
}
