/// What a tool says about its effects; `None` where it says nothing.
///
/// Hints are for approval rules and MCP clients to read. They change nothing by themselves, since
/// they may come from a server that is not trusted.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Hints {
    read_only: Option<bool>,
    destructive: Option<bool>,
    idempotent: Option<bool>,
}

impl Hints {
    /// No hints.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets [`read_only`](Self::read_only).
    #[must_use]
    pub fn with_read_only(self, value: impl Into<Option<bool>>) -> Self {
        Self { read_only: value.into(), ..self }
    }

    /// Sets [`destructive`](Self::destructive).
    #[must_use]
    pub fn with_destructive(self, value: impl Into<Option<bool>>) -> Self {
        Self { destructive: value.into(), ..self }
    }

    /// Sets [`idempotent`](Self::idempotent).
    #[must_use]
    pub fn with_idempotent(self, value: impl Into<Option<bool>>) -> Self {
        Self { idempotent: value.into(), ..self }
    }

    /// Whether the tool changes nothing.
    pub fn read_only(&self) -> Option<bool> {
        self.read_only
    }

    /// Whether the tool may delete or overwrite.
    pub fn destructive(&self) -> Option<bool> {
        self.destructive
    }

    /// Whether repeating a call has no further effect.
    pub fn idempotent(&self) -> Option<bool> {
        self.idempotent
    }
}
