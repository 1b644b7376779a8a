//! Sorts the fragments of streamed calls, which servers number and label in many ways.

use std::collections::BTreeMap;

use serde::de::IgnoredAny;
use serde_json::Value;

use super::Echo;
use super::chunk::Fragment;
use crate::message::Json;
use crate::provider::wire::{Gathered, Reply, Slot};

/// How many calls back a fragment may belong. It keeps the work linear.
const LOOK_BACK: usize = 1024;

#[derive(Default)]
pub(super) struct Calls {
    /// With the index that the server gave each.
    open: Vec<(Option<i64>, Slot)>,
    /// The signature and the unknown fields of those that have any.
    extras: BTreeMap<Slot, (Option<Value>, Gathered)>,
}

impl Calls {
    /// Adds a fragment, or with `whole` a call that cannot continue another.
    pub(super) fn add(&mut self, fragment: &Fragment<'_>, whole: bool, reply: &mut Reply<'_>) {
        let (index, id, name) = (fragment.index, &*fragment.id, &*fragment.name);
        let arguments = fragment.arguments.text();
        let continued = if whole { None } else { self.find(index, id, name, reply) };
        let slot = match continued.filter(|&slot| !begins_anew(slot, id, name, &arguments, reply)) {
            Some(slot) => {
                // Some servers repeat the name in every fragment; a few send it late or in pieces.
                if !name.is_empty() && name != reply.call(slot).1 {
                    reply.extend_name(slot, name);
                }
                slot
            }
            None if id.is_empty() && name.is_empty() && arguments.is_empty() => return,
            None => {
                let slot = reply.open_call(id, name);
                if !whole {
                    self.open.push((index, slot));
                }
                slot
            }
        };
        reply.append(slot, &arguments);
        let signature = fragment.extra_content.filter(|it| reply.allowance.keep_json(it.get()));
        if signature.is_some() || !fragment.unknown.is_empty() {
            let (kept, unknown) = self.extras.entry(slot).or_default();
            *kept = signature.and_then(|it| serde_json::to_value(it).ok()).or(kept.take());
            unknown.add(&fragment.unknown, &reply.allowance);
        }
    }

    pub(super) fn finish(self, reply: &mut Reply<'_>) {
        for (slot, (extra_content, unknown)) in self.extras {
            let echo = Echo { extra_content, unknown: unknown.finish(), ..Echo::default() };
            if let Ok(echo) = Json::new(&echo) {
                reply.attach(slot, echo);
            }
        }
    }

    /// A new id starts a call. Otherwise the index decides, and failing that the latest call.
    fn find(&self, index: Option<i64>, id: &str, name: &str, reply: &Reply<'_>) -> Option<Slot> {
        let recent = self.open.iter().rev().take(LOOK_BACK);
        let mut candidates = recent.filter(|(_, slot)| id.is_empty() || reply.call(*slot).0 == id);
        let by_index = candidates.clone().find(|(known, _)| index.is_none() || *known == index);
        // A name under an unknown index is another call, even if its id repeats.
        let found = by_index.or_else(|| candidates.next().filter(|_| name.is_empty()));
        found.map(|(_, slot)| *slot)
    }
}

/// Whether a named fragment is a further call from a server that tells calls apart by neither id
/// nor index.
fn begins_anew(slot: Slot, id: &str, name: &str, arguments: &str, reply: &Reply<'_>) -> bool {
    let (so_far, known_name) = (reply.text(slot), reply.call(slot).1);
    if name.is_empty() || known_name.is_empty() || so_far.is_empty() {
        return false;
    }
    name != known_name
        || id.is_empty()
            && arguments.starts_with('{')
            && so_far.ends_with('}')
            && serde_json::from_str::<IgnoredAny>(so_far).is_ok()
}
