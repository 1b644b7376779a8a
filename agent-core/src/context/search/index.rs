//! Ranking by words: BM25 over three weighted fields.

use std::collections::HashMap;

use serde_json::Value;

use super::words::words;
use crate::model::ToolSpec;

/// Of a word in the name, the description and the parameters.
const WEIGHTS: [f32; 3] = [2.0, 1.0, 0.5];
/// How soon more of the same word stops counting: BM25's k1.
const SATURATION: f32 = 1.5;
/// How much a long text is held against its words: BM25's b.
const LENGTH_PENALTY: f32 = 0.5;

type Fields = [Vec<String>; 3];

pub(super) struct Index {
    tools: usize,
    /// For each word, the positions of the tools that have it, and what it adds to their scores.
    postings: HashMap<String, Vec<(usize, f32)>>,
}

impl Index {
    pub(super) fn new(specs: &[ToolSpec]) -> Self {
        let tools = Vec::from_iter(specs.iter().map(fields));
        let count = tools.len() as f32;
        let average = [0, 1, 2].map(|field| {
            (tools.iter().map(|tool| tool[field].len()).sum::<usize>() as f32 / count).max(1.0)
        });
        let mut postings = HashMap::<&str, Vec<(usize, f32)>>::new();
        for (position, tool) in tools.iter().enumerate() {
            for ((words, weight), average) in tool.iter().zip(WEIGHTS).zip(average) {
                let length = 1.0 - LENGTH_PENALTY + LENGTH_PENALTY * words.len() as f32 / average;
                for word in words {
                    let tools = postings.entry(word).or_default();
                    match tools.last_mut().filter(|(last, _)| *last == position) {
                        Some((_, frequency)) => *frequency += weight / length,
                        None => tools.push((position, weight / length)),
                    }
                }
            }
        }
        for tools in postings.values_mut() {
            let having = tools.len() as f32;
            let rarity = (1.0 + (count - having + 0.5) / (having + 0.5)).ln();
            for (_, frequency) in tools {
                *frequency = rarity * *frequency / (*frequency + SATURATION);
            }
        }
        let postings = postings.into_iter().map(|(word, tools)| (word.to_owned(), tools)).collect();
        Self { tools: tools.len(), postings }
    }

    /// One for each tool.
    pub(super) fn scores(&self, query: &str) -> Vec<f32> {
        let mut words = words(query);
        words.sort_unstable();
        words.dedup();
        let mut scores = vec![0.0; self.tools];
        for (position, score) in words.iter().filter_map(|word| self.postings.get(word)).flatten() {
            scores[*position] += score;
        }
        scores
    }
}

/// A spec keeps its words, for the other lists that it is on.
fn fields(spec: &ToolSpec) -> &Fields {
    spec.cache().get_or_init(0, || {
        let mut parameters = Vec::new();
        add_schema_words(spec.schema().as_value(), &mut parameters);
        [words(spec.name()), words(spec.description()), parameters]
    })
}

/// Adds the names, descriptions and choices of all that `schema` describes.
fn add_schema_words(schema: &Value, found: &mut Vec<String>) {
    let choices = schema["enum"].as_array().into_iter().flatten();
    let texts = choices.chain([&schema["description"], &schema["const"]]);
    found.extend(texts.filter_map(Value::as_str).flat_map(words));
    for (name, property) in schema["properties"].as_object().into_iter().flatten() {
        found.extend(words(name));
        add_schema_words(property, found);
    }
    let branches = ["anyOf", "oneOf", "allOf"].map(|keyword| schema[keyword].as_array());
    let definitions = schema["$defs"].as_object().into_iter().flat_map(|all| all.values());
    for inner in
        branches.into_iter().flatten().flatten().chain(definitions).chain(schema.get("items"))
    {
        add_schema_words(inner, found);
    }
}
