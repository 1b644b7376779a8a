//! Replacing exact text, and no other byte.

use super::line_ends::LineEnds;
use crate::files::{EditFileArgs, Refusal};

/// The raw text after the edit, and the number of places that it changed.
pub(in crate::files) fn replace(
    raw: &str,
    edit: &EditFileArgs,
    max_bytes: u64,
) -> Result<(String, usize), Refusal> {
    let ends = LineEnds::of(raw);
    let [shown, old, new] = [raw, &edit.old_text, &edit.new_text].map(|text| ends.shown(text));
    let starts = find(&shown, &old, edit.replace_all)?;
    if old == new {
        return Err(Refusal::new("`old_text` and `new_text` are the same."));
    }
    // In no encoding does a character take less than a third of what it does here.
    if (starts.len() as u64).saturating_mul(new.len() as u64) / 3 > max_bytes {
        let why = format!("The file would be too large: `max_file_bytes` is {max_bytes}.");
        return Err(Refusal::new(why));
    }
    // Where `shown` has a `\n` that stands for two bytes.
    let pairs = raw.match_indices("\r\n").enumerate().map(|(earlier, (at, _))| at - earlier);
    let pairs = Vec::from_iter(pairs);
    let in_raw = |at: usize| at + pairs.partition_point(|pair| *pair < at);

    let (mut edited, mut copied) = (String::with_capacity(raw.len()), 0);
    for start in &starts {
        let (from, to) = (in_raw(*start), in_raw(start + old.len()));
        edited.push_str(&raw[copied..from]);
        edited.push_str(&ends.restore(&raw[from..to], &new));
        copied = to;
    }
    edited.push_str(&raw[copied..]);
    Ok((edited, starts.len()))
}

fn find(text: &str, wanted: &str, all: bool) -> Result<Vec<usize>, Refusal> {
    if wanted.is_empty() {
        return Err(Refusal::new("`old_text` is empty. Give the text that is to be replaced."));
    }
    let starts = Vec::from_iter(text.match_indices(wanted).map(|(at, _)| at));
    let Some(&first) = starts.first() else {
        return Err(Refusal::new(
            "`old_text` is not in the file. Copy it exactly, with its spaces and tabs and without \
             the line numbers.",
        ));
    };
    // Searching from the end also finds a second place that overlaps the first.
    let last = text.rfind(wanted).unwrap_or(first);
    if !all && last != first {
        let line = |at: usize| text[..at].matches('\n').count() + 1;
        return Err(Refusal::new(format!(
            "`old_text` is in the file more than once, first on line {} and last on line {}. Give \
             more of the text around it, or set `replace_all`.",
            line(first),
            line(last),
        )));
    }
    Ok(starts)
}
