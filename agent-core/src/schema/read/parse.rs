//! Parses argument text in one pass.
//!
//! `serde_json` cannot serve here: it keeps the last of two equal keys, rounds long integers
//! without a word, and knows none of the slips that are safe to forgive.

use serde_json::Value;

use super::number::{self, Reading};
use super::path::{Log, Path};
use super::string::{self, Broken};
use crate::schema::error::clip;
use crate::schema::room::{Room, block_size, list_size, map_size};
use crate::schema::walk::Object;
use crate::schema::{ArgumentError, RepairKind};

/// serde_json reads an object with such a key as the JSON inside its string. The tool would then be
/// given a value that neither the schema nor a rule has seen.
const RESERVED_KEYS: &str = "$serde_json::private::";

/// Why text gave no value.
pub(super) enum Fault {
    Blank,
    CutOff,
    TooDeep,
    NoRoom,
    Other(String),
}

impl Fault {
    pub(super) fn into_error(self, max_depth: usize, room: &Room) -> ArgumentError {
        ArgumentError::unreadable(match self {
            Self::Blank => "the arguments are blank; send a JSON object, even if it is `{}`".into(),
            Self::CutOff => "the JSON of the arguments was cut off before its end; send the whole \
                             call again, shorter if need be"
                .into(),
            Self::TooDeep => format!(
                "the JSON of the arguments nests deeper than the limit of {max_depth} levels \
                 (`max_argument_depth`)"
            ),
            Self::NoRoom => return room.error(),
            Self::Other(message) => message,
        })
    }
}

pub(super) struct Parser<'a> {
    text: &'a str,
    at: usize,
    forgives: bool,
    room: &'a Room,
    log: &'a mut Log,
    pub(super) saw_whole_float: bool,
    /// Whether to refuse a fraction with more digits than a float holds, instead of rounding it.
    pub(super) refuses_rounding: bool,
}

impl<'a> Parser<'a> {
    pub(super) fn new(text: &'a str, forgives: bool, room: &'a Room, log: &'a mut Log) -> Self {
        Self { text, at: 0, forgives, room, log, saw_whole_float: false, refuses_rounding: false }
    }

    /// The whole text as one value, with at most `levels` of nesting.
    pub(super) fn document(&mut self, path: &Path<'_>, levels: usize) -> Result<Value, Fault> {
        let value = self.value(path, levels)?;
        while let Ok(next) = self.peek() {
            if !(self.forgives && next == b'{' && value.is_object()) {
                return Err(self.unexpected("nothing after the object"));
            }
            if self.value(path, levels)? != value {
                let message = "the arguments hold several different JSON objects; send one object \
                               in each call";
                return Err(Fault::Other(message.into()));
            }
            self.log.record(RepairKind::RepeatedObject, path);
        }
        Ok(value)
    }

    fn take_room(&self, bytes: usize) -> Result<(), Fault> {
        if self.room.take(bytes) { Ok(()) } else { Err(Fault::NoRoom) }
    }

    /// The next byte that is not white space.
    fn peek(&mut self) -> Result<u8, Fault> {
        loop {
            match self.text.as_bytes().get(self.at) {
                Some(b' ' | b'\n' | b'\r' | b'\t') => self.at += 1,
                Some(&byte) => return Ok(byte),
                None => return Err(Fault::CutOff),
            }
        }
    }

    fn value(&mut self, path: &Path<'_>, levels: usize) -> Result<Value, Fault> {
        match self.peek()? {
            b'{' | b'[' if levels == 0 => Err(Fault::TooDeep),
            b'{' => self.object(path, levels - 1),
            b'[' => self.array(path, levels - 1),
            b'"' => self.string(path).map(Value::String),
            b'-' | b'0'..=b'9' => self.number(path),
            b't' => self.word("true", Value::Bool(true)),
            b'f' => self.word("false", Value::Bool(false)),
            _ => self.word("null", Value::Null),
        }
    }

    fn object(&mut self, path: &Path<'_>, levels: usize) -> Result<Value, Fault> {
        let mut is_open = self.open(b'}')?;
        // Room for a typical call at once; inner objects may be many and small.
        let is_call = is_open && matches!(path, Path::Root);
        let mut fields = Object::with_capacity(if is_call { 7 } else { 0 });
        while is_open {
            if self.peek()? != b'"' {
                return Err(self.unexpected("a key in double quotes"));
            }
            let key = self.string(path)?;
            if key.starts_with(RESERVED_KEYS) {
                return Err(Fault::Other(format!("no key may begin with `{RESERVED_KEYS}`")));
            }
            if self.peek()? != b':' {
                return Err(self.unexpected("`:`"));
            }
            self.at += 1;
            let value = self.value(&Path::Field(path, &key), levels)?;
            let size = |length| map_size(length, size_of::<Value>());
            self.take_room(size(fields.len() + 1) - size(fields.len()))?;
            match fields.entry(key) {
                serde_json::map::Entry::Vacant(entry) => _ = entry.insert(value),
                serde_json::map::Entry::Occupied(entry) => {
                    self.repeated_key(&Path::Field(path, entry.key()), *entry.get() == value)?;
                }
            }
            is_open = self.separator(b'}', path)?;
        }
        Ok(Value::Object(fields))
    }

    fn repeated_key(&mut self, path: &Path<'_>, is_same: bool) -> Result<(), Fault> {
        if !(is_same && self.forgives) {
            return Err(Fault::Other(format!(
                "{path} is in the JSON more than once; give it once"
            )));
        }
        self.log.record(RepairKind::RepeatedKey, path);
        Ok(())
    }

    fn array(&mut self, path: &Path<'_>, levels: usize) -> Result<Value, Fault> {
        let mut items = Vec::new();
        let mut is_open = self.open(b']')?;
        while is_open {
            if items.len() == items.capacity() {
                let size = |length| list_size(length, size_of::<Value>());
                self.take_room(size(items.len() + 1) - size(items.len()))?;
            }
            items.push(self.value(&Path::Item(path, items.len()), levels)?);
            is_open = self.separator(b']', path)?;
        }
        Ok(Value::Array(items))
    }

    /// Passes an opening bracket, and says whether anything comes before the closing one.
    fn open(&mut self, close: u8) -> Result<bool, Fault> {
        self.at += 1;
        let is_empty = self.peek()? == close;
        self.at += usize::from(is_empty);
        Ok(!is_empty)
    }

    /// Passes a comma or the closing bracket, and says whether more follows.
    fn separator(&mut self, close: u8, path: &Path<'_>) -> Result<bool, Fault> {
        if self.peek()? == b',' {
            self.at += 1;
            if !(self.forgives && self.peek()? == close) {
                return Ok(true);
            }
            self.log.record(RepairKind::TrailingComma, path);
        } else if self.peek()? != close {
            return Err(self.unexpected(if close == b'}' { "`,` or `}`" } else { "`,` or `]`" }));
        }
        self.at += 1;
        Ok(false)
    }

    fn string(&mut self, path: &Path<'_>) -> Result<String, Fault> {
        let decoded = string::read(self.text, self.at + 1).map_err(|broken| match broken {
            Broken::Unclosed => Fault::CutOff,
            Broken::Escape(at) => {
                self.at = at;
                self.unexpected(r"a whole escape such as `\n`, `\\` or `\u00e9`")
            }
        })?;
        if decoded.has_raw_controls {
            if !self.forgives {
                return Err(self.unexpected("a string with its line breaks and tabs escaped"));
            }
            self.log.record(RepairKind::ControlCharacter, path);
        }
        self.take_room(block_size(decoded.text.capacity()))?;
        self.at = decoded.end;
        Ok(decoded.text)
    }

    fn number(&mut self, path: &Path<'_>) -> Result<Value, Fault> {
        let rest = &self.text[self.at..];
        let is_part = |byte: &u8| matches!(byte, b'0'..=b'9' | b'-' | b'+' | b'.' | b'e' | b'E');
        let literal = &rest[..rest.bytes().take_while(is_part).count()];
        let is_rounded = |number: &serde_json::Number| {
            number.is_f64() && !number.as_f64().is_some_and(|f| number::is_exact(literal, f))
        };
        let number = match number::read(literal) {
            None if literal.len() == rest.len() => return Err(Fault::CutOff),
            None => return Err(self.unexpected("a number such as `12` or `-0.5`")),
            Some(Reading::Plain(number)) => Some(number),
            Some(Reading::WholeFloat(number)) => {
                self.saw_whole_float = true;
                Some(number)
            }
            Some(Reading::LongInteger(number)) if self.forgives => {
                self.log.record(RepairKind::WholeNumber, path);
                Some(number)
            }
            Some(Reading::LongInteger(_) | Reading::Lossy) => None,
        };
        self.at += literal.len();
        let number = number.filter(|number| !(self.refuses_rounding && is_rounded(number)));
        number.map(Value::Number).ok_or_else(|| {
            Fault::Other(format!(
                "{path} is {}, a JSON number that cannot be read without changing it; integers \
                 must be from {} to {}, and other numbers keep about 15 digits",
                clip(literal, 60),
                i64::MIN,
                u64::MAX,
            ))
        })
    }

    fn word(&mut self, word: &str, value: Value) -> Result<Value, Fault> {
        let rest = &self.text[self.at..];
        if rest.starts_with(word) {
            self.at += word.len();
            return Ok(value);
        }
        Err(if word.starts_with(rest) { Fault::CutOff } else { self.unexpected("a value") })
    }

    #[cold]
    fn unexpected(&self, expected: &str) -> Fault {
        let (before, after) = self.text.split_at_checked(self.at).unwrap_or((self.text, ""));
        let place = match before.char_indices().nth_back(29) {
            _ if before.is_empty() => "at the start".to_owned(),
            Some((start, _)) => format!("after `…{}`", &before[start..]),
            None => format!("after `{before}`"),
        };
        Fault::Other(format!(
            "the arguments are not valid JSON: expected {expected} {place}, but found `{}`; send \
             one JSON object and nothing else",
            clip(after, 30),
        ))
    }
}
