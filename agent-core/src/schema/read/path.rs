//! Places inside a value, and the repairs made at them.

use std::fmt::{self, Write};

use serde_json::Value;

use crate::schema::error::clip;
use crate::schema::room::block_size;
use crate::schema::walk::pointer_step;
use crate::schema::{Repair, RepairKind};

const MAX_RECORDED_REPAIRS: usize = 256;
/// Long keys, deeply nested, make paths of many kilobytes.
const MAX_RECORDED_BYTES: usize = 64 << 10;
const MAX_KEY_CHARS: usize = 120;

/// A place in a value. It lives on the stack, so it costs nothing until it is written out.
#[derive(Clone, Copy)]
pub(in crate::schema) enum Path<'a> {
    Root,
    Field(&'a Path<'a>, &'a str),
    Item(&'a Path<'a>, usize),
}

impl Path<'_> {
    pub(super) fn depth(&self) -> usize {
        match self {
            Self::Root => 0,
            Self::Field(parent, _) | Self::Item(parent, _) => parent.depth() + 1,
        }
    }

    /// The name of `part`, if that very value lies in `whole`, which is at this place.
    pub(in crate::schema) fn name_of(&self, part: &Value, whole: &Value) -> Option<String> {
        match whole {
            _ if std::ptr::eq(part, whole) => Some(self.to_string()),
            Value::Object(fields) => {
                fields.iter().find_map(|(key, field)| Path::Field(self, key).name_of(part, field))
            }
            Value::Array(items) => {
                let mut items = items.iter().enumerate();
                items.find_map(|(index, item)| Path::Item(self, index).name_of(part, item))
            }
            _ => None,
        }
    }

    fn pointer(&self) -> String {
        match self {
            Self::Root => String::new(),
            Self::Field(parent, key) => {
                parent.pointer() + "/" + &pointer_step(&clip(key, MAX_KEY_CHARS))
            }
            Self::Item(parent, index) => format!("{}/{index}", parent.pointer()),
        }
    }

    fn dotted(&self) -> String {
        match self {
            Self::Root => String::new(),
            Self::Field(Self::Root, key) => clip(key, MAX_KEY_CHARS).into_owned(),
            Self::Field(parent, key) => parent.dotted() + "." + &clip(key, MAX_KEY_CHARS),
            Self::Item(parent, index) => format!("{}[{index}]", parent.dotted()),
        }
    }
}

/// The subject of a sentence about this place.
impl fmt::Display for Path<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Self::Root = self {
            return f.write_str("the argument object");
        }
        let dotted = self.dotted();
        f.write_char('`')?;
        // The end of a long path says the most.
        match dotted.char_indices().nth_back(2 * MAX_KEY_CHARS) {
            Some((start, _)) => write!(f, "…{}`", &dotted[start..]),
            None => write!(f, "{dotted}`"),
        }
    }
}

#[derive(Default)]
pub(super) struct Log {
    repairs: Vec<Repair>,
    size: usize,
}

impl Log {
    pub(super) fn record(&mut self, kind: RepairKind, path: &Path<'_>) {
        if !self.is_full() {
            self.push(Repair::new(kind, path.pointer()));
        }
    }

    pub(super) fn append(&mut self, other: Self) {
        for repair in other.repairs {
            if !self.is_full() {
                self.push(repair);
            }
        }
    }

    fn push(&mut self, repair: Repair) {
        self.size += size_of::<Repair>() + block_size(repair.path().len());
        self.repairs.push(repair);
    }

    fn is_full(&self) -> bool {
        self.repairs.len() == MAX_RECORDED_REPAIRS || self.size > MAX_RECORDED_BYTES
    }

    /// The heap that the recorded repairs take.
    pub(super) fn size(&self) -> usize {
        self.size
    }

    pub(super) fn is_empty(&self) -> bool {
        self.repairs.is_empty()
    }

    pub(super) fn into_repairs(self) -> Vec<Repair> {
        self.repairs
    }
}
