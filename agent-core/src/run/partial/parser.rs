//! Builds a JSON object from its text, piece by piece, reading each character once.

use serde_json::{Map, Value};

/// A parsed value takes many times the room of its text. Past these, the object stops growing.
const MAX_VALUES: usize = 100_000;
const MAX_DEPTH: usize = 64;

#[derive(Default)]
pub(super) struct Parser {
    /// Null until the object begins.
    root: Value,
    /// How many containers are open. Each is the last member of the one before.
    depth: usize,
    expecting: Expecting,
    /// The one that is being read, or that waits for its value.
    key: String,
    /// The number, boolean or null that is being read.
    word: String,
    /// An escape that is being read, from its backslash on.
    escape: String,
    values: usize,
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Expecting {
    /// Whatever comes before the object, such as a code fence, is passed over.
    #[default]
    Object,
    Key,
    RestOfKey,
    Colon,
    Value,
    RestOfText,
    RestOfWord,
    Separator,
    /// The object is whole, or its text is broken.
    Nothing,
}

impl Parser {
    pub(super) fn value(&self) -> &Value {
        &self.root
    }

    pub(super) fn push(&mut self, text: &str) {
        for c in text.chars() {
            self.expecting = self.read(c).unwrap_or(Expecting::Nothing);
        }
    }

    /// `None` if nothing more can be read.
    fn read(&mut self, c: char) -> Option<Expecting> {
        use Expecting::*;
        Some(match (self.expecting, c) {
            (Nothing, _) => return None,
            (Object, '{') => {
                (self.root, self.depth) = (Map::new().into(), 1);
                Key
            }
            (Object, _) => Object,
            (RestOfKey, '"') if self.escape.is_empty() => Colon,
            (RestOfText, '"') if self.escape.is_empty() => Separator,
            (RestOfKey | RestOfText, _) => self.read_text(c)?,
            (RestOfWord, 'a'..='z' | '0'..='9' | '.' | '-' | '+' | 'E') => {
                self.word.push(c);
                RestOfWord
            }
            // Only now is it whole: the start of 900 must not be shown as 9.
            (RestOfWord, _) => {
                let value = serde_json::from_str(&std::mem::take(&mut self.word)).ok()?;
                self.add(value)?;
                self.expecting = Separator;
                self.read(c)?
            }
            (expecting, ' ' | '\n' | '\r' | '\t') => expecting,
            (Key, '"') => RestOfKey,
            (Colon, ':') => Value,
            (Key | Value | Separator, '}' | ']') => {
                self.depth -= 1;
                if self.depth == 0 { Nothing } else { Separator }
            }
            (Separator, ',') if self.container()?.is_object() => Key,
            (Separator, ',') => Value,
            (Value, _) => self.begin_value(c)?,
            (Key | Colon | Separator, _) => return None,
        })
    }

    fn begin_value(&mut self, c: char) -> Option<Expecting> {
        let (empty, next) = match c {
            '{' => (Map::new().into(), Expecting::Key),
            '[' => (Value::Array(Vec::new()), Expecting::Value),
            '"' => return self.add("".into()).map(|()| Expecting::RestOfText),
            _ => {
                self.word.push(c);
                return Some(Expecting::RestOfWord);
            }
        };
        self.add(empty)?;
        self.depth += 1;
        (self.depth <= MAX_DEPTH).then_some(next)
    }

    fn read_text(&mut self, mut c: char) -> Option<Expecting> {
        if c == '\\' || !self.escape.is_empty() {
            self.escape.push(c);
            if self.escape.len() < escape_length(&self.escape) {
                return Some(self.expecting);
            }
            let quoted = format!("\"{}\"", std::mem::take(&mut self.escape));
            c = serde_json::from_str(&quoted).ok()?;
        }
        if self.expecting == Expecting::RestOfKey {
            self.key.push(c);
        } else if let Value::String(text) = last_member(self.container()?)? {
            text.push(c);
        }
        Some(self.expecting)
    }

    fn add(&mut self, value: Value) -> Option<()> {
        self.values += 1;
        if self.values > MAX_VALUES {
            return None;
        }
        let key = std::mem::take(&mut self.key);
        match self.container()? {
            Value::Array(items) => items.push(value),
            // serde_json would read an object with such a key as the JSON in its string.
            Value::Object(fields)
                if !fields.contains_key(&key) && !key.starts_with("$serde_json::") =>
            {
                fields.insert(key, value);
            }
            _ => return None,
        }
        Some(())
    }

    /// The innermost one that is open.
    fn container(&mut self) -> Option<&mut Value> {
        (1..self.depth).try_fold(&mut self.root, |outer, _| last_member(outer))
    }
}

fn last_member(container: &mut Value) -> Option<&mut Value> {
    match container {
        Value::Array(items) => items.last_mut(),
        Value::Object(fields) => fields.values_mut().next_back(),
        _ => None,
    }
}

/// As far as its `start` shows. The first half of a surrogate pair needs the second.
fn escape_length(start: &str) -> usize {
    match start.as_bytes() {
        [_, b'u', b'd' | b'D', b'8' | b'9' | b'a' | b'b' | b'A' | b'B', ..] => 12,
        [_, b'u', ..] => 6,
        _ => 2,
    }
}
