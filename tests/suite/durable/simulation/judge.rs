//! The promises, held against each thing that happens.

use std::collections::BTreeSet;

use agent_core::message::{ResultStatus, ToolResult};
use agent_core::model::ModelRequest;
use agent_core::prelude::*;
use agent_core::run::{PendingCall, PendingKind};
use serde_json::Value;
use tokio::time::Instant;

use super::coverage::Seen;
use super::oracle::{Offered, Verdict};
use super::plan::{DEEPEST, Kind};
use super::reviewer::REVIEWER;
use super::tools::{amount_in, mail, pay, tag_in};
use super::world::{Ending, Facts, Script, depth, parent};

/// An execution that begins.
pub struct Start<'a> {
    pub tag: &'a str,
    pub declared_name: &'a str,
    pub amount: u32,
    pub key: String,
    pub retry: u32,
}

impl Facts {
    /// Judges and records the start of an execution.
    pub fn start(&mut self, start: Start<'_>) -> Script {
        let tag = start.tag;
        self.note(format!("{tag} starts with {}, retry {}", start.amount, start.retry));
        match self.calls[tag].tool.clone() {
            Some(tool) => {
                self.forbid(tool.tool.name != start.declared_name, tag, "ran another tool");
                self.judge_gate(tag, &tool, self.calls[tag].script.amount);
                self.judge_arguments(&start, &tool);
                self.judge_repetition(&start, &tool);
                self.judge_moment(tag, &tool);
            }
            None => self.forbid(true, tag, "ran although it is not valid"),
        }
        self.inner_work += u64::from(depth(tag) > 0);
        self.see(Seen::DeepestAgentRanTool, depth(tag) == DEEPEST);
        let call = self.call(tag);
        call.executions += 1;
        (call.key, call.ran_with, call.ending) = (Some(start.key), Some(start.amount), None);
        call.script
    }

    /// Nothing gated runs without an approval of its own, given for all its reasons.
    fn judge_gate(&mut self, tag: &str, tool: &Offered, asked_for: u32) {
        let grant = self.calls[tag].grant.clone();
        let amount = grant.as_ref().map_or(asked_for, |grant| grant.amount);
        match (tool.verdict(amount, self.leg), grant) {
            (Verdict::Free, _) => {}
            (Verdict::Deny, _) => self.forbid(true, tag, "ran although a rule denies it"),
            (Verdict::Ask(_), None) => self.forbid(true, tag, "ran without approval"),
            (Verdict::Ask(reasons), Some(grant)) => {
                self.forbid(!reasons.is_subset(&grant.reasons), tag, "ran for a reason not shown");
                self.see(Seen::ApprovedCallRan, true);
                self.see(Seen::ApprovedInnerCallRan, depth(tag) > 0);
                self.see(Seen::ApprovedUnderAnotherName, tool.name != tool.tool.name);
            }
        }
        self.forbid(self.calls[tag].is_answered, tag, "ran although the reviewer answered it");
        self.forbid(tool.is_external, tag, "ran although it is external");
    }

    fn judge_arguments(&mut self, start: &Start<'_>, tool: &Offered) {
        let Start { tag, amount, .. } = *start;
        let call = &self.calls[tag];
        let approved = call.grant.as_ref().map(|grant| grant.amount);
        let given = approved.unwrap_or(call.script.amount);
        self.see(Seen::EditedCallRan, given != call.script.amount);
        self.forbid(tool.after_middleware(given) != Some(amount), tag, "got past middleware");
        if amount != given {
            self.see(Seen::ChangedCallRan, true);
            self.forbid(approved.is_some(), tag, "ran with other arguments than were approved");
            let is_free = tool.verdict(amount, self.leg) == Verdict::Free;
            self.forbid(!is_free, tag, "ran with changed arguments that a rule stops");
        }
    }

    /// A call runs again only as a retry that is due, by decision, or because that is harmless.
    fn judge_repetition(&mut self, start: &Start<'_>, tool: &Offered) {
        let (tag, call) = (start.tag, &self.calls[start.tag]);
        let is_key_right = match &call.key {
            Some(key) => *key == start.key,
            None => self.calls.values().all(|other| other.key.as_ref() != Some(&start.key)),
        };
        let is_idempotent = tool.tool.is_idempotent;
        let is_result_lost = self.losses > call.losses_at_ending;
        let (is_allowed, why) = match call.ending {
            None => (call.executions == 0, None),
            Some(ending) if start.retry > 0 => {
                let is_harmless = ending == Ending::Failed || is_idempotent || call.grant.is_none();
                let is_due = ending != Ending::Returned && start.retry <= tool.tool.max_retries;
                (is_due && is_harmless, Some(Seen::Retried))
            }
            Some(Ending::Returned) if !is_result_lost => (false, None),
            Some(_) if call.may_run_again => (true, Some(Seen::RanAgainByDecision)),
            Some(_) => (is_idempotent, Some(Seen::RanAgainAsIdempotent)),
        };
        self.forbid(call.is_finished, tag, "ran again after it had finished");
        self.forbid(!is_allowed, tag, "ran twice");
        self.forbid(!is_key_right, tag, "has a key that changed, or that is another call's");
        self.seen.extend(why);
        self.call(tag).may_run_again = false;
    }

    fn judge_moment(&mut self, tag: &str, tool: &Offered) {
        let is_late = self.deadline.is_some_and(|deadline| Instant::now() > deadline);
        self.forbid(is_late, tag, "started after its run's cancellation or time-out");
        self.forbid(!self.store.covers(tag), tag, "started before that was saved");
        let is_crowded = self.calls.iter().any(|(other, call)| {
            let is_alone = call.tool.as_ref().is_some_and(|it| it.tool.is_sequential);
            call.is_running()
                && parent(other) == parent(tag)
                && (is_alone || tool.tool.is_sequential)
        });
        self.forbid(is_crowded, tag, "passed a barrier");
    }

    pub fn judge_request(&mut self, request: &ModelRequest, depth: usize) {
        let run = request.messages()[0].text();
        self.note(format!("{run} asks its model, with {} messages", request.messages().len()));
        let expected = BTreeSet::from_iter(self.offers[depth].iter().map(|tool| &*tool.name));
        let offered = request.tool_names().into_iter().filter(|name| *name != "total");
        self.forbid(BTreeSet::from_iter(offered) != expected, &run, "is offered other tools");
        if depth > 0 {
            self.judge_inner_run(&run, request.messages().len() == 1);
        }
        for tag in self.judge_history(request.messages()) {
            self.call(&tag).is_told = true;
        }
    }

    /// The agent whose call has this tag asks its model.
    fn judge_inner_run(&mut self, tag: &str, is_first_request: bool) {
        self.inner_work += 1;
        self.forbid(self.calls[tag].is_finished, tag, "went on after it had finished");
        let has_worked = self.has_run_inside(tag);
        self.forbid(is_first_request && has_worked, tag, "started its agent anew");
        match self.calls[tag].tool.clone() {
            // A rule that is tightened later need not stop an agent that is under way.
            Some(tool) if is_first_request && self.calls[tag].key.is_none() => {
                self.judge_gate(tag, &tool, self.calls[tag].script.amount);
                self.call(tag).key = Some(String::new());
            }
            tool => self.forbid(tool.is_none(), tag, "ran although it is not valid"),
        }
    }

    /// Judges what a conversation says of each call, and gives their tags.
    pub fn judge_history(&mut self, history: &History) -> Vec<String> {
        let calls = Vec::from_iter(history.iter().flat_map(Message::tool_calls));
        let results = Vec::from_iter(history.iter().flat_map(Message::results));
        let is_paired = calls.iter().map(|it| it.id()).eq(results.iter().map(|it| it.call_id()));
        self.forbid(!is_paired, "a history", "does not answer each call in turn");
        let mut tags = Vec::new();
        for (call, result) in calls.into_iter().zip(results) {
            let arguments: Value = serde_json::from_str(call.arguments()).unwrap();
            if let Some(tag) = tag_in(&arguments) {
                self.judge_result(tag, result);
                tags.push(tag.to_owned());
            }
        }
        tags
    }

    fn has_run_inside(&self, tag: &str) -> bool {
        // A slash is the next character after a dot.
        self.calls.range(format!("{tag}.")..format!("{tag}/")).any(|(_, call)| call.executions > 0)
    }

    fn judge_result(&mut self, tag: &str, result: &ToolResult) {
        let (text, status, call) = (result.text(), result.status(), &self.calls[tag]);
        let has_run = call.executions > 0 || self.has_run_inside(tag);
        let says_not_run = matches!(status, ResultStatus::Denied | ResultStatus::Skipped)
            || text.contains("did not run");
        let says_done = status == ResultStatus::Success && text.ends_with(&format!("did {tag}"));
        let tool = call.tool.as_ref().map(|it| &it.tool).filter(|it| it.kind != Kind::Agent);
        let is_function = tool.is_some();
        let is_quick = tool.is_some_and(|it| it.timeout_ms > Some(call.script.ms + 1));
        let may_have_effect =
            call.ending == Some(Ending::Cut) && tool.is_some_and(|it| !it.is_idempotent);
        let broken = [
            (has_run && says_not_run, "ran, but is said not to have"),
            (says_done && call.ending != Some(Ending::Returned), "has a result that it never gave"),
            (is_quick && text.contains("timed out"), "timed out although it is quick"),
            (
                may_have_effect && !call.is_answered && status != ResultStatus::Unknown,
                "was cut off, but its outcome is not called unknown",
            ),
        ];
        for (_, what) in broken.into_iter().filter(|(happened, _)| *happened) {
            self.forbid(true, tag, &format!("{what} ({status:?}: {text})"));
        }
        self.see(Seen::ToldUnknown, status == ResultStatus::Unknown);
        self.see(Seen::ToldDenied, status == ResultStatus::Denied);
        self.see(Seen::ToolTimedOut, is_function && text.contains("timed out"));
        self.see(Seen::AgentTimedOut, !is_function && text.contains("timed out"));
        self.see(Seen::GuardRefused, text.contains("too much"));
    }

    /// Judges what the reviewer is shown.
    pub fn judge_question(&mut self, tag: &str, question: &PendingCall) {
        let call = &self.calls[tag];
        let Some(tool) = call.tool.clone() else {
            return self.forbid(true, tag, "waits although it is not valid");
        };
        let is_key_right =
            call.executions == 0 || call.key.as_deref() == Some(question.idempotency_key());
        self.forbid(call.is_finished, tag, "waits although it has finished");
        self.forbid(!is_key_right, tag, "is shown with another key than it ran under");
        let kinds = (question.is::<pay>(), question.is::<mail>());
        let is_same = kinds == (tool.tool.kind == Kind::Pay, tool.tool.kind == Kind::Mail);
        self.forbid(!is_same || question.name() != tool.name, tag, "is shown as another tool");
        let amount = amount_in(question.arguments());
        match question.kind() {
            PendingKind::Approval => {
                let is_free = tool.verdict(amount, self.leg) == Verdict::Free;
                self.forbid(is_free, tag, "waits although no rule of its agent asks");
                self.see(Seen::SeveralReasons, question.reasons().len() > 1);
            }
            PendingKind::External => {
                // Only the rules of the first leg are known to have held when it was handed out.
                let is_cleared = match tool.verdict(amount, 0) {
                    Verdict::Free => true,
                    Verdict::Ask(_) => self.calls[tag].grant.is_some(),
                    Verdict::Deny => false,
                };
                self.forbid(!is_cleared || !tool.is_external, tag, "was handed out unapproved");
                self.see(Seen::ExternalCall, true);
            }
            _ => self.see(Seen::InnerCallInterrupted, depth(tag) > 0),
        }
    }

    /// The records of a finished run say what ran, and who approved it.
    pub fn judge_records(&mut self, result: &RunResult<u32>) {
        self.judge_history(result.messages());
        for record in result.calls() {
            let Some(arguments) = record.arguments() else { continue };
            let Some(tag) = tag_in(arguments) else { continue };
            let call = &self.calls[tag];
            let is_kept =
                call.ending == Some(Ending::Returned) && call.losses_at_ending == self.losses;
            let is_success = record.status() == Some(ResultStatus::Success);
            let decider = record.approval().and_then(|approval| approval.decided_by());
            let is_true = call.ran_with == Some(amount_in(arguments))
                && (call.grant.is_none() || decider == Some(REVIEWER));
            self.forbid(is_kept && !is_success, tag, "returned, but its result was lost");
            self.forbid(is_kept && !is_true, tag, "has a record that does not say what happened");
        }
    }
}
