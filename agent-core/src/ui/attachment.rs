//! Files from the browser, which knows their types only by their names, and often not at all.

use base64::prelude::{BASE64_STANDARD, Engine as _};
use percent_encoding::percent_decode_str;

use super::error::ChatError;
use super::parts::FilePart;
use crate::message::{BinaryContent, Content, MediaUrl};

pub(super) type AllowUrl = dyn Fn(&str) -> bool + Send + Sync;

const UNKNOWN: &str = "application/octet-stream";

pub(super) fn read(part: &FilePart, allow_url: &AllowUrl) -> Result<Content, ChatError> {
    let declared = part.media_type.as_deref().filter(|it| is_specific(it));
    let named = part.filename.as_deref().and_then(by_name);
    let Some(inline) = part.url.strip_prefix("data:") else {
        if !allow_url(&part.url) {
            return Err(ChatError::malformed(
                "a file must be a `data:` URL, or one that the server's `allow_file_urls` allows",
            ));
        }
        let path = part.url.split(['?', '#']).next().unwrap_or_default();
        let media_type = declared.or(named).or(by_name(path)).or(part.media_type.as_deref());
        return Ok(MediaUrl::new(&part.url, media_type.unwrap_or(UNKNOWN)).into());
    };
    let broken = || ChatError::malformed("a file's `data:` URL is broken");
    let (header, data) = inline.split_once(',').ok_or_else(broken)?;
    let (header, bytes) = match header.strip_suffix(";base64") {
        Some(header) => (header, BASE64_STANDARD.decode(data).map_err(|_| broken())?),
        None => (header, percent_decode_str(data).collect()),
    };
    let mut binary = identify(bytes, declared.or(Some(header).filter(|it| is_specific(it))), named);
    if let Some(name) = &part.filename {
        binary = binary.with_file_name(name);
    }
    Ok(binary.into())
}

fn identify(bytes: Vec<u8>, declared: Option<&str>, named: Option<&str>) -> BinaryContent {
    if let Some(media_type) = by_signature(&bytes) {
        return BinaryContent::new(bytes, media_type);
    }
    let is_media = |it: &str| ["image/", "audio/", "video/"].iter().any(|top| it.starts_with(top));
    let text = if declared.is_some_and(is_media) { None } else { as_text(&bytes) };
    let Some(text) = text else {
        // A name alone must not pass for a format whose signature is missing.
        return BinaryContent::new(bytes, declared.unwrap_or(UNKNOWN));
    };
    let mut candidates = declared.map(essence).into_iter().chain(named);
    BinaryContent::new(text, candidates.find(|it| is_textual(it)).unwrap_or("text/plain"))
}

fn essence(media_type: &str) -> &str {
    media_type.split(';').next().unwrap_or_default().trim()
}

fn is_specific(media_type: &str) -> bool {
    let essence = essence(media_type);
    let is_token = |it: &str| {
        !it.is_empty() && it.bytes().all(|it| it.is_ascii_alphanumeric() || b"+-._".contains(&it))
    };
    essence != UNKNOWN && essence.split_once('/').is_some_and(|it| is_token(it.0) && is_token(it.1))
}

fn is_textual(media_type: &str) -> bool {
    let endings = ["/json", "+json", "/xml", "+xml", "/yaml", "/toml"];
    media_type.starts_with("text/") || endings.iter().any(|it| media_type.ends_with(it))
}

/// Only the formats that some model reads.
fn by_signature(bytes: &[u8]) -> Option<&'static str> {
    let has = |at: usize, mark: &[u8]| bytes.get(at..).is_some_and(|it| it.starts_with(mark));
    Some(match bytes {
        [0x89, b'P', b'N', b'G', ..] => "image/png",
        [0xFF, 0xD8, 0xFF, ..] => "image/jpeg",
        [b'G', b'I', b'F', b'8', b'7' | b'9', b'a', ..] => "image/gif",
        [b'%', b'P', b'D', b'F', b'-', ..] => "application/pdf",
        [b'I', b'D', b'3', 2..=4, ..] | [0xFF, 0xFB | 0xF3 | 0xF2, ..] => "audio/mpeg",
        [b'f', b'L', b'a', b'C', 0 | 0x80, ..] => "audio/flac",
        _ if has(0, b"RIFF") && has(8, b"WEBP") => "image/webp",
        _ if has(0, b"RIFF") && has(8, b"WAVE") => "audio/wav",
        _ if has(4, b"ftypheic") => "image/heic",
        _ if has(4, b"ftypisom") || has(4, b"ftypmp42") => "video/mp4",
        _ => return None,
    })
}

fn by_name(name: &str) -> Option<&'static str> {
    Some(match &*name.rsplit_once('.')?.1.to_ascii_lowercase() {
        "png" => "image/png",
        "jpg" | "jpeg" => "image/jpeg",
        "gif" => "image/gif",
        "webp" => "image/webp",
        "pdf" => "application/pdf",
        "csv" => "text/csv",
        "md" => "text/markdown",
        "htm" | "html" => "text/html",
        "txt" => "text/plain",
        "json" => "application/json",
        "xml" => "application/xml",
        _ => return None,
    })
}

/// What Windows-1252 has from 0x80 to 0x9F. The rest of it is Latin-1.
const WINDOWS_1252: &str = "€\u{81}‚ƒ„…†‡ˆ‰Š‹Œ\u{8d}Ž\u{8f}\u{90}‘’“”•–—˜™š›œ\u{9d}žŸ";

/// In UTF-8, if the bytes are text. With nothing to go by, browsers too assume Windows-1252.
fn as_text(bytes: &[u8]) -> Option<String> {
    let utf16 = |rest: &[u8], unit: fn([u8; 2]) -> u16| {
        String::from_utf16_lossy(&Vec::from_iter(rest.as_chunks().0.iter().copied().map(unit)))
    };
    let windows = |&byte: &u8| match byte {
        0x80..=0x9F => WINDOWS_1252.chars().nth(usize::from(byte - 0x80)).unwrap_or_default(),
        _ => char::from(byte),
    };
    let text = match (bytes, str::from_utf8(bytes)) {
        ([0xFF, 0xFE, rest @ ..], _) => utf16(rest, u16::from_le_bytes),
        ([0xFE, 0xFF, rest @ ..], _) => utf16(rest, u16::from_be_bytes),
        (_, Ok(text)) => text.trim_start_matches('\u{feff}').to_owned(),
        (_, Err(_)) => bytes.iter().map(windows).collect(),
    };
    let is_binary = |it: char| it.is_control() && !it.is_whitespace() && it != '\x1b';
    (!text.contains(is_binary)).then_some(text)
}
