//! Puts what a schema allows into words.

use serde_json::Value;

use crate::schema::error::clip;
use crate::schema::graph::NodeId;
use crate::schema::kinds::{Kinds, listed_values};
use crate::schema::validator::Formats;
use crate::schema::{Compiled, formats};

const MAX_LIST_BYTES: usize = 1200;
const MAX_QUOTED_CHARS: usize = 80;
/// How many unions and arrays deep a description goes.
const LEVELS: usize = 3;

const TYPE_NAMES: [(Kinds, &str); 7] = [
    (Kinds::BOOLEAN, "a boolean"),
    (Kinds::FRACTION, "a number"),
    (Kinds::INTEGER, "an integer"),
    (Kinds::LISTED_STRING, "a string"),
    (Kinds::ARRAY, "an array"),
    (Kinds::OBJECT, "an object"),
    (Kinds::NULL, "null"),
];

pub(super) fn source(schema: &Compiled, id: NodeId) -> &Value {
    schema.document.pointer(&schema.graph[id].pointer).unwrap_or(&Value::Null)
}

/// Such as "an integer from 0 to 255, or null".
pub(super) fn allowed(schema: &Compiled, id: NodeId) -> String {
    Subject::new(schema, id).describe(LEVELS)
}

/// The end of a sentence about an unknown field.
pub(super) fn fields(schema: &Compiled, id: NodeId) -> String {
    let subject = Subject::new(schema, id);
    let named = subject.keys("properties").map(|name| format!("`{name}`"));
    let matched = subject.keys("patternProperties").map(|p| format!("names that match `{p}`"));
    match list(named.chain(matched), ", ") {
        known if known.is_empty() => String::new(),
        known => format!("; the fields are {known}"),
    }
}

/// A short form of a value that a model sent.
pub(super) fn quote(value: &Value) -> String {
    let count = |n: usize, noun: &str| format!("{n} {noun}{}", if n == 1 { "" } else { "s" });
    match value {
        Value::String(text) => match clip(text, MAX_QUOTED_CHARS) {
            whole if whole == *text => value.to_string(),
            start => format!("{} ({} characters)", Value::from(start), text.chars().count()),
        },
        Value::Array(items) => format!("an array of {}", count(items.len(), "item")),
        Value::Object(fields) if fields.is_empty() => "an empty object".into(),
        Value::Object(fields) => {
            let keys = fields.keys().take(9).map(|key| format!("`{}`", clip(key, 40)));
            format!("an object with {}", clip(&list(keys, ", "), 200))
        }
        scalar => scalar.to_string(),
    }
}

pub(super) fn one_of(values: impl ExactSizeIterator<Item = String>) -> String {
    let lead = if values.len() == 1 { "" } else { "one of " };
    format!("{lead}{}", list(values, ", "))
}

fn list(entries: impl Iterator<Item = String>, separator: &str) -> String {
    let mut text = String::new();
    for entry in entries {
        if text.len() > MAX_LIST_BYTES {
            return text + " (and more: see the schema)";
        }
        let separator = if text.is_empty() { "" } else { separator };
        text.extend([separator, &clip(&entry, MAX_LIST_BYTES)]);
    }
    text
}

/// A subschema, with all that must hold with it.
struct Subject<'a> {
    schema: &'a Compiled,
    id: NodeId,
    parts: Vec<(NodeId, &'a Value)>,
}

impl<'a> Subject<'a> {
    fn new(schema: &'a Compiled, id: NodeId) -> Self {
        let parts = schema.graph.conjuncts(id).into_iter().take(32);
        Self { schema, id, parts: parts.map(|id| (id, source(schema, id))).collect() }
    }

    fn all(&self, keyword: &'static str) -> impl Iterator<Item = &'a Value> {
        self.parts.iter().filter_map(move |(_, source)| source.get(keyword))
    }

    fn keys(&self, keyword: &'static str) -> impl Iterator<Item = &'a String> {
        self.all(keyword).filter_map(Value::as_object).flat_map(|named| named.keys())
    }

    fn inner(&self, id: NodeId, levels: usize) -> String {
        Self::new(self.schema, id).describe(levels - 1)
    }

    fn describe(&self, levels: usize) -> String {
        let graph = &self.schema.graph;
        let kinds = graph[self.id].kinds;
        if kinds == Kinds::NONE {
            return "left out".into();
        }
        if let Some(values) = self.parts.iter().find_map(|(_, source)| listed_values(source)) {
            return one_of(values.iter().map(Value::to_string));
        }
        let mut text = self.types(kinds, levels);
        if let Some((id, source)) = self.parts.iter().find(|(id, _)| !graph[*id].unions.is_empty())
            && levels > 0
        {
            let branches = graph[*id].unions[0].iter().map(|&id| self.inner(id, levels));
            let choice = list(branches, "; or ");
            let lead = if source.get("oneOf").is_some() { "exactly one of: " } else { "" };
            let has_own_rules = !self.rules(kinds).is_empty();
            text = if has_own_rules {
                format!("{text}, and {lead}{choice}")
            } else {
                format!("{lead}{choice}")
            };
        }
        for keyword in ["not", "contains", "propertyNames", "unevaluatedItems"] {
            for rule in self.all(keyword) {
                text += &format!(", under the rule `{keyword}: {}`", clip(&rule.to_string(), 200));
            }
        }
        text
    }

    fn types(&self, kinds: Kinds, levels: usize) -> String {
        if kinds == Kinds::ALL {
            let rules = self.rules(kinds);
            return format!("{}{rules}", if rules.is_empty() { "any value" } else { "a value" });
        }
        let is_covered = |kind| kind == Kinds::INTEGER && kinds.meets(Kinds::FRACTION);
        let names = TYPE_NAMES.iter().filter(|(kind, _)| kinds.meets(*kind) && !is_covered(*kind));
        let described = names.map(|&(kind, name)| {
            let items = if kind == Kinds::ARRAY { self.items(levels) } else { String::new() };
            let bounds = if kind == Kinds::LISTED_STRING {
                self.bounds_on_string(kinds)
            } else {
                String::new()
            };
            format!("{name}{bounds}{}{items}", self.rules(kind))
        });
        list(described, ", or ")
    }

    fn bounds_on_string(&self, kinds: Kinds) -> String {
        let bounds = self.rules(Kinds::FRACTION);
        let apply = self.schema.formats == Formats::Enforced
            && kinds.meets(Kinds::INTEGER | Kinds::FRACTION);
        if apply && !bounds.is_empty() { format!(" of a number{bounds}") } else { String::new() }
    }

    fn items(&self, levels: usize) -> String {
        for (id, _) in self.parts.iter().filter(|_| levels > 0) {
            let node = &self.schema.graph[*id];
            if !node.prefix_items.is_empty() {
                let each = node.prefix_items.iter().map(|&id| self.inner(id, levels));
                return format!(" (in order: {})", list(each, "; "));
            }
            if let Some(items) = node.items {
                return format!(" (each item {})", self.inner(items, levels));
            }
        }
        String::new()
    }

    /// The constraints on values of `kinds`, each with a space before it.
    fn rules(&self, kinds: Kinds) -> String {
        let mut rules = Vec::new();
        let mut add = |keyword, words: &str| {
            rules.extend(self.all(keyword).map(|rule| format!("{words} {rule}")));
        };
        if kinds.meets(Kinds::INTEGER | Kinds::FRACTION) {
            add("exclusiveMinimum", "above");
            add("exclusiveMaximum", "below");
            add("multipleOf", "that is a multiple of");
            rules.splice(..0, self.range("minimum", "maximum", "from", ""));
        }
        if kinds.meets(Kinds::LISTED_STRING) {
            rules.extend(self.range("minLength", "maxLength", "of", " character"));
            let pattern = self.all("pattern").filter_map(Value::as_str);
            rules.extend(pattern.map(|pattern| format!("that matches `{pattern}`")));
            let format = self.all("format").filter(|_| self.schema.formats == Formats::Enforced);
            rules.extend(format.map(|format| match format.as_str().and_then(formats::example) {
                Some(example) => format!("in the format {format}, such as \"{example}\""),
                None => format!("in the format {format}"),
            }));
        }
        if kinds.meets(Kinds::ARRAY) {
            rules.extend(self.range("minItems", "maxItems", "of", " item"));
            let unique = self.all("uniqueItems").find(|unique| **unique == true);
            rules.extend(unique.map(|_| "with no item repeated".to_owned()));
        }
        if kinds.meets(Kinds::OBJECT) {
            rules.extend(self.range("minProperties", "maxProperties", "of", " field"));
            rules.extend(self.required());
        }
        list(rules.into_iter().map(|rule| format!(" {rule}")), " and")
    }

    fn range(
        &self,
        least: &'static str,
        most: &'static str,
        lead: &str,
        unit: &str,
    ) -> Option<String> {
        let by_size = |a: &&Value, b: &&Value| {
            a.as_f64().unwrap_or_default().total_cmp(&b.as_f64().unwrap_or_default())
        };
        let (least, most) = (self.all(least).max_by(by_size), self.all(most).min_by(by_size));
        let plural = if unit.is_empty() || *most.or(least)? == 1 { "" } else { "s" };
        let range = match (least, most) {
            (Some(least), Some(most)) if least == most => format!("of exactly {least}"),
            (Some(least), Some(most)) => format!("{lead} {least} to {most}"),
            (Some(least), None) => format!("of at least {least}"),
            (None, most) => format!("of at most {}", most?),
        };
        Some(format!("{range}{unit}{plural}"))
    }

    fn required(&self) -> Option<String> {
        let tags: Vec<_> = self.schema.graph.tags(self.id).collect();
        let names = self.parts.iter().flat_map(|(id, _)| &self.schema.graph[*id].required);
        let names = names.map(|name| match tags.iter().find(|(field, _)| field == name) {
            Some((_, tag)) => format!("`{name}`: {}", Value::from(*tag)),
            None => format!("`{name}`"),
        });
        let names = list(names, ", ");
        (!names.is_empty()).then(|| format!("with {names}"))
    }
}
