//! Globs that match a path however it is spelled.

use std::fmt;

use globset::{GlobBuilder, GlobSet, GlobSetBuilder};
use unicode_normalization::UnicodeNormalization as _;

pub(super) struct Patterns {
    written: Vec<String>,
    globs: GlobSet,
}

impl Patterns {
    pub(super) fn new(patterns: &[String]) -> Result<Self, String> {
        let mut globs = GlobSetBuilder::new();
        for pattern in patterns {
            let wrong = |why: &dyn fmt::Display| format!("the pattern `{pattern}` is wrong: {why}");
            let glob = as_glob(pattern).map_err(|why| wrong(&why))?;
            for glob in [format!("{glob}/**"), glob] {
                let glob = GlobBuilder::new(&glob).literal_separator(true).build();
                globs.add(glob.map_err(|error| wrong(error.kind()))?);
            }
        }
        let globs =
            globs.build().map_err(|error| format!("a pattern is wrong: {}", error.kind()))?;
        Ok(Self { written: patterns.into(), globs })
    }

    /// Whether the path of these names matches, or a folder that it is in.
    pub(super) fn matches<'a>(&self, names: impl IntoIterator<Item = &'a String>) -> bool {
        if self.globs.is_empty() {
            return false;
        }
        let names = Vec::from_iter(names.into_iter().map(|name| fold(name)));
        !names.is_empty() && self.globs.is_match(names.join("/"))
    }
}

impl fmt::Debug for Patterns {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.written.fmt(f)
    }
}

/// A pattern that could never match is refused, since it would protect nothing in silence.
fn as_glob(pattern: &str) -> Result<String, &'static str> {
    if pattern.starts_with('!') {
        return Err("there are no exceptions with `!`");
    }
    if pattern.contains('\\') {
        return Err("separate folders with `/`, and write a special character as in `[*]`");
    }
    let names = Vec::from_iter(pattern.split('/').filter(|name| !matches!(*name, "" | ".")));
    if names.is_empty() || names.contains(&"..") {
        return Err("it names nothing beneath the root");
    }
    let glob = Vec::from_iter(names.into_iter().map(fold)).join("/");
    let is_anchored = pattern.trim_end_matches('/').contains('/');
    Ok(if is_anchored { glob } else { format!("**/{glob}") })
}

/// One spelling for all that some file system takes for the same name. This is done on every
/// system, since a folder on Linux may be a mount of any other's.
fn fold(name: &str) -> String {
    // HFS+ skips these.
    let counts = |c: &char| !matches!(c, '\u{200c}'..='\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{206a}'..='\u{206f}' | '\u{feff}');
    let lower = name.chars().filter(counts).nfd().flat_map(char::to_lowercase);
    let folded: String =
        lower.flat_map(char::to_uppercase).flat_map(char::to_lowercase).nfc().collect();
    // Windows drops these.
    match folded.trim_end_matches(['.', ' ']) {
        "" => folded,
        trimmed => trimmed.into(),
    }
}
