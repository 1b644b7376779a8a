//! A request body as a shallow tree whose large parts are borrowed, already encoded.

use std::borrow::Cow;
use std::io;

use serde_json::{Map, Value};

pub(crate) enum Node<'a> {
    /// Encoded JSON.
    Raw(Cow<'a, [u8]>),
    /// An array. Each piece is one or more encoded items.
    List(Vec<Cow<'a, [u8]>>),
    Array(Vec<Node<'a>>),
    Text(Cow<'a, str>),
    Value(Box<Value>),
    Object(Vec<(&'a str, Node<'a>)>),
}

impl<'a> Node<'a> {
    pub(crate) fn raw(json: &'a str) -> Self {
        Self::Raw(json.as_bytes().into())
    }

    pub(crate) fn value(value: impl Into<Value>) -> Self {
        Self::Value(Box::new(value.into()))
    }

    /// The fields of this node, which becomes an empty object if it is none.
    fn fields(&mut self) -> &mut Vec<(&'a str, Self)> {
        match self {
            Self::Object(fields) => fields,
            other => {
                *other = Self::Object(Vec::new());
                other.fields()
            }
        }
    }

    pub(super) fn field(&mut self, key: &'a str) -> &mut Self {
        let fields = self.fields();
        let at = fields.iter().position(|(name, _)| *name == key).unwrap_or_else(|| {
            fields.push((key, Self::Object(Vec::new())));
            fields.len() - 1
        });
        &mut fields[at].1
    }

    pub(super) fn remove(&mut self, key: &str) -> Option<Self> {
        let fields = self.fields();
        let at = fields.iter().position(|(name, _)| *name == key)?;
        Some(fields.remove(at).1)
    }

    /// Applies a JSON merge patch: objects merge, null removes, and anything else replaces.
    pub(super) fn merge(&mut self, patch: &'a Map<String, Value>) {
        self.fields();
        for (key, value) in patch {
            match value {
                Value::Null => self.fields().retain(|(name, _)| name != key),
                Value::Object(patch) => self.field(key).merge(patch),
                value => *self.field(key) = Self::value(value.clone()),
            }
        }
    }

    /// The JSON text, in one allocation of its exact size.
    pub(super) fn to_bytes(&self) -> Vec<u8> {
        let mut size = Size(0);
        let mut bytes = Vec::new();
        self.write(&mut size)
            .and_then(|()| {
                bytes.reserve_exact(size.0);
                self.write(&mut bytes)
            })
            .expect("writing JSON values to memory cannot fail");
        bytes
    }

    fn write(&self, out: &mut impl io::Write) -> io::Result<()> {
        match self {
            Self::Raw(json) => out.write_all(json),
            Self::Text(text) => Ok(serde_json::to_writer(out, text)?),
            Self::Value(value) => Ok(serde_json::to_writer(out, value)?),
            Self::List(pieces) => {
                out.write_all(b"[")?;
                for (at, piece) in pieces.iter().enumerate() {
                    if at > 0 {
                        out.write_all(b",")?;
                    }
                    out.write_all(piece)?;
                }
                out.write_all(b"]")
            }
            Self::Array(items) => {
                out.write_all(b"[")?;
                for (at, item) in items.iter().enumerate() {
                    if at > 0 {
                        out.write_all(b",")?;
                    }
                    item.write(out)?;
                }
                out.write_all(b"]")
            }
            Self::Object(fields) => {
                out.write_all(b"{")?;
                for (at, (key, value)) in fields.iter().enumerate() {
                    if at > 0 {
                        out.write_all(b",")?;
                    }
                    serde_json::to_writer(&mut *out, key)?;
                    out.write_all(b":")?;
                    value.write(out)?;
                }
                out.write_all(b"}")
            }
        }
    }
}

impl<'a> From<&'a str> for Node<'a> {
    fn from(text: &'a str) -> Self {
        Self::Text(text.into())
    }
}

impl From<bool> for Node<'_> {
    fn from(value: bool) -> Self {
        Self::raw(if value { "true" } else { "false" })
    }
}

struct Size(usize);

impl io::Write for Size {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0 += bytes.len();
        Ok(bytes.len())
    }

    fn write_all(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.write(bytes).map(drop)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
