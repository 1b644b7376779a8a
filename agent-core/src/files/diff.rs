//! Comparing texts by lines.

use std::time::Duration;

use similar::TextDiff;

use super::root::Place;
use super::seen::version;

/// Past this many lines between the first change and the last, the shortest diff takes too long.
const MAX_COMPARED_LINES: usize = 10_000;

/// The same texts always give the same diff, as an approval is bound to it. So the effort is
/// limited by their size, and not by a clock.
pub(super) fn by_lines<'a>(old: &'a str, new: &'a str) -> TextDiff<'a, 'a, str> {
    let [before, after] = [old, new].map(|text| Vec::from_iter(text.split_inclusive(['\n', '\r'])));
    let start = before.iter().zip(&after).take_while(|(a, b)| a == b).count();
    let ends = before[start..].iter().rev().zip(after[start..].iter().rev());
    let end = ends.take_while(|(a, b)| a == b).count();
    let mut config = TextDiff::configure();
    if before.len() + after.len() - 2 * (start + end) > MAX_COMPARED_LINES {
        config.timeout(Duration::ZERO);
    }
    config.diff_lines(old, new)
}

/// `old` is the file's bytes and its text, if it exists. The header names that version, so that a
/// change anywhere in the file makes another diff.
pub(super) fn unified(place: &Place, old: Option<(&[u8], &str)>, new: &str) -> String {
    let (from, old) = match old {
        Some((bytes, text)) => (format!("a/{place}\t{}", version(bytes)), text),
        None => ("/dev/null".into(), ""),
    };
    format!("--- {from}\n+++ b/{place}\n{}", by_lines(old, new).unified_diff())
}

pub(super) fn is_diff(reason: &str) -> bool {
    reason.starts_with("--- a/") || reason.starts_with("--- /dev/null\n")
}
