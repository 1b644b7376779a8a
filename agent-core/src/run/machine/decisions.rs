//! Decisions, from when they are noted until a `Verify` effect has found them good.

use std::collections::{BTreeSet, HashSet};

use serde::{Deserialize, Serialize};

use super::agenda::List;
use super::{Machine, Work};
use crate::message::CallId;
use crate::run::outcome::RunErrorKind;
use crate::run::review::{Decision, split_id};
use crate::run::state::{PendingCall, PendingKind};

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(from = "Vec<(CallId, Decision)>", into = "Vec<(CallId, Decision)>")]
pub(super) struct Decisions {
    pub(super) noted: Vec<(CallId, Decision)>,
    ids: HashSet<CallId>,
}

impl Decisions {
    pub(super) fn clear(&mut self) {
        self.noted.clear();
        self.ids.clear();
    }
}

impl From<Vec<(CallId, Decision)>> for Decisions {
    fn from(noted: Vec<(CallId, Decision)>) -> Self {
        Self { ids: noted.iter().map(|(id, _)| id.clone()).collect(), noted }
    }
}

impl From<Decisions> for Vec<(CallId, Decision)> {
    fn from(decisions: Decisions) -> Self {
        decisions.noted
    }
}

impl Machine {
    /// Notes a decision. It takes effect with the next `Verify` effect, together with any others;
    /// if one of them fails there, the run ends with that error and none takes effect.
    ///
    /// # Errors
    /// If the call is unknown, is already decided, or waits for something else. Nothing changes.
    pub fn decide(
        &mut self,
        id: impl Into<CallId>,
        decision: Decision,
    ) -> Result<(), RunErrorKind> {
        let call_id = id.into();
        if self.decisions.ids.contains(&call_id) {
            return Err(RunErrorKind::AlreadyDecided { call_id });
        }
        self.fill_agenda();
        let outer = self.position_of(&call_id);
        decision.check(&self.state, outer.map(|at| &self.state.open_calls()[at]), &call_id)?;
        let works = outer
            .into_iter()
            .flat_map(|at| [Work::Check(at), Work::Preview(at), Work::Execute(at)]);
        if works.chain([Work::Verify]).any(|work| self.in_flight.contains(&work)) {
            let why = "work on it is in flight; decide when that is completed".into();
            return Err(RunErrorKind::UnfitDecision { call_id, why });
        }
        self.decisions.ids.insert(call_id.clone());
        self.decisions.noted.push((call_id, decision));
        Ok(())
    }

    /// The first call that waits for approval, at any depth.
    pub(in crate::run) fn first_question(&self) -> Option<PendingCall> {
        self.agenda.on(List::Asking).find_map(|at| {
            let (call, mut found) = (&self.state.open_calls()[at], Vec::new());
            let wanted = |kind| kind == PendingKind::Approval;
            PendingCall::gather(call, &self.state.run_id, "", &wanted, &mut found);
            found.into_iter().next()
        })
    }

    /// The calls for `Verify`: all that are unfinished after an interruption, and else only those
    /// with a decision.
    pub(super) fn calls_to_verify(&mut self) -> Vec<usize> {
        let positions: BTreeSet<_> = if self.unverified {
            self.agenda.on(List::Functions).chain(self.agenda.on(List::Outputs)).collect()
        } else {
            let ids = Vec::from_iter(self.decisions.noted.iter().map(|(id, _)| id.clone()));
            ids.iter().filter_map(|id| self.position_of(id)).collect()
        };
        positions.into_iter().filter(|&at| !self.state.open_calls()[at].is_done()).collect()
    }

    /// The position of the open call that `id` names, or names a call inside of.
    pub(super) fn position_of(&mut self, id: &CallId) -> Option<usize> {
        self.agenda.position(self.state.open_calls(), split_id(id.as_str()).0)
    }
}
