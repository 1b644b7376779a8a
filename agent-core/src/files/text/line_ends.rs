//! The model reads and writes `\n`. A file keeps the line ends that it has, even mixed ones.

use crate::files::diff;

#[derive(Clone, Copy)]
pub(super) struct LineEnds {
    /// The commonest in the file.
    usual: &'static str,
}

impl LineEnds {
    /// A lone `\r` ends lines only in a file that has no `\n`.
    pub(super) fn of(raw: &str) -> Self {
        let (feeds, pairs) = (raw.matches('\n').count(), raw.matches("\r\n").count());
        let usual = if feeds == 0 && raw.contains('\r') {
            "\r"
        } else if pairs > feeds - pairs {
            "\r\n"
        } else {
            "\n"
        };
        Self { usual }
    }

    pub(super) fn shown(self, raw: &str) -> String {
        let shown = raw.replace("\r\n", "\n");
        if self.usual == "\r" { shown.replace('\r', "\n") } else { shown }
    }

    /// The raw form of `new`, which takes the place of `old`. A line that stays keeps its end, a
    /// changed one gets that of the line it replaces, and an added one the usual.
    pub(super) fn restore(self, old: &str, new: &str) -> String {
        let pairs = old.matches("\r\n").count();
        let usual_ones = if self.usual == "\r\n" { old.matches('\n').count() } else { 0 };
        if pairs == usual_ones {
            return new.replace('\n', self.usual);
        }
        // The diff splits at a lone `\r` too, so such a piece has no end to restore.
        let mut ends = old.match_indices('\n').map(|(at, _)| old[..at].ends_with('\r'));
        let shown = self.shown(old);
        let diff = diff::by_lines(&shown, new);
        let mut raw = String::with_capacity(new.len());
        for operation in diff.ops() {
            let (_, old_lines, new_lines) = operation.as_tag_tuple();
            let ended =
                old_lines.filter_map(|at| diff.old_slice(at)).filter(|it| it.ends_with('\n'));
            let mut replaced = Vec::from_iter(ends.by_ref().take(ended.count())).into_iter();
            for line in new_lines.filter_map(|at| diff.new_slice(at)) {
                let Some(line) = line.strip_suffix('\n') else {
                    raw.push_str(line);
                    continue;
                };
                raw.push_str(line);
                raw.push_str(match replaced.next() {
                    Some(true) => "\r\n",
                    Some(false) => "\n",
                    None => self.usual,
                });
            }
        }
        raw
    }
}

/// The raw text of a file that was `old`, and is to hold `content`.
pub(in crate::files) fn rewrite(old: &str, content: &str) -> String {
    let content = content.strip_prefix('\u{feff}').unwrap_or(content);
    let ends = LineEnds::of(old);
    if ends.shown(old) == content {
        return old.into();
    }
    if !old.contains(['\n', '\r']) {
        return content.into();
    }
    ends.restore(old, &ends.shown(content))
}
