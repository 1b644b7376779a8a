//! Replaces the formats that stand for Rust's number types with their bounds, and others that are
//! not standard with an example.

use serde_json::Value;

use crate::schema::formats;
use crate::schema::walk::Object;

const STANDARD_FORMATS: &str = "date date-time duration email hostname idn-email idn-hostname \
    ipv4 ipv6 iri iri-reference json-pointer regex relative-json-pointer time uri uri-reference \
    uri-template uuid";

/// The shortest decimal that rounds to `f32::MAX`. Much larger ones would decode as infinity.
const F32_LIMIT: f64 = 3.402_823_5e38;

pub(super) fn is_standard(format: &str) -> bool {
    STANDARD_FORMATS.split(' ').any(|standard| standard == format)
}

pub(super) fn replace_format(schema: &mut Object) {
    let Some(format) = schema.get("format").and_then(Value::as_str) else { return };
    if is_standard(format) {
        return;
    }
    if let Some(example) = formats::example(format) {
        schema.entry("examples").or_insert_with(|| [example].into());
    } else if let Some((minimum, maximum)) = bounds(format) {
        tighten(schema, "minimum", minimum, |theirs, ours| theirs > ours);
        tighten(schema, "maximum", maximum, |theirs, ours| theirs < ours);
    }
    schema.shift_remove("format");
}

fn bounds(format: &str) -> Option<(Value, Value)> {
    Some(match format {
        "int8" => (i8::MIN.into(), i8::MAX.into()),
        "int16" => (i16::MIN.into(), i16::MAX.into()),
        "int32" => (i32::MIN.into(), i32::MAX.into()),
        "int64" => (i64::MIN.into(), i64::MAX.into()),
        "int" => (isize::MIN.into(), isize::MAX.into()),
        "uint8" => (0.into(), u8::MAX.into()),
        "uint16" => (0.into(), u16::MAX.into()),
        "uint32" => (0.into(), u32::MAX.into()),
        "uint" => (0.into(), usize::MAX.into()),
        // A `Value` holds no integer beyond 64 bits.
        "uint64" | "uint128" => (0.into(), u64::MAX.into()),
        "int128" => (i64::MIN.into(), u64::MAX.into()),
        "float" => ((-F32_LIMIT).into(), F32_LIMIT.into()),
        _ => return None,
    })
}

fn tighten(schema: &mut Object, keyword: &str, bound: Value, is_tighter: fn(f64, f64) -> bool) {
    let declared = schema.entry(keyword).or_insert(Value::Null);
    // Near the ends of 64 bits, different integers are the same float.
    let exact = |value: &Value| value.as_number()?.as_i128();
    let keeps = match (exact(declared).zip(exact(&bound)), declared.as_f64().zip(bound.as_f64())) {
        (Some((theirs, ours)), _) => is_tighter((theirs - ours) as f64, 0.0),
        (None, Some((theirs, ours))) => is_tighter(theirs, ours),
        (None, None) => false,
    };
    if !keeps {
        *declared = bound;
    }
}
