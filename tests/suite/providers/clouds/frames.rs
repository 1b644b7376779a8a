//! Writes AWS's event stream.

use serde_json::Value;

use crate::providers::server::Answer;

pub fn crc32(bytes: &[u8]) -> [u8; 4] {
    let mut sum = u32::MAX;
    for byte in bytes {
        sum ^= u32::from(*byte);
        for _ in 0..8 {
            sum = sum >> 1 ^ ((sum & 1) * 0xedb8_8320);
        }
    }
    (!sum).to_be_bytes()
}

pub fn prelude(total: usize, headers: usize) -> Vec<u8> {
    let lengths =
        [total, headers].map(|length| u32::try_from(length).unwrap().to_be_bytes()).concat();
    [&lengths[..], &crc32(&lengths)].concat()
}

pub fn text_header(name: &str, value: &str) -> Vec<u8> {
    let length = u16::try_from(value.len()).unwrap().to_be_bytes();
    [&[u8::try_from(name.len()).unwrap()], name.as_bytes(), &[7], &length, value.as_bytes()]
        .concat()
}

pub fn frame(headers: &[Vec<u8>], payload: &str) -> Vec<u8> {
    let headers = headers.concat();
    let prelude = prelude(16 + headers.len() + payload.len(), headers.len());
    let covered = [&prelude, &headers, payload.as_bytes()].concat();
    [&covered[..], &crc32(&covered)].concat()
}

pub fn event(name: &str, payload: Value) -> Vec<u8> {
    let headers = [text_header(":event-type", name), text_header(":message-type", "event")];
    frame(&headers, &payload.to_string())
}

pub fn framed(frames: &[Vec<u8>]) -> Answer {
    Answer { chunks: vec![frames.concat()], ..Answer::new(200, "") }
}
