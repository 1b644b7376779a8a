//! Compiles validators, for a document and for its parts.

use std::borrow::Cow;
use std::panic::{AssertUnwindSafe, catch_unwind};

use jsonschema::{Draft, PatternOptions, Registry, ValidationOptions, Validator};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::{Value, json};

use super::graph::{NodeId, Pattern};
use super::{Compiled, SchemaError, bounds};

/// Only patterns with look-around or back-references backtrack; the rest run in linear time.
const BACKTRACK_LIMIT: usize = 200_000;

const DOCUMENT_URI: &str = "json-schema:///arguments";
const ESCAPED_IN_FRAGMENT: &AsciiSet = &NON_ALPHANUMERIC.remove(b'/').remove(b'~');

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Formats {
    Enforced,
    Annotations,
}

fn options<'a>(formats: Formats) -> ValidationOptions<'a> {
    jsonschema::options()
        .offline()
        .with_draft(Draft::Draft202012)
        .should_validate_formats(formats == Formats::Enforced)
        .with_keyword(bounds::KEYWORD, bounds::keyword)
        .with_pattern_options(PatternOptions::fancy_regex().backtrack_limit(BACKTRACK_LIMIT))
}

pub(super) fn compile(document: &Value, formats: Formats) -> Result<Validator, SchemaError> {
    build(&options(formats), &as_enforced(document, formats))
}

/// An imported schema means what the standard says. One from a type means what the type says.
fn as_enforced(document: &Value, formats: Formats) -> Cow<'_, Value> {
    match formats {
        Formats::Enforced => bounds::on_strings_too(document),
        Formats::Annotations => Cow::Borrowed(document),
    }
}

fn build(options: &ValidationOptions<'_>, document: &Value) -> Result<Validator, SchemaError> {
    // The documents that are known to make jsonschema panic were refused before. There may be more.
    let built = catch_unwind(AssertUnwindSafe(|| options.build(document)));
    built.map_err(|_| SchemaError::new("the validator cannot compile it"))?.map_err(|error| {
        if let jsonschema::error::ValidationErrorKind::Referencing(cause) = error.kind() {
            return SchemaError::new(format_args!(
                "a `$ref` must point to a part of the same document ({cause})"
            ));
        }
        match error.instance_path().as_str() {
            "" => SchemaError::new(&error),
            place => SchemaError::new(format_args!("at `{place}`, {error}")),
        }
    })
}

impl Compiled {
    /// Whether one part of the schema allows `value`. Compiles that part when first asked, which
    /// calls that are valid as they stand hardly ever do.
    pub(super) fn allows(&self, id: NodeId, value: &Value) -> bool {
        let node = &self.graph[id];
        node.kinds.meets(super::kinds::Kinds::of(value))
            && (node.validator.get_or_init(|| self.compile_part(&node.pointer).map(Box::new)))
                .as_ref()
                .is_some_and(|validator| validator.is_valid(value))
    }

    fn compile_part(&self, pointer: &str) -> Option<Validator> {
        let document = as_enforced(&self.document, self.formats);
        let resource = Draft::Draft202012.create_resource_ref(&document);
        let registry = Registry::new().add(DOCUMENT_URI, resource).ok()?.prepare().ok()?;
        let fragment = utf8_percent_encode(pointer, ESCAPED_IN_FRAGMENT);
        let part = json!({ "$ref": format!("{DOCUMENT_URI}#{fragment}") });
        build(&options(self.formats).with_registry(&registry), &part).ok()
    }
}

impl Pattern {
    pub(super) fn matches(&self, key: &str) -> bool {
        let compile = || compile(&json!({ "pattern": self.source }), Formats::Annotations).ok();
        let validator = self.validator.get_or_init(compile);
        validator.as_ref().is_some_and(|validator| validator.is_valid(&key.into()))
    }
}
