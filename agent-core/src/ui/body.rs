//! Receiving a body in bounded memory, however much media its conversation has gathered.
//!
//! The browser sends all that it was ever sent or given. To refuse that would end the conversation
//! for good, so a body that outgrows the limit loses its oldest large values as it arrives.

use std::collections::{BTreeMap, VecDeque};

use serde_json::value::RawValue;

use super::error::ChatError;
use super::parts::{PAUSE_PART, SHED_FIELD, is_inert};

/// The depths of a message, of its list of parts, and of a part: `{"messages":[{"parts":[{`.
const MESSAGE: usize = 3;
const PARTS: usize = 4;
const PART: usize = 5;

/// Smaller values are not worth losing. What people wrote has to be much larger to go.
const LARGE: usize = 2 << 10;
const LARGE_TEXT: usize = 64 << 10;

/// What it costs to keep a part, beside its text.
const OVERHEAD: usize = 64;

pub(super) struct Body {
    limit: usize,
    /// All of it, for as long as that is within the limit.
    whole: Vec<u8>,
    shedder: Option<Shedder>,
}

impl Body {
    pub(super) fn new(limit: usize) -> Self {
        Self { limit, whole: Vec::new(), shedder: None }
    }

    pub(super) fn push(&mut self, bytes: &[u8]) -> Result<(), ChatError> {
        if self.shedder.is_none() && bytes.len() <= self.limit - self.whole.len() {
            self.whole.extend_from_slice(bytes);
            return Ok(());
        }
        let limit = self.limit;
        let shedder = self.shedder.get_or_insert_with(|| Shedder { limit, ..Shedder::default() });
        shedder.push(&std::mem::take(&mut self.whole))?;
        shedder.push(bytes)
    }

    pub(super) fn finish(self) -> Vec<u8> {
        let mut json = self.shedder.map_or(self.whole, Shedder::finish);
        mend_surrogates(&mut json);
        json
    }
}

/// Follows only strings and brackets. Whether the rest is JSON is found out when it is parsed.
#[derive(Default)]
struct Shedder {
    limit: usize,
    /// All but the parts and the commas between them.
    frame: Vec<u8>,
    /// With their places in the frame.
    parts: Vec<(usize, Vec<u8>)>,
    parts_size: usize,
    /// The parts that can be made smaller, oldest first.
    heavy: VecDeque<usize>,
    /// The pause of the message so far, which is needed if that is the last.
    pause: Option<usize>,
    first_of_message: usize,
    depth: usize,
    in_string: bool,
    escaped: bool,
    in_messages: bool,
    in_parts: bool,
    part: Option<OpenPart>,
}

#[derive(Default)]
struct OpenPart {
    json: Vec<u8>,
    value_start: usize,
    is_skipping: bool,
    has_lost_a_value: bool,
}

impl Shedder {
    fn push(&mut self, mut bytes: &[u8]) -> Result<(), ChatError> {
        while let Some(&first) = bytes.first() {
            let mut length = 1;
            if !self.in_string {
                self.structure(first);
            } else if std::mem::take(&mut self.escaped) {
                self.keep(&[first]);
            } else {
                let text = &bytes[..bytes.len().min(LARGE_TEXT)];
                length = memchr::memchr2(b'"', b'\\', text).map_or(text.len(), |at| at + 1);
                self.in_string = text[length - 1] != b'"';
                self.escaped = text[length - 1] == b'\\';
                self.keep(&text[..length]);
            }
            bytes = &bytes[length..];
            self.make_room()?;
        }
        Ok(())
    }

    fn structure(&mut self, byte: u8) {
        let follows = |key: &[u8]| {
            let before_colon = self.frame.trim_ascii_end().strip_suffix(b":");
            before_colon.is_some_and(|text| text.trim_ascii_end().ends_with(key))
        };
        match (byte, self.depth, &mut self.part) {
            (b'"', ..) => self.in_string = true,
            (b'[' | b'{', 1, _) => self.in_messages = follows(b"\"messages\""),
            (b'{', 2, _) if self.in_messages => {
                self.heavy.extend(self.pause.take());
                self.first_of_message = self.parts.len();
            }
            (b'[' | b'{', MESSAGE, _) => {
                self.in_parts = self.in_messages && byte == b'[' && follows(b"\"parts\"");
            }
            (b'{', PARTS, _) if self.in_parts => self.part = Some(OpenPart::default()),
            (b',' | b' ' | b'\t' | b'\r' | b'\n', PARTS, _) if self.in_parts => return,
            (b':', PART, Some(part)) => part.value_start = part.json.len() + 1,
            (b',' | b'}', PART, Some(part)) => (part.is_skipping, part.value_start) = (false, 0),
            _ => {}
        }
        self.keep(&[byte]);
        match byte {
            b'[' | b'{' => self.depth += 1,
            b']' | b'}' => self.depth = self.depth.saturating_sub(1),
            _ => {}
        }
        if self.depth < PART
            && let Some(part) = self.part.take()
        {
            self.add(part);
        }
    }

    fn keep(&mut self, bytes: &[u8]) {
        let Some(part) = &mut self.part else { return self.frame.extend_from_slice(bytes) };
        if part.is_skipping {
            return;
        }
        part.json.extend_from_slice(bytes);
        if part.json.len() > self.limit && part.value_start > 0 {
            part.json.truncate(part.value_start);
            part.json.extend_from_slice(b"null");
            (part.is_skipping, part.has_lost_a_value) = (true, true);
        }
    }

    fn add(&mut self, part: OpenPart) {
        let json = if part.has_lost_a_value { slim(&part.json) } else { part.json };
        let kind = fields(&json).get("type").and_then(|it| serde_json::from_str(it.get()).ok());
        let kind: String = kind.unwrap_or_default();
        match &*kind {
            kind if is_inert(kind) => return,
            PAUSE_PART => self.heavy.extend(self.pause.replace(self.parts.len())),
            "text" if json.len() < LARGE_TEXT => {}
            _ if json.len() < LARGE => {}
            _ => self.heavy.push_back(self.parts.len()),
        }
        self.parts_size += json.len() + OVERHEAD;
        self.parts.push((self.frame.len(), json));
    }

    /// Goes well below the limit, so that the next requests begin as this one does and the
    /// provider's prompt cache still hits.
    fn make_room(&mut self) -> Result<(), ChatError> {
        let too_large = || ChatError::too_large("max_request_bytes", self.limit);
        if self.part.as_ref().is_some_and(|part| part.json.len() / 2 > self.limit) {
            return Err(too_large());
        }
        if self.frame.len() + self.parts_size <= self.limit {
            return Ok(());
        }
        while let Some(&at) = self.heavy.front() {
            let enough = if at < self.first_of_message { self.limit / 2 } else { self.limit };
            if self.frame.len() + self.parts_size <= enough {
                break;
            }
            self.heavy.pop_front();
            let (_, json) = &mut self.parts[at];
            self.parts_size -= json.len();
            *json = slim(json);
            self.parts_size += json.len();
        }
        if self.frame.len() + self.parts_size > self.limit { Err(too_large()) } else { Ok(()) }
    }

    fn finish(self) -> Vec<u8> {
        let mut json = Vec::with_capacity(self.frame.len() + self.parts_size);
        let mut copied = 0;
        for (place, part) in self.parts {
            if place == copied {
                json.push(b',');
            }
            json.extend_from_slice(&self.frame[copied..place]);
            json.extend_from_slice(&part);
            copied = place;
        }
        json.extend_from_slice(&self.frame[copied..]);
        json
    }
}

fn fields(part: &[u8]) -> BTreeMap<String, &RawValue> {
    serde_json::from_slice(part).unwrap_or_default()
}

/// The part without its large values, and marked so.
fn slim(part: &[u8]) -> Vec<u8> {
    let mut fields = fields(part);
    fields.retain(|_, value| value.get().len() < LARGE / 2 && value.get() != "null");
    fields.insert(SHED_FIELD.into(), RawValue::TRUE);
    serde_json::to_vec(&fields).unwrap_or_default()
}

/// JavaScript can cut a character in half, in any string. Each such half becomes U+FFFD.
fn mend_surrogates(json: &mut [u8]) {
    let unit = |json: &[u8], at: usize| {
        let digits = json.get(at..at + 6)?.strip_prefix(b"\\u")?;
        u16::from_str_radix(str::from_utf8(digits).ok()?, 16).ok()
    };
    let mut at = 0;
    while let Some(found) = json.get(at..).and_then(|rest| memchr::memchr(b'\\', rest)) {
        at += found;
        match (unit(json, at), unit(json, at + 6)) {
            (Some(0xD800..=0xDBFF), Some(0xDC00..=0xDFFF)) => at += 6,
            (Some(0xD800..=0xDFFF), _) => json[at..at + 6].copy_from_slice(b"\\ufffd"),
            _ => {}
        }
        at += 2;
    }
}
