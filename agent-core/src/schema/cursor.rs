//! A deserializer for arguments that knows where it stopped.
//!
//! It reads as serde_json's does. `serde_path_to_error` allocates for every key, and to use it only
//! after a failure would compile each tool's `Deserialize` twice.

use std::cell::Cell;
use std::slice;

use serde::de::value::{BorrowedStrDeserializer, MapAccessDeserializer};
use serde::de::{self, DeserializeSeed, Deserializer, Error as _, Expected, Unexpected, Visitor};
use serde::forward_to_deserialize_any;
use serde_json::{Error, Map, Number, Value, map};

use super::room::{Room, block_size, list_size, map_size};

/// Reads the value in its cell, and moves into each part of it while that is read. After a failure
/// the cell holds the innermost part that failed.
#[derive(Clone, Copy)]
pub(super) struct Cursor<'a, 'de> {
    pub(super) place: &'a Cell<&'de Value>,
    /// For what is built: the sizes of the types that are asked for tell how much that is.
    pub(super) room: &'a Room,
}

impl<'de> Cursor<'_, 'de> {
    fn enter<S: DeserializeSeed<'de>>(self, part: &'de Value, seed: S) -> Result<S::Value, Error> {
        if let Value::String(text) = part {
            self.take_room(block_size(text.len()))?;
        }
        let whole = self.place.replace(part);
        let read = seed.deserialize(self);
        if read.is_ok() {
            self.place.set(whole);
        }
        read
    }

    fn take_room(self, bytes: usize) -> Result<(), Error> {
        if self.room.take(bytes) { Ok(()) } else { Err(Error::custom("too large")) }
    }

    /// `is_map` says that the fields are kept in a map, and not in a struct.
    fn fields<V: Visitor<'de>>(self, is_map: bool, visitor: V) -> Result<V::Value, Error> {
        let Value::Object(all) = self.place.get() else { return Err(self.refuse(&visitor)) };
        let mut fields = Fields { is_map, ..Fields::new(self, all) };
        let read = visitor.visit_map(&mut fields)?;
        all_read(all.len(), fields.unread.len()).map(|()| read)
    }

    fn refuse(self, expected: &dyn Expected) -> Error {
        let found = match self.place.get() {
            Value::Null => Unexpected::Unit,
            Value::Bool(flag) => Unexpected::Bool(*flag),
            Value::Number(_) => Unexpected::Other("number"),
            Value::String(text) => Unexpected::Str(text),
            Value::Array(_) => Unexpected::Seq,
            Value::Object(_) => Unexpected::Map,
        };
        Error::invalid_type(found, expected)
    }
}

/// Methods that never lead into a part, and so are left to serde_json.
macro_rules! leaves {
    ($($method:ident)*) => {$(
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
            self.place.get().$method(visitor)
        }
    )*};
}

impl<'de> Deserializer<'de> for Cursor<'_, 'de> {
    type Error = Error;

    leaves! {
        deserialize_i8 deserialize_i16 deserialize_i32 deserialize_i64 deserialize_i128
        deserialize_u8 deserialize_u16 deserialize_u32 deserialize_u64 deserialize_u128
        deserialize_f32 deserialize_f64 deserialize_bool deserialize_char deserialize_str
        deserialize_string deserialize_bytes deserialize_byte_buf deserialize_unit
        deserialize_identifier deserialize_ignored_any
    }

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        match self.place.get() {
            Value::Null => visitor.visit_unit(),
            Value::Bool(flag) => visitor.visit_bool(*flag),
            Value::Number(number) => number.deserialize_any(visitor),
            Value::String(text) => visitor.visit_borrowed_str(text),
            Value::Array(_) => self.deserialize_seq(visitor),
            Value::Object(_) => self.deserialize_map(visitor),
        }
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        if self.place.get().is_null() { visitor.visit_none() } else { visitor.visit_some(self) }
    }

    fn deserialize_unit_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        visitor: V,
    ) -> Result<V::Value, Error> {
        self.deserialize_unit(visitor)
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(
        self,
        name: &'static str,
        visitor: V,
    ) -> Result<V::Value, Error> {
        // `RawValue` asks for its text under a name that is no identifier.
        if name.starts_with('$') {
            return self.place.get().deserialize_newtype_struct(name, visitor);
        }
        visitor.visit_newtype_struct(self)
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        let Value::Array(all) = self.place.get() else { return Err(self.refuse(&visitor)) };
        let mut items = Items { cursor: self, unread: all.iter(), has_room: false };
        let read = visitor.visit_seq(&mut items)?;
        all_read(all.len(), items.unread.len()).map(|()| read)
    }

    fn deserialize_tuple<V: Visitor<'de>>(self, _: usize, visitor: V) -> Result<V::Value, Error> {
        self.deserialize_seq(visitor)
    }

    fn deserialize_tuple_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        _: usize,
        visitor: V,
    ) -> Result<V::Value, Error> {
        self.deserialize_seq(visitor)
    }

    fn deserialize_map<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        self.fields(true, visitor)
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        _: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Error> {
        // It may be put in a box, of which its list would count only the pointer.
        self.take_room(size_of::<V::Value>())?;
        match self.place.get() {
            Value::Array(_) => self.deserialize_seq(visitor),
            _ => self.fields(false, visitor),
        }
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _: &'static str,
        _: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Error> {
        match self.place.get() {
            Value::String(name) => visitor.visit_enum(BorrowedStrDeserializer::new(name)),
            Value::Object(variant) if variant.len() == 1 => {
                visitor.visit_enum(MapAccessDeserializer::new(&mut Fields::new(self, variant)))
            }
            _ => Err(self.refuse(&"a string, or an object with one field")),
        }
    }
}

fn all_read(length: usize, unread: usize) -> Result<(), Error> {
    if unread == 0 { Ok(()) } else { Err(Error::invalid_length(length, &"fewer")) }
}

struct Items<'a, 'de> {
    cursor: Cursor<'a, 'de>,
    unread: slice::Iter<'de, Value>,
    has_room: bool,
}

impl<'de> de::SeqAccess<'de> for Items<'_, 'de> {
    type Error = Error;

    fn next_element_seed<S: DeserializeSeed<'de>>(
        &mut self,
        seed: S,
    ) -> Result<Option<S::Value>, Error> {
        if !self.has_room {
            self.cursor.take_room(list_size(self.unread.len(), size_of::<S::Value>()))?;
            self.has_room = true;
        }
        self.unread.next().map(|item| self.cursor.enter(item, seed)).transpose()
    }

    fn size_hint(&self) -> Option<usize> {
        Some(self.unread.len())
    }
}

struct Fields<'a, 'de> {
    cursor: Cursor<'a, 'de>,
    unread: map::Iter<'de>,
    /// The value of the key that was read last.
    value: &'de Value,
    is_map: bool,
    has_room: bool,
}

impl<'a, 'de> Fields<'a, 'de> {
    fn new(cursor: Cursor<'a, 'de>, all: &'de Map<String, Value>) -> Self {
        Self { cursor, unread: all.iter(), value: &Value::Null, is_map: false, has_room: false }
    }
}

impl<'de> de::MapAccess<'de> for Fields<'_, 'de> {
    type Error = Error;

    fn next_key_seed<S: DeserializeSeed<'de>>(
        &mut self,
        seed: S,
    ) -> Result<Option<S::Value>, Error> {
        let Some((key, value)) = self.unread.next() else { return Ok(None) };
        if self.is_map {
            self.cursor.take_room(block_size(key.len()))?;
        }
        self.value = value;
        seed.deserialize(Key(key)).map(Some)
    }

    fn next_value_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<S::Value, Error> {
        if self.is_map && !self.has_room {
            self.cursor.take_room(map_size(self.unread.len() + 1, size_of::<S::Value>()))?;
            self.has_room = true;
        }
        self.cursor.enter(self.value, seed)
    }

    fn size_hint(&self) -> Option<usize> {
        Some(self.unread.len())
    }
}

/// An object's key, which may spell a number, a flag or a variant.
struct Key<'de>(&'de str);

macro_rules! spelled {
    ($($method:ident: $type:ty,)*) => {$(
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
            // JSON has one spelling for a whole number, so `01` cannot overwrite `1`.
            let is_json = self.0.parse::<Number>().is_ok() || self.0.parse::<bool>().is_ok();
            match self.0.parse::<$type>() {
                Ok(key) if is_json => de::IntoDeserializer::into_deserializer(key).$method(visitor),
                _ => Err(Error::invalid_value(Unexpected::Str(self.0), &visitor)),
            }
        }
    )*};
}

impl<'de> Deserializer<'de> for Key<'de> {
    type Error = Error;

    spelled! {
        deserialize_i8: i8, deserialize_i16: i16, deserialize_i32: i32, deserialize_i64: i64,
        deserialize_u8: u8, deserialize_u16: u16, deserialize_u32: u32, deserialize_u64: u64,
        deserialize_i128: i128, deserialize_u128: u128, deserialize_f32: f32, deserialize_f64: f64,
        deserialize_bool: bool,
    }

    forward_to_deserialize_any! {
        char str string bytes byte_buf unit unit_struct seq tuple tuple_struct map struct identifier
        ignored_any
    }

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        visitor.visit_borrowed_str(self.0)
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        visitor.visit_some(self)
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        visitor: V,
    ) -> Result<V::Value, Error> {
        visitor.visit_newtype_struct(self)
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _: &'static str,
        _: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Error> {
        visitor.visit_enum(BorrowedStrDeserializer::new(self.0))
    }
}
