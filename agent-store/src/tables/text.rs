//! Names, times and JSON, as the tables hold them.

use std::time::{Duration, SystemTime};

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::error::{Error, Result};

/// Postgres can index no more than about 2,700 bytes.
const MAX_NAME_BYTES: usize = 512;
/// A hundred years, so that adding it to a time cannot overflow.
const MAX_MILLIS: i64 = 100 * 365 * 24 * 3600 * 1000;

/// Whether both databases can hold `name` in a column. Postgres takes no NUL.
pub(crate) fn is_name(name: &str) -> bool {
    (1..=MAX_NAME_BYTES).contains(&name.len()) && !name.contains('\0')
}

pub(crate) fn check_name(what: &str, name: &str) -> Result<()> {
    if is_name(name) {
        return Ok(());
    }
    Err(Error::setup(format!("{what} must have 1 to {MAX_NAME_BYTES} bytes, and no NUL")))
}

pub(crate) fn millis(duration: Duration) -> i64 {
    i64::try_from(duration.as_millis()).map_or(MAX_MILLIS, |millis| millis.min(MAX_MILLIS))
}

pub(crate) fn time(unix_millis: i64) -> SystemTime {
    let since_epoch = Duration::from_millis(unix_millis.try_into().unwrap_or(0));
    SystemTime::UNIX_EPOCH.checked_add(since_epoch).unwrap_or(SystemTime::UNIX_EPOCH)
}

pub(crate) fn encode(what: &str, value: &impl Serialize) -> Result<String> {
    serde_json::to_string(value)
        .map_err(|error| Error::payload(format!("{what} has no JSON form: {error}")))
}

/// For what callers give, which may be nested too deeply to be read again.
pub(crate) fn encode_readably<T>(what: &str, value: &T) -> Result<String>
where
    T: Serialize + DeserializeOwned,
{
    let text = encode(what, value)?;
    match serde_json::from_str::<T>(&text) {
        Ok(_) => Ok(text),
        Err(error) => Err(Error::payload(format!("{what} could not be read back: {error}"))),
    }
}

pub(crate) fn decode<T: DeserializeOwned>(what: &str, text: &str) -> Result<T> {
    serde_json::from_str(text)
        .map_err(|error| Error::damaged(format!("{what} is unreadable: {error}")))
}

/// Neither database notices by default that the disk has changed a digit of an amount.
pub(crate) fn checksum(text: &str) -> i64 {
    crc32fast::hash(text.as_bytes()).into()
}

pub(crate) fn decode_checked<T: DeserializeOwned>(what: &str, sum: i64, text: &str) -> Result<T> {
    if checksum(text) != sum {
        return Err(Error::damaged(format!("{what} does not match its checksum")));
    }
    decode(what, text)
}
