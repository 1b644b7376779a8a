//! What stored histories and snapshots have in common: a version, and the errors of opening one.

use std::fmt;

use serde::de::{DeserializeOwned, Error as _};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// The `version` field of a stored format. It writes `N`, and reads nothing else.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct Version<const N: u64>;

impl<const N: u64> Serialize for Version<N> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_u64(N)
    }
}

impl<'de, const N: u64> Deserialize<'de> for Version<N> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match u64::deserialize(deserializer)? {
            found if found == N => Ok(Self),
            found => Err(D::Error::custom(format_args!(
                "it has format version {found}, and this release reads version {N}"
            ))),
        }
    }
}

/// Opens `text` as a stored `what`, of which this release reads up to the version `newest()`.
pub(crate) fn load<T: DeserializeOwned>(
    what: &str,
    newest: impl Fn() -> u64,
    text: &str,
) -> Result<T, LoadError> {
    #[derive(Deserialize)]
    struct Header {
        version: u64,
    }

    let text = text.trim_start_matches('\u{feff}');
    serde_json::from_str(text).map_err(|error| match serde_json::from_str(text) {
        Ok(Header { version }) if version > newest() => LoadError::new(
            LoadErrorKind::NewerVersion,
            format!(
                "the {what} has format version {version}, as a later release wrote it; \
                 upgrade agent-core to open it"
            ),
        ),
        _ if error.is_eof() => {
            LoadError::new(LoadErrorKind::CutShort, format!("the {what} is cut short: {error}"))
        }
        _ => LoadError::new(LoadErrorKind::Malformed, format!("the {what} is malformed: {error}")),
    })
}

/// Why a stored history or snapshot did not open.
#[derive(Debug, Clone)]
pub struct LoadError {
    kind: LoadErrorKind,
    message: String,
}

/// The cause of a [`LoadError`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum LoadErrorKind {
    /// The text ends early.
    CutShort,
    /// The text is not in the format, or contradicts itself.
    Malformed,
    /// A later release wrote it.
    NewerVersion,
    /// Its seal does not match its content.
    Altered,
    /// Its seal has expired.
    Expired,
    /// It was sealed with a key that is not among the given ones.
    UnknownKey,
}

impl LoadError {
    pub(crate) fn new(kind: LoadErrorKind, message: impl Into<String>) -> Self {
        Self { kind, message: message.into() }
    }

    /// The cause.
    pub fn kind(&self) -> LoadErrorKind {
        self.kind
    }
}

impl fmt::Display for LoadError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for LoadError {}
