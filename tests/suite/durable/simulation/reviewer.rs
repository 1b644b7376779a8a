//! A reviewer who decides at random, and remembers what was decided.

use agent_core::prelude::*;
use agent_core::run::{PendingCall, PendingKind};

use super::coverage::Seen;
use super::plan::AMOUNTS;
use super::tools::{amount_in, tag_in};
use super::world::{Facts, Grant};

pub const REVIEWER: &str = "the reviewer";

impl Facts {
    /// Notes that a call waits. What was decided of it before is then void: it was spent, or lost.
    pub fn hear(&mut self, question: &PendingCall) {
        let Some(tag) = tag_in(question.arguments()) else { return };
        self.judge_question(tag, question);
        let call = self.call(tag);
        call.is_answered = false;
        match question.kind() {
            PendingKind::Approval => {
                let earlier = call.grant.take();
                let is_new =
                    |reason| earlier.as_ref().is_some_and(|it| !it.reasons.contains(reason));
                self.see(Seen::AskedAgainForNewReason, question.reasons().iter().any(is_new));
            }
            PendingKind::Interrupted => call.may_run_again = false,
            _ => {}
        }
    }

    pub fn decide(&mut self, question: &PendingCall) -> Decision {
        let mut arguments = question.arguments().clone();
        let choice = self.luck.u8(..12);
        let is_edited = choice == 3 && arguments.get("amount").is_some();
        if is_edited {
            arguments["amount"] = self.luck.u32(..AMOUNTS).into();
        }
        // A call of the output tool has no tag.
        let Some(tag) = tag_in(question.arguments()) else {
            return match question.kind() {
                PendingKind::Approval => Decision::Approve,
                _ => Decision::RunAgain,
            };
        };
        let call = self.call(tag);
        let decision = match (question.kind(), choice) {
            (PendingKind::Approval, 3..) => {
                let reasons = question.reasons().iter().cloned().collect();
                call.grant = Some(Grant { amount: amount_in(&arguments), reasons });
                if is_edited { Decision::Edit(arguments) } else { Decision::Approve }
            }
            (PendingKind::Interrupted, 6..) => {
                call.may_run_again = true;
                Decision::RunAgain
            }
            _ => {
                call.is_answered = true;
                match choice % 3 {
                    0 => Decision::deny("no"),
                    1 => Decision::error("failed elsewhere"),
                    _ => Decision::result("done elsewhere"),
                }
            }
        };
        self.note(format!("{tag} waits as {:?}, and is given {decision:?}", question.kind()));
        let is_anonymous = question.kind() != PendingKind::Approval && self.luck.bool();
        if is_anonymous { decision } else { decision.by(REVIEWER) }
    }
}
