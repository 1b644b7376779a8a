//! The save points of an agent that is a tool. Its activity signals each one, and then asks whether
//! it was taken: one that has been given up for lost is told no, and starts nothing more.
//!
//! An update would do both at once, but Temporal lets a run have only ten in flight, and decisions
//! need those.

use std::collections::BTreeMap;

use super::AgentRun;
use crate::journal::Entry;
use crate::stored::{Interim, InterimAnswer, InterimId};

/// An inner run is asked to give way only after so many save points, so that it gets somewhere.
const LEAST_PROGRESS: u32 = 8;

#[derive(Default)]
pub(super) struct Interims {
    /// The number of the last that was taken, by effect.
    taken: BTreeMap<u32, u32>,
    /// Of all effects together.
    pub(super) count: u64,
    /// The run waits for its activities to end, to continue as new.
    pub(super) must_give_way: bool,
}

impl AgentRun {
    pub(super) fn take_interim(&mut self, Interim { id, report }: Interim) {
        let Some(replica) = self.replica.as_ref().filter(|it| it.effects.contains_key(&id.effect))
        else {
            return;
        };
        // A signal may arrive twice, or after a later one.
        let is_new = self.interims.taken.get(&id.effect).is_none_or(|last| *last < id.number);
        if is_new && replica.machine.clone().complete(report.clone()).is_ok() {
            self.interims.taken.insert(id.effect, id.number);
            self.interims.count += 1;
            self.record(Entry::Interim(report));
        }
    }

    pub(super) fn answer_interim(&self, id: InterimId) -> InterimAnswer {
        let is_in_flight =
            self.replica.as_ref().is_some_and(|it| it.effects.contains_key(&id.effect));
        if !is_in_flight || self.interims.taken.get(&id.effect) != Some(&id.number) {
            InterimAnswer::Refused
        } else if self.interims.must_give_way && id.number >= LEAST_PROGRESS {
            InterimAnswer::GiveWay
        } else {
            InterimAnswer::Saved
        }
    }
}
