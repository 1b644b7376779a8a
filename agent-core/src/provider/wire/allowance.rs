//! Limits the memory that reading one response takes.
//!
//! A few bytes of JSON can become hundreds once they are parsed, so the size of a body is no bound.
//! Long texts are weighed before they are parsed, and what is kept from event to event is summed.

use std::cell::Cell;

use serde_json::Value;

/// Roughly the heap of an object, an array, and each further item or field.
const OBJECT: usize = 450;
const ARRAY: usize = 300;
const ENTRY: usize = 100;

/// Stands for any item of an array in a [`Place`]. No key is written so.
pub(crate) const ITEM: &str = "\"";

/// The keys that lead to a part of a document.
pub(crate) type Place = &'static [&'static str];

pub(crate) struct Allowance {
    left: Cell<usize>,
    is_exceeded: Cell<bool>,
}

impl Allowance {
    pub(crate) fn new(max_response_bytes: usize) -> Self {
        let left = max_response_bytes.saturating_mul(2).max(16 << 20);
        Self { left: Cell::new(left), is_exceeded: Cell::new(false) }
    }

    /// Whether anything was refused. The response is then incomplete, and must not be used.
    pub(crate) fn is_exceeded(&self) -> bool {
        self.is_exceeded.get()
    }

    /// Whether `json` may be parsed and dropped again. What is at the places `unparsed` is free.
    pub(crate) fn admits(&self, json: &str, unparsed: &[Place]) -> bool {
        let left = self.left.get();
        let fits = json.len() < left / (OBJECT + 1) || weigh(json, unparsed, left) <= left;
        self.is_exceeded.set(self.is_exceeded() || !fits);
        fits
    }

    /// Whether `json` may be parsed and kept.
    pub(crate) fn keep_json(&self, json: &str) -> bool {
        self.keep(weigh(json, &[], self.left.get()))
    }

    /// Notes that `value` is kept. Its text is not counted: the limit on the body covers that.
    pub(crate) fn keep_value(&self, value: &Value) {
        self.keep(weigh_value(value));
    }

    /// Whether one more part of the response, or one more object, may be kept.
    pub(crate) fn keep_object(&self) -> bool {
        self.keep(OBJECT)
    }

    fn keep(&self, bytes: usize) -> bool {
        match self.left.get().checked_sub(bytes) {
            Some(left) => self.left.set(left),
            None => self.is_exceeded.set(true),
        }
        !self.is_exceeded()
    }
}

fn weigh_value(value: &Value) -> usize {
    ENTRY
        + match value {
            Value::Array(items) => ARRAY + items.iter().map(weigh_value).sum::<usize>(),
            Value::Object(fields) => OBJECT + fields.values().map(weigh_value).sum::<usize>(),
            _ => 0,
        }
}

/// Roughly the heap that `json` takes when parsed. It stops counting once that is over `limit`.
fn weigh(json: &str, unparsed: &[Place], limit: usize) -> usize {
    let bytes = json.as_bytes();
    let mut weight = json.len();
    // The key or item that each open object or array is at.
    let mut place: Vec<&str> = Vec::new();
    let mut last_string = "";
    let mut at = 0;
    while at < bytes.len() && weight <= limit {
        match bytes[at] {
            b'"' => {
                let end = string_end(bytes, at);
                last_string = json.get(at + 1..end).unwrap_or_default();
                at = end;
            }
            b'{' | b'[' if unparsed.iter().any(|free| **free == *place) => {
                at = container_end(bytes, at)
            }
            b'{' => {
                weight += OBJECT;
                place.push("");
            }
            b'[' => {
                weight += ARRAY;
                place.push(ITEM);
            }
            b'}' | b']' => _ = place.pop(),
            b':' => {
                if let Some(key) = place.last_mut() {
                    *key = last_string;
                }
            }
            b',' => weight += ENTRY,
            _ => {}
        }
        at += 1;
    }
    weight
}

/// The place of the quote that closes the one at `start`, or the end of the text.
fn string_end(bytes: &[u8], start: usize) -> usize {
    let mut at = start + 1;
    while let Some(found) = bytes.get(at..).and_then(|rest| memchr::memchr2(b'"', b'\\', rest)) {
        if bytes[at + found] == b'"' {
            return at + found;
        }
        at += found + 2;
    }
    bytes.len()
}

/// The place of the bracket that closes the one at `start`, or the end of the text.
fn container_end(bytes: &[u8], start: usize) -> usize {
    let (mut at, mut depth) = (start, 0_usize);
    while let Some(byte) = bytes.get(at) {
        match byte {
            b'"' => at = string_end(bytes, at),
            b'{' | b'[' => depth += 1,
            b'}' | b']' if depth == 1 => break,
            b'}' | b']' => depth -= 1,
            _ => {}
        }
        at += 1;
    }
    at
}
