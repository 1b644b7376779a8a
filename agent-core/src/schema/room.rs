//! The memory that arguments may take once they are parsed.
//!
//! The length of a text says little about that: `0,` becomes 72 bytes, and `[0],` five times as
//! many. So whatever builds values asks for room first.

use std::cell::Cell;
use std::io;

use serde_json::Value;

use super::ArgumentError;

/// What an allocator adds to a block, and the size to which it rounds up.
const BLOCK: usize = 16;

/// Room is never given back, not even by a copy that is dropped: an allocator may keep freed memory
/// where the next large block cannot use it.
pub(crate) struct Room {
    /// Set with `max_parsed_bytes`.
    limit: usize,
    taken: Cell<usize>,
    /// What the call that is being read must leave to later ones.
    reserved: usize,
    ran_out: Cell<bool>,
}

impl Room {
    pub(crate) fn new(limit: usize) -> Self {
        Self { limit, taken: Cell::new(0), reserved: 0, ran_out: Cell::new(false) }
    }

    /// The room that a response leaves whose text has `text_bytes`. On its way here that text was
    /// a body, a part, an event and a message. A very long one still leaves some room.
    pub(crate) fn beside_text(limit: usize, text_bytes: usize) -> Self {
        let taken = text_bytes.saturating_mul(4).min(limit / 3 * 2);
        Self { taken: Cell::new(taken), ..Self::new(limit) }
    }

    pub(crate) fn unlimited() -> Self {
        Self::new(usize::MAX)
    }

    /// Begins a call. Some room is held back, so that small calls run even after a huge one.
    pub(crate) fn begin_call(&mut self, later_calls: usize) {
        self.reserved = later_calls.saturating_mul(64 << 10).min(self.limit / 8);
        self.ran_out.set(false);
    }

    /// Takes `bytes`, if there are so many.
    pub(crate) fn take(&self, bytes: usize) -> bool {
        let taken = self.taken.get().saturating_add(bytes);
        let fits = taken <= self.limit - self.reserved;
        if fits {
            self.taken.set(taken);
        } else {
            self.ran_out.set(true);
        }
        fits
    }

    /// Fails if this call has asked for more than there was.
    pub(crate) fn check(&self) -> Result<(), ArgumentError> {
        if self.ran_out.get() { Err(self.error()) } else { Ok(()) }
    }

    pub(super) fn error(&self) -> ArgumentError {
        ArgumentError::unreadable(format!(
            "the arguments of this response's calls hold too many values: parsed, they pass the \
             limit of {} bytes (`max_parsed_bytes`); send fewer values in one response",
            self.limit,
        ))
    }
}

/// The heap that a block of `bytes` takes.
pub(super) fn block_size(bytes: usize) -> usize {
    if bytes == 0 { 0 } else { bytes.next_multiple_of(BLOCK) + BLOCK }
}

/// The heap of a `Vec` that has grown to `length` items by doubling.
pub(super) fn list_size(length: usize, item_size: usize) -> usize {
    if length == 0 {
        return 0;
    }
    block_size(length.max(4).next_power_of_two().saturating_mul(item_size))
}

/// The heap of a hash map with string keys that has grown to `length` entries.
pub(super) fn map_size(length: usize, value_size: usize) -> usize {
    if length == 0 {
        return 0;
    }
    // A table is at most seven eighths full. Beside key and value, an entry has a hash and an index.
    let entry_size = size_of::<String>() + value_size + 2 * size_of::<usize>() + 1;
    list_size(length + length.div_ceil(7), entry_size)
}

/// The heap that a clone of `value` takes.
pub(super) fn clone_size(value: &Value) -> usize {
    match value {
        Value::String(text) => block_size(text.len()),
        Value::Array(items) => {
            block_size(size_of_val(&items[..])) + items.iter().map(clone_size).sum::<usize>()
        }
        Value::Object(fields) => {
            let entries =
                fields.iter().map(|(key, value)| block_size(key.len()) + clone_size(value));
            map_size(fields.len(), size_of::<Value>()) + entries.sum::<usize>()
        }
        _ => 0,
    }
}

/// The length of `value` as JSON. Escapes can make it six times that of the text that was repaired.
pub(super) fn text_size(value: &Value) -> usize {
    struct Counter(usize);

    impl io::Write for Counter {
        fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
            self.0 += bytes.len();
            Ok(bytes.len())
        }

        fn flush(&mut self) -> io::Result<()> {
            Ok(())
        }
    }

    let mut counter = Counter(0);
    serde_json::to_writer(&mut counter, value).map_or(0, |()| counter.0)
}
