use serde::{Deserialize, Serialize};

/// One change that made a model's call valid.
///
/// A call records its first 256 repairs, or as many as have 64 KiB of paths.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Repair {
    kind: RepairKind,
    path: String,
}

impl Repair {
    pub(crate) fn new(kind: RepairKind, path: impl Into<String>) -> Self {
        Self { kind, path: path.into() }
    }

    /// What was changed.
    pub fn kind(&self) -> RepairKind {
        self.kind
    }

    /// Where, as a JSON Pointer; empty for the call as a whole.
    pub fn path(&self) -> &str {
        &self.path
    }
}

/// The kinds of [`Repair`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum RepairKind {
    /// The tool's name had a namespace before it, or the wrong case.
    ToolName,
    /// The agent's repair hook replaced the call.
    Hook,
    /// Blank text or `null` was read as `{}`.
    EmptyArguments,
    /// A Markdown fence around the text was removed.
    CodeFence,
    /// A comma before a closing bracket was removed.
    TrailingComma,
    /// A raw line break, tab or other control character in a string was kept as part of it.
    ControlCharacter,
    /// The same object came more than once, and was read once.
    RepeatedObject,
    /// A key came more than once with the same value, and was read once.
    RepeatedKey,
    /// A value arrived inside a string, such as `"5"` or `"[1]"`, and was decoded.
    Stringified,
    /// A whole number such as `5.0` became an integer.
    WholeNumber,
    /// `null` for an optional field that does not allow it was left out.
    NullOmitted,
    /// A string was replaced by the one allowed value that differs from it only in case.
    EnumCase,
}
