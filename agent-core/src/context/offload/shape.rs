//! Saying in a line what a large result is.

use std::fmt::{self, Write as _};

use serde::de::{Deserialize, Deserializer, IgnoredAny, MapAccess, SeqAccess, Visitor};

use crate::message::prefix;

const LONGEST: usize = 300;

pub(super) fn describe(text: &str) -> String {
    match serde_json::from_str(text) {
        Ok(Shape(shape)) if text.trim_start().starts_with(['[', '{']) => {
            let ellipsis = if shape.len() > LONGEST { "…" } else { "" };
            format!("JSON of the shape {}{ellipsis}", prefix(&shape, LONGEST))
        }
        _ => format!("text of {} lines", text.lines().count()),
    }
}

/// Such as `{rows: [200 × {id: number}]}`. It is made as the text is read, without a tree of it.
struct Shape(String);

impl<'de> Deserialize<'de> for Shape {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(ShapeVisitor).map(Self)
    }
}

struct ShapeVisitor;

macro_rules! scalars {
    ($($visit:ident($($value:ty)?) => $name:literal,)*) => {$(
        fn $visit<E>(self $(, _: $value)?) -> Result<String, E> {
            Ok($name.into())
        }
    )*};
}

impl<'de> Visitor<'de> for ShapeVisitor {
    type Value = String;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("JSON")
    }

    scalars! {
        visit_unit() => "null",
        visit_bool(bool) => "boolean",
        visit_i64(i64) => "number",
        visit_u64(u64) => "number",
        visit_f64(f64) => "number",
        visit_str(&str) => "string",
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<String, A::Error> {
        let Some(Shape(first)) = items.next_element()? else { return Ok("[]".into()) };
        let mut count = 1_usize;
        while items.next_element::<IgnoredAny>()?.is_some() {
            count += 1;
        }
        Ok(format!("[{count} × {first}]"))
    }

    fn visit_map<A: MapAccess<'de>>(self, mut fields: A) -> Result<String, A::Error> {
        let mut shape = String::new();
        while let Some(name) = fields.next_key::<String>()? {
            if shape.len() > LONGEST {
                fields.next_value::<IgnoredAny>()?;
                continue;
            }
            let Shape(value) = fields.next_value()?;
            let _ = write!(shape, "{}: {value}, ", prefix(&name, LONGEST));
        }
        Ok(format!("{{{}}}", shape.trim_end_matches(", ")))
    }
}
