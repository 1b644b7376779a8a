//! A mark on one field of a result, which the result's own serialization reveals.

use std::borrow::Cow;
use std::cell::Cell;
use std::ops::Deref;

use schemars::{JsonSchema, Schema, SchemaGenerator};
use serde::{Deserialize, Serialize, Serializer};

use crate::message::Json;
use crate::tool::ToolOutput;

/// A field of a result that anyone can have written. The other fields stay trusted.
///
/// The model sees it as a plain `T`. The mark is found when the result is returned, or given to
/// [`ToolOutput::json`](crate::tool::ToolOutput::json). JSON or text that you make of it yourself has
/// lost the mark, so such a tool must be [`untrusted`](crate::tool::Tool::untrusted) as a whole.
///
/// ```
/// use agent_core::prelude::*;
///
/// #[tool_result]
/// struct Invoice {
///     payee: String,
///     cents: u64,
///     note: Untrusted<String>,
/// }
/// ```
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash, Deserialize)]
#[serde(transparent)]
pub struct Untrusted<T>(pub T);

#[derive(Clone, Copy, PartialEq)]
enum Pass {
    /// No result is being written.
    None,
    Whole {
        has_met_one: bool,
    },
    TrustedPart,
}

thread_local! {
    static PASS: Cell<Pass> = const { Cell::new(Pass::None) };
}

impl<T: Serialize> Serialize for Untrusted<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match PASS.get() {
            Pass::TrustedPart => return serializer.serialize_none(),
            Pass::Whole { .. } => PASS.set(Pass::Whole { has_met_one: true }),
            Pass::None => {}
        }
        self.0.serialize(serializer)
    }
}

/// `value`, and if it has untrusted fields, the same without them.
pub(in crate::tool) fn to_json<T: Serialize + ?Sized>(
    value: &T,
) -> serde_json::Result<(Json, Option<Json>)> {
    /// Puts back the pass around this one, also after a panic.
    struct Outer(Pass);

    impl Drop for Outer {
        fn drop(&mut self) {
            PASS.set(self.0);
        }
    }

    let _outer = Outer(PASS.replace(Pass::Whole { has_met_one: false }));
    let whole = Json::new(value)?;
    if PASS.replace(Pass::TrustedPart) == (Pass::Whole { has_met_one: false }) {
        return Ok((whole, None));
    }
    // A map's key cannot be left out, and then nothing is trusted.
    let rest = Json::new(value).ok().filter(|rest| rest.as_str() != "null");
    Ok((whole, Some(rest.unwrap_or_else(ToolOutput::nothing_trusted))))
}

impl<T> From<T> for Untrusted<T> {
    fn from(value: T) -> Self {
        Self(value)
    }
}

impl<T> Deref for Untrusted<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}

impl<T: JsonSchema> JsonSchema for Untrusted<T> {
    fn inline_schema() -> bool {
        true
    }

    fn schema_name() -> Cow<'static, str> {
        T::schema_name()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        generator.subschema_for::<T>()
    }
}
