use std::fmt;
use std::time::{Duration, SystemTime};

use base64::prelude::{BASE64_URL_SAFE_NO_PAD as BASE64, Engine as _};
use hmac::{Hmac, KeyInit as _, Mac as _};
use sha2::Sha256;

use super::Snapshot;
use crate::message::{LoadError, LoadErrorKind};
use crate::tool::BuildError;

const FORMAT: &str = "v1";
const MIN_KEY_BYTES: usize = 32;
/// The length of an HMAC-SHA-256 in base64.
const TAG_LENGTH: usize = 43;

/// Signs snapshots that pass through a client, so that it cannot change or forge them.
///
/// It needs the feature `seal`.
///
/// A seal hides nothing: the client can read the whole run. Nor does it stop a replay, since a
/// sealed snapshot opens any number of times until it expires; claim its
/// [`id`](Snapshot::id) before resuming. Put the user's id in the run's metadata and compare it,
/// or one user can resume another's run.
///
/// ```
/// # use agent_core::run::{Sealer, Snapshot};
/// # fn example(snapshot: Snapshot, key: &[u8], old_key: &[u8]) -> anyhow::Result<()> {
/// let sealer = Sealer::new(key)?.also_accepting(old_key)?;
/// let sealed = sealer.seal(&snapshot, std::time::Duration::from_secs(3600));
/// let snapshot = sealer.unseal(&sealed)?;
/// # Ok(()) }
/// ```
#[derive(Clone)]
pub struct Sealer {
    current: Key,
    retired: Vec<Key>,
}

#[derive(Clone)]
struct Key {
    id: String,
    mac: Hmac<Sha256>,
}

impl Key {
    fn new(secret: &[u8]) -> Result<Self, BuildError> {
        let too_short = || {
            BuildError::new(format!("a sealing key must be at least {MIN_KEY_BYTES} random bytes"))
        };
        let mac = Hmac::new_from_slice(secret).ok().filter(|_| secret.len() >= MIN_KEY_BYTES);
        let key = Self { id: String::new(), mac: mac.ok_or_else(too_short)? };
        let id = BASE64.encode(&key.sign("key id", "").finalize().into_bytes()[..6]);
        Ok(Self { id, ..key })
    }

    /// `purpose` keeps what was sealed as one thing from opening as another.
    fn sign(&self, purpose: &str, text: &str) -> Hmac<Sha256> {
        self.mac.clone().chain_update(purpose).chain_update([0]).chain_update(text)
    }
}

impl Sealer {
    /// Seals with `key`.
    ///
    /// # Errors
    /// If the key is shorter than 32 bytes.
    pub fn new(key: impl AsRef<[u8]>) -> Result<Self, BuildError> {
        Ok(Self { current: Key::new(key.as_ref())?, retired: Vec::new() })
    }

    /// Also opens what was sealed with `key`. Keep an old key here until its seals have expired.
    ///
    /// # Errors
    /// If the key is shorter than 32 bytes.
    pub fn also_accepting(mut self, key: impl AsRef<[u8]>) -> Result<Self, BuildError> {
        self.retired.push(Key::new(key.as_ref())?);
        Ok(self)
    }

    /// The snapshot as text that is safe in a URL, a header or a form.
    pub fn seal(&self, snapshot: &Snapshot, valid_for: Duration) -> String {
        self.seal_text("snapshot", &snapshot.to_json(), valid_for)
    }

    /// Opens what [`seal`](Self::seal) made.
    ///
    /// # Errors
    /// If it is cut short, altered, expired, or sealed with a key that this sealer lacks.
    pub fn unseal(&self, sealed: &str) -> Result<Snapshot, LoadError> {
        Snapshot::from_json(&self.unseal_text("snapshot", sealed)?)
    }

    /// A key for `purpose` from each of the sealer's, the current one first.
    #[cfg(feature = "ui")]
    pub(crate) fn derive_keys(&self, purpose: &str) -> impl Iterator<Item = [u8; 32]> {
        let keys = [&self.current].into_iter().chain(&self.retired);
        keys.map(|key| key.sign(purpose, "").finalize().into_bytes().into())
    }

    fn seal_text(&self, what: &str, text: &str, valid_for: Duration) -> String {
        let expires = now().saturating_add(valid_for).as_secs();
        let signed = format!("{FORMAT}.{}.{expires}.{}", self.current.id, BASE64.encode(text));
        let tag = BASE64.encode(self.current.sign(what, &signed).finalize().into_bytes());
        format!("{signed}.{tag}")
    }

    fn unseal_text(&self, what: &str, sealed: &str) -> Result<String, LoadError> {
        let error = |kind, why: &str| LoadError::new(kind, format!("the sealed {what} {why}"));
        let altered = || error(LoadErrorKind::Altered, "was altered");
        let sealed = sealed.trim();
        let fields: Vec<_> = sealed.splitn(5, '.').collect();
        if fields[0] != FORMAT {
            return Err(match fields[0].strip_prefix('v').and_then(|it| it.parse::<u32>().ok()) {
                Some(2..) => error(LoadErrorKind::NewerVersion, "is from a later release"),
                _ => error(LoadErrorKind::Malformed, "is not in the sealed format"),
            });
        }
        let (key_id, expires, payload, tag) = match fields[..] {
            [_, key, expires, payload, tag] if tag.len() >= TAG_LENGTH => {
                (key, expires, payload, tag)
            }
            _ => return Err(error(LoadErrorKind::CutShort, "is cut short")),
        };
        let key = [&self.current].into_iter().chain(&self.retired).find(|key| key.id == key_id);
        let key = key.ok_or_else(|| error(LoadErrorKind::UnknownKey, "has an unknown key"))?;
        let signed = &sealed[..sealed.len() - tag.len() - 1];
        let tag = BASE64.decode(tag).map_err(|_| altered())?;
        key.sign(what, signed).verify_slice(&tag).map_err(|_| altered())?;
        if now().as_secs() >= expires.parse().map_err(|_| altered())? {
            return Err(error(LoadErrorKind::Expired, "has expired"));
        }
        BASE64.decode(payload).ok().and_then(|it| String::from_utf8(it).ok()).ok_or_else(altered)
    }
}

fn now() -> Duration {
    SystemTime::now().duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default()
}

impl fmt::Debug for Sealer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Sealer").finish_non_exhaustive()
    }
}
