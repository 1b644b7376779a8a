//! What the first bytes of an image say of it.

pub(super) fn is_image(media_type: &str) -> bool {
    media_type.get(..6).is_some_and(|start| start.eq_ignore_ascii_case("image/"))
}

/// The type that the bytes have, where the `declared` one is an image's or says nothing.
pub(crate) fn true_type<'a>(declared: &'a str, bytes: &[u8]) -> &'a str {
    if !(is_image(declared) || matches!(declared, "" | "application/octet-stream")) {
        return declared;
    }
    let has = |at: usize, mark: &[u8]| bytes.get(at..).is_some_and(|rest| rest.starts_with(mark));
    match bytes {
        [0x89, b'P', b'N', b'G', ..] => "image/png",
        [0xff, 0xd8, 0xff, ..] => "image/jpeg",
        _ if has(0, b"GIF87a") || has(0, b"GIF89a") => "image/gif",
        _ if has(0, b"RIFF") && has(8, b"WEBP") => "image/webp",
        _ if has(0, b"BM") && has(6, &[0; 4]) => "image/bmp",
        _ if has(0, b"II*\0") || has(0, b"MM\0*") => "image/tiff",
        _ if has(4, b"ftypavif") => "image/avif",
        _ if has(4, b"ftypheic") => "image/heic",
        _ if has(0, b"%PDF-") => "application/pdf",
        _ => declared,
    }
}

/// The greater of the width and the height, if the header can be read.
pub(super) fn longest_side(bytes: &[u8]) -> Option<u32> {
    let (width, height) = match true_type("", bytes) {
        "image/png" if bytes.get(12..16)? == b"IHDR" => (big(bytes, 16, 4)?, big(bytes, 20, 4)?),
        "image/gif" => (little(bytes, 6, 2)?, little(bytes, 8, 2)?),
        "image/jpeg" => jpeg(bytes)?,
        "image/webp" => webp(bytes)?,
        _ => return None,
    };
    Some(width.max(height))
}

fn jpeg(bytes: &[u8]) -> Option<(u32, u32)> {
    let mut at = 2;
    loop {
        at += match *bytes.get(at..at + 2)? {
            [0xff, 0xff] => 1,
            // The start of a frame. The three gaps in the range are tables.
            [0xff, marker @ 0xc0..=0xcf] if !matches!(marker, 0xc4 | 0xc8 | 0xcc) => {
                return Some((big(bytes, at + 7, 2)?, big(bytes, at + 5, 2)?));
            }
            [0xff, _] => 2 + big(bytes, at + 2, 2)? as usize,
            _ => return None,
        };
    }
}

fn webp(bytes: &[u8]) -> Option<(u32, u32)> {
    const FOURTEEN_BITS: u32 = 0x3fff;
    Some(match bytes.get(12..16)? {
        b"VP8X" => (little(bytes, 24, 3)? + 1, little(bytes, 27, 3)? + 1),
        b"VP8 " => (little(bytes, 26, 2)? & FOURTEEN_BITS, little(bytes, 28, 2)? & FOURTEEN_BITS),
        b"VP8L" => {
            let both = little(bytes, 21, 4)?;
            ((both & FOURTEEN_BITS) + 1, (both >> 14 & FOURTEEN_BITS) + 1)
        }
        _ => return None,
    })
}

fn big(bytes: &[u8], at: usize, length: usize) -> Option<u32> {
    Some(bytes.get(at..at + length)?.iter().fold(0, |sum, byte| sum << 8 | u32::from(*byte)))
}

fn little(bytes: &[u8], at: usize, length: usize) -> Option<u32> {
    Some(bytes.get(at..at + length)?.iter().rfold(0, |sum, byte| sum << 8 | u32::from(*byte)))
}
