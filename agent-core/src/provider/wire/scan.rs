//! Reads JSON in place, a field at a time.
//!
//! Streams of Chat Completions repeat some fifteen keys around every few bytes of text. Derived
//! `Deserialize` code spends most of a streamed run on those, and walking them here costs far
//! less. Whatever is rare is still left to serde_json.

use serde::Deserialize;
use serde::de::{Error as _, IgnoredAny};
use serde_json::{Deserializer, Error};

use super::{Loose, Str};
use crate::schema::json_string;

pub(crate) struct Scan<'a> {
    whole: &'a str,
    rest: &'a str,
}

impl<'a> Scan<'a> {
    /// Reads `json`, which must be one object, as [`fields`](Self::fields) does.
    pub(crate) fn object(
        json: &'a str,
        each: impl FnMut(&mut Self, &str) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let mut scan = Self { whole: json, rest: json };
        scan.fields(each)?;
        scan.peek().map_or(Ok(()), |_| Err(scan.unexpected("nothing more")))
    }

    /// Gives each key of an object to `each`, which must read or skip its value. False for null.
    pub(crate) fn fields(
        &mut self,
        mut each: impl FnMut(&mut Self, &str) -> Result<(), Error>,
    ) -> Result<bool, Error> {
        self.sequence(b'{', b'}', |scan| match scan.plain_string() {
            Some(key) => scan.expect(b':').and_then(|()| each(scan, key)),
            None => {
                let key: String = scan.parse()?;
                scan.expect(b':').and_then(|()| each(scan, &key))
            }
        })
    }

    /// Has `each` read or skip every item of an array. False for null.
    pub(crate) fn items(
        &mut self,
        each: impl FnMut(&mut Self) -> Result<(), Error>,
    ) -> Result<bool, Error> {
        self.sequence(b'[', b']', each)
    }

    pub(crate) fn string(&mut self) -> Result<Str<'a>, Error> {
        match self.any_string() {
            Some(text) => Ok(text),
            None => self.optional().map(Option::unwrap_or_default),
        }
    }

    pub(crate) fn loose(&mut self) -> Result<Loose<'a>, Error> {
        match self.any_string() {
            Some(text) => Ok(Loose::Text(text)),
            None => self.optional().map(Option::unwrap_or_default),
        }
    }

    pub(crate) fn integer(&mut self) -> Result<Option<i64>, Error> {
        self.digits()
            .and_then(|digits| digits.parse().ok())
            .map_or_else(|| self.optional(), |it| Ok(Some(it)))
    }

    /// Any value; `None` for null.
    pub(crate) fn optional<T: Deserialize<'a>>(&mut self) -> Result<Option<T>, Error> {
        if self.null() { Ok(None) } else { self.parse().map(Some) }
    }

    pub(crate) fn skip(&mut self) -> Result<(), Error> {
        if self.plain_string().is_some() || self.null() || self.digits().is_some() {
            return Ok(());
        }
        self.parse::<IgnoredAny>().map(drop)
    }

    fn sequence(
        &mut self,
        open: u8,
        close: u8,
        mut each: impl FnMut(&mut Self) -> Result<(), Error>,
    ) -> Result<bool, Error> {
        if self.null() {
            return Ok(false);
        }
        self.expect(open)?;
        if !self.take(close) {
            each(self)?;
            while self.take(b',') {
                each(self)?;
            }
            self.expect(close)?;
        }
        Ok(true)
    }

    fn parse<T: Deserialize<'a>>(&mut self) -> Result<T, Error> {
        let mut values = Deserializer::from_str(self.rest).into_iter();
        let value = values.next().ok_or_else(|| self.unexpected("a value"))??;
        self.rest = &self.rest[values.byte_offset()..];
        Ok(value)
    }

    /// A well-formed string. If the next value is anything else, nothing is read.
    #[inline]
    fn any_string(&mut self) -> Option<Str<'a>> {
        if let Some(text) = self.plain_string() {
            return Some(text.into());
        }
        let inside = self.rest.strip_prefix('"')?;
        let decoded = json_string::read(inside, 0).ok().filter(|it| !it.has_raw_controls)?;
        self.rest = &inside[decoded.end..];
        Some(decoded.text.into())
    }

    /// A string without escapes. If the next value is anything else, nothing is read.
    #[inline(always)]
    fn plain_string(&mut self) -> Option<&'a str> {
        self.peek();
        let inside = self.rest.strip_prefix('"')?;
        let end = json_string::plain_length(inside.as_bytes())?;
        let (text, rest) = inside.split_at(end);
        self.rest = rest.strip_prefix('"')?;
        Some(text)
    }

    /// A whole number of at most 18 digits, without a sign. Otherwise nothing is read.
    fn digits(&mut self) -> Option<&'a str> {
        self.peek();
        let end = self.rest.bytes().position(|byte| !byte.is_ascii_digit())?;
        let (digits, rest) = self.rest.split_at(end);
        let whole = (1..=18).contains(&end) && !rest.starts_with(['.', 'e', 'E']);
        whole.then(|| self.rest = rest).map(|()| digits)
    }

    /// Reads a null, if that is the next value.
    #[inline]
    pub(crate) fn null(&mut self) -> bool {
        self.peek();
        self.rest.strip_prefix("null").map(|rest| self.rest = rest).is_some()
    }

    /// The next byte that is not white space.
    #[inline]
    fn peek(&mut self) -> Option<u8> {
        match self.rest.bytes().next()? {
            ..=b' ' => self.peek_past_space(),
            byte => Some(byte),
        }
    }

    #[cold]
    fn peek_past_space(&mut self) -> Option<u8> {
        self.rest = self.rest.trim_ascii_start();
        self.rest.bytes().next()
    }

    #[inline]
    fn take(&mut self, punctuation: u8) -> bool {
        let found = self.peek() == Some(punctuation);
        if found {
            self.rest = &self.rest[1..];
        }
        found
    }

    #[inline]
    fn expect(&mut self, punctuation: u8) -> Result<(), Error> {
        match self.take(punctuation) {
            true => Ok(()),
            false => Err(self.unexpected(format_args!("`{}`", char::from(punctuation)))),
        }
    }

    /// serde_json's own error if the text is no JSON, since that says whether it was cut off.
    #[cold]
    fn unexpected(&self, wanted: impl std::fmt::Display) -> Error {
        let at = self.whole.len() - self.rest.len();
        let broken = serde_json::from_str::<IgnoredAny>(self.whole).err();
        broken.unwrap_or_else(|| Error::custom(format_args!("expected {wanted} at byte {at}")))
    }
}
