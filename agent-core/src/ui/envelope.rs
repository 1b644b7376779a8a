//! Text that the browser keeps for the server, and can neither read nor change.

use std::sync::Arc;

use base64::prelude::{BASE64_URL_SAFE_NO_PAD as BASE64, Engine as _};
use chacha20poly1305::aead::{Aead as _, Generate as _, Payload};
use chacha20poly1305::{Key, KeyInit as _, XChaCha20Poly1305, XNonce};
use serde_json::json;

use crate::run::Sealer;

const FORMAT: &str = "v1.";
const NONCE_BYTES: usize = 24;

/// The key that closes envelopes, followed by those that only open them.
#[derive(Clone)]
pub(super) struct Keys(Arc<[XChaCha20Poly1305]>);

impl Keys {
    pub(super) fn random() -> Self {
        Self(Arc::new([XChaCha20Poly1305::new(&Key::generate())]))
    }

    pub(super) fn of(sealer: &Sealer) -> Self {
        let keys = sealer.derive_keys("chat envelope");
        Self(keys.map(|key| XChaCha20Poly1305::new(&key.into())).collect())
    }
}

/// Closes and opens the envelopes of one user's conversation, and no others.
#[derive(Clone)]
pub(super) struct Envelopes {
    pub(super) keys: Keys,
    pub(super) user: String,
    pub(super) conversation: String,
}

impl Envelopes {
    /// What an envelope is bound to. As JSON, no two different ones read the same.
    pub(super) fn address(&self, subject: &str) -> Vec<u8> {
        json!([FORMAT, self.user, self.conversation, subject]).to_string().into()
    }

    pub(super) fn close(&self, subject: &str, text: &str) -> String {
        let nonce = XNonce::generate();
        let payload = Payload { msg: text.as_bytes(), aad: &self.address(subject) };
        let closed = self.keys.0[0].encrypt(&nonce, payload).expect("the text is under 256 GiB");
        format!("{FORMAT}{}", BASE64.encode([&nonce[..], &closed].concat()))
    }

    pub(super) fn open(&self, subject: &str, envelope: &str) -> Option<String> {
        let bytes = BASE64.decode(envelope.strip_prefix(FORMAT)?).ok()?;
        let (nonce, msg) = bytes.split_first_chunk::<NONCE_BYTES>()?;
        let (nonce, aad) = (XNonce::from(*nonce), &self.address(subject));
        let opened =
            self.keys.0.iter().find_map(|key| key.decrypt(&nonce, Payload { msg, aad }).ok());
        String::from_utf8(opened?).ok()
    }
}
