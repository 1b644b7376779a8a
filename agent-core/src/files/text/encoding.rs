//! Between a file's bytes and its characters.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

use super::line_ends::LineEnds;
use crate::files::Refusal;
use crate::files::root::Place;

const MARK: char = '\u{feff}';

pub(in crate::files) struct Text {
    /// With the file's own line ends, and without its byte order mark.
    raw: String,
    encoding: &'static Encoding,
    has_mark: bool,
}

impl Text {
    /// The text of a new file.
    pub(in crate::files) fn new(text: &str) -> Self {
        Self { raw: text.into(), encoding: UTF_8, has_mark: false }
    }

    pub(in crate::files) fn decode(
        place: &Place,
        bytes: &[u8],
        legacy: &'static Encoding,
    ) -> Result<Self, Refusal> {
        let (encoding, mark) =
            Encoding::for_bom(bytes).unwrap_or_else(|| (guess(bytes, legacy), 0));
        let (raw, _) = encoding.decode_without_bom_handling(&bytes[mark..]);
        // Any bytes decode in a guessed encoding, so there it takes less to doubt that they are text.
        let is_guess = mark == 0 && encoding != UTF_8;
        let is_odd = |c: char| c.is_ascii_control() && !matches!(c, '\t'..='\r' | '\x1a' | '\x1b');
        if raw.contains('\0') || (is_guess && raw.contains(is_odd)) {
            return Err(Refusal::new(format!(
                "`{place}` is a binary file of {} bytes. These tools handle only text.",
                bytes.len()
            )));
        }
        Ok(Self { raw: raw.into_owned(), encoding, has_mark: mark > 0 })
    }

    pub(in crate::files) fn encode(&self, place: &Place) -> Result<Vec<u8>, Refusal> {
        if self.raw.contains('\0') {
            return Err(Refusal::new("The text holds a NUL character, which no text file may."));
        }
        let text = if self.has_mark { &format!("{MARK}{}", self.raw) } else { &self.raw };
        // encoding_rs does not write UTF-16.
        if self.encoding == UTF_16LE {
            return Ok(text.encode_utf16().flat_map(u16::to_le_bytes).collect());
        }
        if self.encoding == UTF_16BE {
            return Ok(text.encode_utf16().flat_map(u16::to_be_bytes).collect());
        }
        // Some encoders put in another character without saying so: Shift JIS writes `¥` as `\`.
        let exactly = |text: &str| {
            let (bytes, _, _) = self.encoding.encode(text);
            let reads_back = self.encoding.decode_without_bom_handling(&bytes).0 == text;
            reads_back.then(|| bytes.into_owned())
        };
        if let Some(bytes) = exactly(text) {
            return Ok(bytes);
        }
        let is_lacking = |c: &char| exactly(c.encode_utf8(&mut [0; 4])).is_none();
        Err(Refusal::new(format!(
            "`{place}` is in {}, which has no `{}`. Write it without that character.",
            self.encoding.name(),
            text.chars().find(is_lacking).unwrap_or(char::REPLACEMENT_CHARACTER),
        )))
    }

    /// Another text in the same encoding.
    pub(in crate::files) fn with(&self, raw: String) -> Self {
        Self { raw, ..*self }
    }

    pub(in crate::files) fn raw(&self) -> &str {
        &self.raw
    }

    /// As the model and a reviewer see it: each line ends with `\n`.
    pub(in crate::files) fn shown(&self) -> String {
        LineEnds::of(&self.raw).shown(&self.raw)
    }

    pub(in crate::files) fn encoding_name(&self) -> &'static str {
        self.encoding.name()
    }

    /// Whether the file is in no form of Unicode, so that its encoding is only assumed.
    pub(in crate::files) fn is_legacy(&self) -> bool {
        ![UTF_8, UTF_16LE, UTF_16BE].contains(&self.encoding)
    }
}

/// The encoding of a file without a byte order mark. UTF-16 shows by the zero byte in most of its
/// characters, if they are Latin.
fn guess(bytes: &[u8], legacy: &'static Encoding) -> &'static Encoding {
    for (encoding, high) in [(UTF_16LE, 1), (UTF_16BE, 0)] {
        let latin = bytes.chunks_exact(2).filter(|unit| unit[high] == 0).count();
        if bytes.len().is_multiple_of(2) && latin > bytes.len() / 4 {
            return encoding;
        }
    }
    if str::from_utf8(bytes).is_ok() { UTF_8 } else { legacy }
}
