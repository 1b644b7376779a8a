//! The little that a process remembers for browsers that missed it. Any of it may be forgotten, so
//! it only ever turns "unknown" into something better.

use std::collections::{BTreeMap, HashMap};
use std::sync::{Arc, Mutex};

use sha2::{Digest as _, Sha256};
use tokio::sync::Notify;

use super::envelope::Envelopes;
use crate::tool::lock;

/// Beyond this the oldest entries go. The newest stays, whatever its size.
const MAX_BYTES: usize = 64 << 20;
/// What it costs to keep an entry, beside its text.
const OVERHEAD: usize = 200;

type Key = [u8; 32];

/// That of all conversations.
#[derive(Default)]
pub(super) struct Memories {
    entries: Mutex<Entries>,
    changed: Notify,
}

#[derive(Default)]
struct Entries {
    by_key: HashMap<Key, (u64, Arc<str>)>,
    by_age: BTreeMap<u64, Key>,
    written: u64,
    bytes: usize,
}

impl Entries {
    fn remove(&mut self, key: &Key) {
        if let Some((age, text)) = self.by_key.remove(key) {
            self.by_age.remove(&age);
            self.bytes -= text.len() + OVERHEAD;
        }
    }
}

/// That of one user's conversation.
#[derive(Clone)]
pub(super) struct Memory {
    pub(super) all: Arc<Memories>,
    pub(super) envelopes: Envelopes,
}

impl Memory {
    fn key(&self, subject: &str) -> Key {
        Sha256::digest(self.envelopes.address(subject)).into()
    }

    pub(super) fn get(&self, subject: &str) -> Option<Arc<str>> {
        let key = self.key(subject);
        lock(&self.all.entries).by_key.get(&key).map(|(_, text)| text.clone())
    }

    pub(super) fn set(&self, subject: &str, text: &str) {
        let (key, text) = (self.key(subject), Arc::<str>::from(text));
        let mut entries = lock(&self.all.entries);
        entries.remove(&key);
        entries.bytes += text.len() + OVERHEAD;
        while entries.bytes > MAX_BYTES
            && let Some(&oldest) = entries.by_age.values().next()
        {
            entries.remove(&oldest);
        }
        entries.written += 1;
        let age = entries.written;
        entries.by_age.insert(age, key);
        entries.by_key.insert(key, (age, text));
        self.all.changed.notify_waiters();
    }

    pub(super) fn forget(&self, subject: &str) {
        let key = self.key(subject);
        lock(&self.all.entries).remove(&key);
        self.all.changed.notify_waiters();
    }

    pub(super) async fn wait_while(&self, subject: &str, text: &str) {
        loop {
            // Made first, so that it hears of a change right after the look.
            let changed = self.all.changed.notified();
            if self.get(subject).as_deref() != Some(text) {
                return;
            }
            changed.await;
        }
    }
}
