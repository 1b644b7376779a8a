//! AWS's binary event stream, in which Bedrock streams.
//!
//! A frame is its length, the length of its headers and a checksum of those two; then the headers,
//! the payload and a checksum of everything before. All numbers are big-endian.

use serde_json::{Value, json};

const PRELUDE: usize = 12;
const CHECKSUM: usize = 4;
// The bounds are botocore's.
const LONGEST_HEADERS: usize = 128 << 10;
const LONGEST_PAYLOAD: usize = 24 << 20;

/// Whether a body that starts with `byte` can be frames. No text starts so.
pub(super) fn may_start_with(byte: u8) -> bool {
    usize::from(byte) <= LONGEST_PAYLOAD >> 24
}

pub(super) enum Frame<'a> {
    Event {
        name: &'a str,
        payload: &'a [u8],
    },
    /// An exception, as the body of an error with the status that it would have had.
    Failure(String),
}

#[derive(Default)]
pub(super) struct Parser {
    /// The start of a frame whose end has not arrived.
    partial: Vec<u8>,
}

impl Parser {
    /// Reads from `input` up to the end of the next frame, and gives that to `handle`. Returns
    /// `None` when the input is used up, and an error if the stream is garbled.
    pub(super) fn next<T>(
        &mut self,
        input: &mut &[u8],
        handle: impl FnOnce(Frame<'_>) -> T,
    ) -> Result<Option<T>, &'static str> {
        if self.partial.is_empty()
            && let Some(length) = length(input)?
            && let Some(frame) = input.split_off(..length)
        {
            return Ok(Some(handle(read(frame)?)));
        }
        self.fill(input, PRELUDE);
        let Some(length) = length(&self.partial)? else { return Ok(None) };
        self.fill(input, length);
        if self.partial.len() < length {
            return Ok(None);
        }
        let handled = handle(read(&self.partial)?);
        self.partial.clear();
        Ok(Some(handled))
    }

    fn fill(&mut self, input: &mut &[u8], length: usize) {
        let missing = length.saturating_sub(self.partial.len());
        let (taken, rest) = input.split_at(missing.min(input.len()));
        self.partial.extend_from_slice(taken);
        *input = rest;
    }
}

/// The length of the frame that `bytes` start with, once its prelude is there.
fn length(bytes: &[u8]) -> Result<Option<usize>, &'static str> {
    let Some(prelude) = bytes.get(..PRELUDE) else { return Ok(None) };
    let lengths = checked(prelude)?;
    let (total, headers) = (number(&lengths[..4]), number(&lengths[4..]));
    let payload = total.checked_sub(PRELUDE + CHECKSUM).and_then(|rest| rest.checked_sub(headers));
    if headers > LONGEST_HEADERS || payload.is_none_or(|payload| payload > LONGEST_PAYLOAD) {
        return Err("a frame has an impossible length");
    }
    Ok(Some(total))
}

/// Reads a whole frame, whose lengths have been checked.
fn read(frame: &[u8]) -> Result<Frame<'_>, &'static str> {
    let (mut headers, payload) = checked(frame)?[PRELUDE..].split_at(number(&frame[4..8]));
    let (mut kind, mut name, mut message) = ("", "", "");
    while !headers.is_empty() {
        let (key, value) = header(&mut headers).ok_or("a frame's headers are garbled")?;
        match key {
            b":message-type" => kind = value,
            b":event-type" | b":exception-type" | b":error-code" => name = value,
            b":error-message" => message = value,
            _ => {}
        }
    }
    if matches!(kind, "event" | "") && !name.ends_with("Exception") {
        return Ok(Frame::Event { name, payload });
    }
    Ok(Frame::Failure(failure(name, message, payload)))
}

/// Takes the next header. A value that is not text reads as empty.
fn header<'a>(bytes: &mut &'a [u8]) -> Option<(&'a [u8], &'a str)> {
    const TEXT: u8 = 7;
    let length = *bytes.split_off_first()?;
    let name = bytes.split_off(..usize::from(length))?;
    let kind = *bytes.split_off_first()?;
    let length = match kind {
        0 | 1 => 0,
        2 => 1,
        3 => 2,
        4 => 4,
        5 | 8 => 8,
        6 | TEXT => number(bytes.split_off(..2)?),
        9 => 16,
        _ => return None,
    };
    let value = bytes.split_off(..length)?;
    Some((name, if kind == TEXT { str::from_utf8(value).ok()? } else { "" }))
}

fn failure(name: &str, message: &str, payload: &[u8]) -> String {
    // Parsed, a payload can take 100 times its size.
    let body: Value =
        serde_json::from_slice(&payload[..payload.len().min(64 << 10)]).unwrap_or_default();
    let said =
        [body["message"].as_str(), body["Message"].as_str(), body["originalMessage"].as_str()];
    let said = said.into_iter().flatten().next().unwrap_or(message);
    let status = match name.to_ascii_lowercase().trim_end_matches("exception") {
        "validation" => 400,
        "accessdenied" => 403,
        "resourcenotfound" => 404,
        "modeltimeout" => 408,
        "throttling" | "modelnotready" => 429,
        _ => 503,
    };
    json!({ "message": format!("{name}: {said}"), "status_code": status }).to_string()
}

/// `bytes` without the checksum that ends them, if that is right.
fn checked(bytes: &[u8]) -> Result<&[u8], &'static str> {
    match bytes.split_last_chunk() {
        Some((covered, sum)) if crc32(covered) == u32::from_be_bytes(*sum) => Ok(covered),
        _ => Err("a frame's checksum is wrong"),
    }
}

fn number(bytes: &[u8]) -> usize {
    bytes.iter().fold(0, |number, byte| number << 8 | usize::from(*byte))
}

/// zlib's CRC-32. A crate would be faster, but frames are short, and every build would need it.
fn crc32(bytes: &[u8]) -> u32 {
    static TABLE: [u32; 256] = {
        let (mut table, mut at) = ([0; 256], 0);
        while at < table.len() {
            let (mut sum, mut bit) = (at as u32, 0);
            while bit < 8 {
                sum = if sum & 1 == 1 { sum >> 1 ^ 0xedb8_8320 } else { sum >> 1 };
                bit += 1;
            }
            table[at] = sum;
            at += 1;
        }
        table
    };
    !bytes.iter().fold(!0, |sum: u32, byte| TABLE[usize::from(sum as u8 ^ byte)] ^ sum >> 8)
}
