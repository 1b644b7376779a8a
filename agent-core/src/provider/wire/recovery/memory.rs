//! What a model's refusals have taught, shared by all its requests.

use std::collections::HashSet;
use std::hash::{DefaultHasher, Hasher};
use std::sync::{Arc, Mutex};
use std::{io, mem};

use crate::message::Message;
use crate::provider::Quirk;
use crate::tool::lock;

/// At least so many messages are remembered, of each kind.
const MOST_MESSAGES: usize = 4096;

#[derive(Clone)]
pub(in crate::provider::wire) enum Lesson {
    Quirk(Quirk),
    /// The fingerprints of messages that go without their images.
    Images(Vec<u64>),
    Reasoning(Vec<u64>),
}

#[derive(Default)]
pub(in crate::provider::wire) struct Memory(Mutex<Option<Arc<Lessons>>>);

impl Memory {
    pub(in crate::provider::wire) fn lessons(&self) -> Option<Arc<Lessons>> {
        lock(&self.0).clone()
    }

    pub(super) fn learn(&self, lesson: &Lesson) {
        Arc::make_mut(lock(&self.0).get_or_insert_default()).add(lesson);
    }
}

#[derive(Clone, Default)]
pub(in crate::provider::wire) struct Lessons {
    quirks: u64,
    images: Marks,
    reasoning: Marks,
}

impl Lessons {
    pub(super) fn add(&mut self, lesson: &Lesson) {
        match lesson {
            Lesson::Quirk(quirk) => self.quirks |= quirk.bit(),
            Lesson::Images(messages) => self.images.add(messages),
            Lesson::Reasoning(messages) => self.reasoning.add(messages),
        }
    }

    pub(in crate::provider::wire) fn quirks(&self) -> u64 {
        self.quirks
    }

    pub(in crate::provider::wire) fn refuses_images_of(&self, message: &Message) -> bool {
        self.images.has(message)
    }

    pub(in crate::provider::wire) fn refuses_reasoning_of(&self, message: &Message) -> bool {
        self.reasoning.has(message)
    }
}

/// A set of messages that forgets the older half when it is full. One model serves many
/// conversations, so what is wrong with one of them must not be held against the others.
#[derive(Clone, Default)]
struct Marks {
    newer: HashSet<u64>,
    older: HashSet<u64>,
}

impl Marks {
    fn add(&mut self, messages: &[u64]) {
        if self.newer.len() >= MOST_MESSAGES {
            self.older = mem::take(&mut self.newer);
        }
        self.newer.extend(messages);
    }

    fn has(&self, message: &Message) -> bool {
        let mut sets = [&self.newer, &self.older].into_iter().filter(|set| !set.is_empty());
        sets.any(|set| set.contains(&fingerprint(message)))
    }
}

/// Tells a message by what it holds, so that it is still known once it was stored and loaded.
pub(super) fn fingerprint(message: &Message) -> u64 {
    struct Fingerprint(u64);

    let make = || {
        let mut hashing = Hashing(DefaultHasher::new());
        serde_json::to_writer(&mut hashing, message).expect("messages hold only JSON types");
        Fingerprint(hashing.0.finish())
    };
    message.cache().get_or_init(0, make).0
}

struct Hashing(DefaultHasher);

impl io::Write for Hashing {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.write(bytes);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
