//! Bedrock's binary frames, with the checks of the other providers.
//!
//! Changed bytes would never pass a checksum, so each line of the input describes a piece of the
//! stream, and is given right ones. An input that starts with `{` or a digit is sent as it is.
//!
//! | Line | Becomes |
//! | --- | --- |
//! | `NAME PAYLOAD` | An event |
//! | `!NAME PAYLOAD` | An exception |
//! | `#HEADERS PAYLOAD` | A frame with any bytes as its headers |
//! | `%LENGTHS` | A prelude with any lengths |
//! | `=BYTES` | Those bytes |

use crate::server::BEDROCK;

pub fn run(input: &[u8]) {
    if matches!(input.first(), Some(b'{' | b'0'..=b'9')) {
        return super::providers::run(BEDROCK, input);
    }
    let body = Vec::from_iter(input.split(|byte| *byte == b'\n').flat_map(piece));
    super::providers::run(BEDROCK, &body);
}

fn piece(line: &[u8]) -> Vec<u8> {
    let space = line.iter().position(|byte| *byte == b' ');
    let (head, payload) = line.split_at(space.unwrap_or(line.len()));
    let headers = match head {
        [] => return Vec::new(),
        [b'=', ..] => return line[1..].to_vec(),
        [b'%', ..] => return with_checksum(line[1..].iter().copied().take(8).collect()),
        [b'#', headers @ ..] => headers.to_vec(),
        [b'!', name @ ..] => {
            [text(":message-type", b"exception"), text(":exception-type", name)].concat()
        }
        name => [text(":message-type", b"event"), text(":event-type", name)].concat(),
    };
    let lengths = [16 + headers.len() + payload.len(), headers.len()];
    let prelude = with_checksum(lengths.map(|length| (length as u32).to_be_bytes()).concat());
    with_checksum([&prelude, &headers, payload].concat())
}

fn text(name: &str, value: &[u8]) -> Vec<u8> {
    [&[name.len() as u8], name.as_bytes(), &[7], &(value.len() as u16).to_be_bytes(), value]
        .concat()
}

fn with_checksum(mut bytes: Vec<u8>) -> Vec<u8> {
    bytes.extend(crc32fast::hash(&bytes).to_be_bytes());
    bytes
}
