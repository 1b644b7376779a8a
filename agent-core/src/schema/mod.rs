//! The schema of a tool's arguments: one document that is both advertised and enforced.

#[cfg(feature = "providers")]
pub(crate) mod dialect;

mod bounds;
pub(crate) mod constraints;
mod cursor;
mod defaults;
mod error;
mod fingerprint;
mod formats;
mod generate;
mod graph;
mod ids;
mod import;
mod kinds;
mod marks;
mod read;
mod repair;
mod room;
mod typed;
mod validator;
mod walk;

use std::fmt;
use std::sync::{Arc, OnceLock};

use schemars::JsonSchema;
use serde_json::Value;

pub use self::error::{ArgumentError, SchemaError};
pub(crate) use self::fingerprint::data as hash;
pub(crate) use self::generate::result_document;
use self::graph::Graph;
pub(crate) use self::marks::{FieldPath, Position, field_path};
pub(crate) use self::read::{Arguments, ReadOptions, read_again};
pub use self::repair::{Repair, RepairKind};
pub(crate) use self::room::Room;
pub(crate) use self::typed::sensitive_fields;
pub(crate) use self::typed::{decode, decode_in, decode_part};
use self::validator::Formats;
pub(crate) use self::walk::is_deeper_than;
#[cfg(feature = "providers")]
pub(crate) use read::string as json_string;

/// A compiled JSON Schema (draft 2020-12) for an argument object. Cheap to clone.
///
/// ```
/// use agent_core::schema::Schema;
/// use agent_core::serde_json::json;
///
/// let schema = Schema::from_value(json!({
///     "type": "object",
///     "properties": { "seats": { "type": "integer", "minimum": 1 } },
/// }))?;
/// let error = schema.validate(&json!({ "seats": 0 })).unwrap_err();
/// assert_eq!(error.to_string(), "`seats` must be an integer of at least 1, but is 0");
/// # Ok::<(), agent_core::schema::SchemaError>(())
/// ```
#[derive(Clone)]
pub struct Schema(Arc<Compiled>);

struct Compiled {
    document: Value,
    formats: Formats,
    /// The sole judge of what is valid. The graph only guides repairs and messages.
    validator: jsonschema::Validator,
    graph: Graph,
    fingerprint: OnceLock<u64>,
}

impl Schema {
    /// The schema of `T`, generated and compiled once for each process.
    ///
    /// Objects are closed, integers carry the bounds of their type, and standard formats are
    /// enforced. Arguments are always an object, so any other `T` stands in a field named `value`.
    ///
    /// # Errors
    /// If `T` describes itself with an invalid schema, such as one with a broken pattern.
    pub fn of<T: JsonSchema + 'static>() -> Result<Self, SchemaError> {
        typed::schema_of::<T>().map(|(schema, ..)| schema)
    }

    /// Compiles a schema that was written elsewhere.
    ///
    /// The forms of older drafts and OpenAPI's `nullable` are rewritten as draft 2020-12. Formats
    /// and unknown keywords are annotations. No file or address is ever read.
    ///
    /// # Errors
    /// If the document is no valid schema, allows no object, refers to anything outside itself, or
    /// could not be checked in bounded time and space.
    pub fn from_value(document: Value) -> Result<Self, SchemaError> {
        Self::compile(document, Formats::Annotations)
    }

    /// A changed copy, enforced in the same way as this one.
    ///
    /// # Errors
    /// As for [`from_value`](Self::from_value).
    pub fn edit(&self, edit: impl FnOnce(&mut Value)) -> Result<Self, SchemaError> {
        let mut document = self.as_value().clone();
        edit(&mut document);
        Self::compile(document, self.0.formats)
    }

    /// The canonical document.
    pub fn as_value(&self) -> &Value {
        &self.0.document
    }

    /// Checks a value, without repair.
    ///
    /// # Errors
    /// Names every wrong field, and what it allows.
    pub fn validate(&self, value: &Value) -> Result<(), ArgumentError> {
        read::validate(&self.0, value)
    }

    /// Parses, repairs and validates a model's argument text.
    pub(crate) fn read(
        &self,
        text: &str,
        options: ReadOptions,
    ) -> Result<Arguments, ArgumentError> {
        self.read_in(text, options, &Room::new(options.max_parsed_bytes))
    }

    /// The same for a call that shares `room` with others.
    pub(crate) fn read_in(
        &self,
        text: &str,
        options: ReadOptions,
        room: &Room,
    ) -> Result<Arguments, ArgumentError> {
        read::read(&self.0, text, options, room)
    }

    /// A hash of what the schema allows. It is stored in snapshots, so it never changes between
    /// releases, and it ignores descriptions and the order of keys.
    pub(crate) fn fingerprint(&self) -> u64 {
        *self.0.fingerprint.get_or_init(|| fingerprint::of(&self.0.document))
    }

    /// A hash of the defaults for what valid `arguments` leave out. It is stored too.
    pub(crate) fn fingerprint_of_defaults(&self, arguments: &Value) -> u64 {
        defaults::of(&self.0.document, arguments)
    }

    fn compile(document: Value, formats: Formats) -> Result<Self, SchemaError> {
        let mut document = import::upgrade(document)?;
        ids::check(&document)?;
        let mut graph = Graph::new(&document)?;
        if !graph[Graph::ROOT].kinds.meets(kinds::Kinds::OBJECT) {
            // A malformed `type` deserves the more precise message.
            validator::compile(&document, formats)?;
            return Err(SchemaError::new("its root must allow an object, as arguments are one"));
        }
        if import::complete_root(&mut document, graph.refers_to_root()) {
            graph = Graph::new(&document)?;
        }
        let validator = validator::compile(&document, formats)?;
        let fingerprint = OnceLock::new();
        Ok(Self(Arc::new(Compiled { document, formats, validator, graph, fingerprint })))
    }
}

impl PartialEq for Schema {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0) || self.as_value() == other.as_value()
    }
}

impl fmt::Debug for Schema {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.as_value())
    }
}
