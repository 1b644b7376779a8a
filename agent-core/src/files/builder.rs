use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use cap_std::fs::Dir;
use encoding_rs::{Encoding, WINDOWS_1252};

use super::Files;
use super::patterns::Patterns;
use super::root::Root;

/// The settings of [`Files`].
///
/// Patterns are globs as in `.gitignore`, without `!`: `*.pem` matches at any depth, `/target` and
/// `docs/*.md` from the root, and a folder stands for all that is in it. Case is ignored.
#[derive(Debug, Clone)]
#[must_use]
pub struct FilesBuilder {
    root: PathBuf,
    hidden: Vec<String>,
    read_only: Vec<String>,
    max_file_bytes: u64,
    legacy_encoding: Option<String>,
    asks: bool,
}

impl FilesBuilder {
    pub(super) fn new(root: &Path) -> Self {
        Self {
            root: root.into(),
            hidden: Vec::new(),
            read_only: Vec::new(),
            max_file_bytes: 8 << 20,
            legacy_encoding: None,
            asks: true,
        }
    }

    /// Keeps what matches `pattern` from being listed, searched, read or written.
    pub fn hidden(mut self, pattern: impl Into<String>) -> Self {
        self.hidden.push(pattern.into());
        self
    }

    /// Keeps what matches `pattern` from being changed or created.
    pub fn read_only(mut self, pattern: impl Into<String>) -> Self {
        self.read_only.push(pattern.into());
        self
    }

    /// Limits the size of a file that is read, searched or written. The default is 8 MiB.
    pub fn max_file_bytes(self, limit: u64) -> Self {
        Self { max_file_bytes: limit, ..self }
    }

    /// Sets the encoding of text that is neither UTF-8 nor UTF-16, by a label of the WHATWG Encoding
    /// Standard such as `shift_jis`. The default is `windows-1252`.
    pub fn legacy_encoding(self, label: impl Into<String>) -> Self {
        Self { legacy_encoding: Some(label.into()), ..self }
    }

    /// Writes without asking. Rules that are added to the tools or the agent still hold.
    pub fn without_approval(self) -> Self {
        Self { asks: false, ..self }
    }

    /// Opens the root.
    ///
    /// # Errors
    /// If it is no folder, or a pattern or the encoding is not understood.
    pub fn build(self) -> Result<Files, FilesError> {
        let unopened = |error| {
            FilesError(format!("{} cannot be opened as a folder: {error}", self.root.display()))
        };
        let real = self.root.canonicalize().map_err(unopened)?;
        let legacy = match &self.legacy_encoding {
            None => WINDOWS_1252,
            Some(label) => Encoding::for_label(label.as_bytes())
                .filter(|encoding| encoding.is_ascii_compatible())
                .ok_or_else(|| {
                    FilesError(format!("`{label}` is no legacy encoding, such as `windows-1251`"))
                })?,
        };
        let root = Root {
            dir: Dir::open_ambient_dir(&real, cap_std::ambient_authority()).map_err(unopened)?,
            given: std::path::absolute(&self.root).map_err(unopened)?,
            real,
            hidden: Patterns::new(&self.hidden).map_err(FilesError)?,
            read_only: Patterns::new(&self.read_only).map_err(FilesError)?,
            max_file_bytes: self.max_file_bytes,
            legacy,
        };
        Ok(Files { root: Arc::new(root), asks: self.asks })
    }
}

/// Why [`Files`] could not be built.
#[derive(Debug, Clone)]
pub struct FilesError(String);

impl fmt::Display for FilesError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for FilesError {}
