//! Tools and output schemas in a vendor's dialect, each worked out once.

use std::borrow::Cow;
use std::fmt::Write as _;
use std::sync::Arc;

use serde_json::Value;

use super::writer::Encoded;
use super::{Node, Renamed, Target, Writer};
use crate::model::{ModelRequest, ToolSpec};
use crate::provider::{Protocol, Quirk, converse};
use crate::schema::dialect::{self, Cost, Rules, Strict};

/// What Anthropic allows the strict schemas of one request to add up to.
const ANTHROPIC_BUDGET: Cost = Cost { schemas: 20, optional: 24, unions: 16 };

/// What a protocol is given to write for one tool.
pub(crate) struct Declaration<'a> {
    pub(crate) spec: &'a ToolSpec,
    pub(crate) name: Cow<'a, str>,
    pub(crate) schema: &'a Value,
    pub(crate) strict: bool,
    /// A search has found it.
    pub(crate) is_found: bool,
}

impl Declaration<'_> {
    /// Writes `"name":…,"description":…` for a protocol that has no field for examples.
    pub(crate) fn write_head(&self, out: &mut Writer<'_>) {
        let mut description = self.spec.description().to_owned();
        if !self.spec.examples().is_empty() {
            description.push_str("\n\nExample arguments:");
        }
        for example in self.spec.examples() {
            let _ = write!(description, "\n{example}");
        }
        out.raw(r#""name":"#)
            .json(&*self.name)
            .raw(r#","description":"#)
            .json(description.trim_start());
        if out.target.own(self.spec.provider_definition()).is_some() {
            let (name, vendor) = (self.spec.name(), out.target.vendor.name());
            out.warn(format!("`{name}` was sent as an ordinary tool, not as {vendor} defines it"));
        }
    }
}

pub(super) struct List {
    pub(super) encoded: Encoded,
    pub(super) renamed: Option<Arc<Renamed>>,
}

pub(super) fn list<'a>(
    target: &Target,
    request: &'a ModelRequest,
    (open, close): (&str, &str),
    write: fn(&mut Writer<'_>, &Declaration<'_>),
) -> &'a List {
    let limited = has_budget(target);
    let output = request.output().filter(|_| limited);
    let reserved = output.map(|spec| OutputFormat::of(target, spec).cost).unwrap_or_default();
    let key =
        target.dialect ^ (reserved.schemas | reserved.optional << 8 | reserved.unions << 16) as u64;
    request.tools.cache().get_or_init(key, || {
        let mut spent = limited.then_some(reserved);
        let encoded = Writer::encode(target, |out| {
            out.raw(open);
            for spec in request.tools() {
                let strict = strict_within_budget(target, spec, &mut spent).unwrap_or_else(|why| {
                    out.warn(format!("`{}` was sent without strict mode: {why}", spec.name()));
                    None
                });
                out.include(declare(target, spec, strict, false, write));
            }
            out.raw(close);
        });
        List { encoded, renamed: Renamed::new(target, request.tools()) }
    })
}

impl Writer<'_> {
    pub(crate) fn found_tools(
        &mut self,
        specs: &[ToolSpec],
        write: fn(&mut Writer<'_>, &Declaration<'_>),
    ) {
        specs.iter().for_each(|spec| self.include(declare(self.target, spec, None, true, write)));
    }
}

fn declare<'a>(
    target: &Target,
    spec: &'a ToolSpec,
    strict: Option<&Value>,
    is_found: bool,
    write: fn(&mut Writer<'_>, &Declaration<'_>),
) -> &'a Encoded {
    spec.cache().get_or_init(
        target.dialect ^ u64::from(strict.is_some()) ^ u64::from(is_found) << 1,
        || {
            let schema = strict.map_or_else(|| Cow::Owned(plain(target, spec)), Cow::Borrowed);
            let schema = for_quirks(target, schema);
            let name = target.declared_name(spec);
            let declaration =
                Declaration { spec, name, schema: &schema, strict: strict.is_some(), is_found };
            Writer::encode(target, |out| write(out, &declaration))
        },
    )
}

fn strict_within_budget<'a>(
    target: &Target,
    spec: &'a ToolSpec,
    spent: &mut Option<Cost>,
) -> Result<Option<&'a Value>, &'a str> {
    if !spec.is_strict() {
        return Ok(None);
    }
    if target.has(Quirk::NoStrictTools) {
        return Err("the vendor has none");
    }
    if target.vendor.protocol == Protocol::BedrockConverse
        && !converse::takes_schemas(target.family, converse::Line::of(&target.known_as))
    {
        return Err("the model has none");
    }
    let Some(strict) = strict(target, spec) else { return Ok(None) };
    let strict = strict.as_ref().map_err(String::as_str)?;
    if let Some(spent) = spent {
        *spent = within_budget(*spent + strict.cost)?;
    }
    Ok(Some(&strict.schema))
}

fn has_budget(target: &Target) -> bool {
    matches!(target.vendor.protocol, Protocol::Anthropic | Protocol::BedrockConverse)
}

fn within_budget(cost: Cost) -> Result<Cost, &'static str> {
    cost.fits(ANTHROPIC_BUDGET).then_some(cost).ok_or(
        "a request may have 20 strict schemas, with 24 optional properties and 16 unions in all",
    )
}

/// `None` for Gemini, whose one dialect serves both modes.
fn strict<'a>(target: &Target, spec: &'a ToolSpec) -> Option<&'a Result<Strict, String>> {
    let rules = match target.vendor.protocol {
        Protocol::OpenAiChat | Protocol::OpenAiResponses => Rules::OpenAi,
        Protocol::Anthropic | Protocol::BedrockConverse => Rules::Anthropic,
        Protocol::Gemini => return None,
    };
    Some(
        spec.cache().get_or_init(rules as u64, || dialect::strict(spec.schema().as_value(), rules)),
    )
}

fn plain(target: &Target, spec: &ToolSpec) -> Value {
    match target.vendor.protocol {
        Protocol::Gemini => dialect::gemini(spec.schema().as_value()),
        _ => dialect::plain(spec.schema().as_value()),
    }
}

fn for_quirks<'a>(target: &Target, mut schema: Cow<'a, Value>) -> Cow<'a, Value> {
    if target.has(Quirk::AnchoredPatterns) {
        dialect::describe_open_patterns(schema.to_mut());
    }
    schema
}

/// The schema of a response's text: strict if it can be, since that is the point of asking.
pub(crate) struct OutputFormat {
    pub(crate) name: String,
    pub(crate) description: String,
    schema: String,
    /// Why the provider cannot hold the model to the schema, as a warning.
    pub(crate) not_strict: Option<String>,
    /// Asks for the same in words, where the provider cannot be given the schema.
    pub(crate) prompt: String,
    cost: Cost,
}

impl OutputFormat {
    pub(super) fn of<'a>(target: &Target, spec: &'a ToolSpec) -> &'a Self {
        // Not inside the closure: a cache cannot be used while one of its values is being made.
        let strict = strict(target, spec);
        spec.cache().get_or_init(target.dialect, || {
            let strict = strict.map(|strict| {
                let strict = strict.as_ref().map_err(String::as_str)?;
                if has_budget(target) {
                    within_budget(strict.cost)?;
                }
                Ok::<_, &str>(strict)
            });
            let (schema, cost) = match strict {
                Some(Ok(strict)) => (Cow::Borrowed(&strict.schema), strict.cost),
                _ => (Cow::Owned(plain(target, spec)), Cost::default()),
            };
            let why = strict.and_then(Result::err);
            let (description, canonical) = (spec.description(), spec.schema().as_value());
            Self {
                name: target.tool_name(spec.name()).into_owned(),
                description: description.to_owned(),
                schema: for_quirks(target, schema).to_string(),
                not_strict: why
                    .map(|why| format!("the output was asked for without strict mode: {why}")),
                prompt: format!(
                    "Give your final answer as one JSON object, with no other text. {description}\n\
                     It must follow this JSON Schema:\n{canonical}"
                ),
                cost,
            }
        })
    }

    pub(crate) fn schema(&self) -> Node<'_> {
        Node::raw(&self.schema)
    }

    pub(crate) fn schema_text(&self) -> &str {
        &self.schema
    }

    /// The fields that both of OpenAI's protocols describe an output with.
    pub(crate) fn openai_fields(&self) -> Vec<(&str, Node<'_>)> {
        let mut fields = vec![
            ("name", self.name.as_str().into()),
            ("schema", self.schema()),
            ("strict", self.not_strict.is_none().into()),
        ];
        if !self.description.is_empty() {
            fields.push(("description", self.description.as_str().into()));
        }
        fields
    }
}
