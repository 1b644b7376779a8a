//! The loop that passes effects and reports between a machine and its performer.

use std::collections::VecDeque;
use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::task::{self, Poll, Waker};

use tokio_util::sync::CancellationToken;

use super::OpenInbox;
use super::interruptions::Interruptions;
use super::running::Running;
use super::saves::Saves;
use crate::message::{ResultMark, Usage};
use crate::run::machine::{Action, Effect, Machine, Report, Work, WorkDone};
use crate::run::outcome::{End, RunErrorKind};
use crate::run::perform::{Follower, InnerSlot, RawPerformer, Standing};
use crate::run::state::Phase;
use crate::tool::{Context, ToolError, lock, until_cancelled};

pub(super) struct Loop<'a> {
    pub(super) machine: &'a mut Machine,
    pub(super) performer: &'a RawPerformer,
    pub(super) saves: Saves,
    pub(super) slot: Option<Arc<InnerSlot>>,
    inbox: Option<OpenInbox>,
    running: Running<'a>,
    /// Reports that came in while the loop was waiting for something else.
    arrived: VecDeque<Report>,
    interruptions: Interruptions,
    /// With the usage that it has been charged.
    outer: Option<(Context, Usage)>,
}

pub(super) struct Ending {
    pub(super) end: End,
    /// Why the last state was not saved.
    pub(super) checkpoint_error: Option<ToolError>,
}

impl<'a> Loop<'a> {
    pub(super) fn new(
        machine: &'a mut Machine,
        performer: &'a RawPerformer,
        tokens: Vec<CancellationToken>,
        outer: Option<Context>,
        slot: Option<Arc<InnerSlot>>,
        inbox: Option<OpenInbox>,
    ) -> Self {
        Self {
            saves: Saves::new(machine.state()),
            slot,
            inbox,
            running: Running::default(),
            arrived: VecDeque::new(),
            interruptions: Interruptions::new(tokens, &performer.config.limits),
            outer: outer.map(|outer| (outer, machine.state().usage)),
            machine,
            performer,
        }
    }

    pub(super) async fn run(mut self) -> Ending {
        let mut effects = Vec::new();
        let end = loop {
            // A model and tools that never wait must not starve timers and other tasks.
            self.during(tokio::task::coop::consume_budget()).await;
            self.take_reports();
            if self.saves.is_due {
                self.save().await;
            }
            // Taken as late as can be, so that a run that is dropped leaves it in the inbox.
            if let Some(inbox) = self.inbox.as_ref().filter(|_| self.machine.state().open.is_none())
            {
                inbox.empty_into(self.machine);
            }
            let end = self.ask_machine(&mut effects);
            self.charge_outer();
            self.start(&mut effects).await;
            match end {
                Some(End::Paused) if Box::pin(self.ask_approver()).await => {}
                Some(end) => break end,
                None => poll_fn(|cx| self.poll_arrival(cx)).await,
            }
        };
        if let Some(inbox) = self.inbox.take() {
            inbox.close_into(self.machine);
        }
        self.save_last(end).await
    }

    /// Collects the effects that are ready, and gives the run's end if it has come to one.
    fn ask_machine(&mut self, effects: &mut Vec<Effect>) -> Option<End> {
        if self.saves.was_refused && !self.machine.state().is_finished() {
            if !(self.running.is_empty() && self.arrived.is_empty()) {
                return None;
            }
            return self.machine.take_ending().or_else(|| {
                self.slot.as_ref()?.leave(Standing::Held);
                Some(End::Stopped)
            });
        }
        loop {
            match self.machine.next_action() {
                Action::Perform(effect) => effects.push(effect),
                Action::Wait => return None,
                Action::End(end) => return Some(end),
            }
        }
    }

    async fn start(&mut self, effects: &mut Vec<Effect>) {
        if effects.iter().any(Effect::starts_a_tool) && !self.save().await {
            for effect in effects.drain(..) {
                self.complete(effect.ticket().report(WorkDone::Nothing));
            }
        }
        if let Some(sender) = &self.performer.sender {
            for notice in self.machine.notices.iter_mut().flat_map(|notices| notices.drain(..)) {
                sender.send_now(notice);
            }
        }
        for effect in effects.drain(..) {
            if effect.work == Work::Request {
                self.begin_step().await;
            }
            if let Some(slot) = self.slot.as_ref().filter(|_| effect.may_give_the_output()) {
                slot.keep(self.machine.snapshot());
            }
            self.running.push(self.performer.perform(effect));
        }
    }

    /// A run gets no further ahead of its reader than a step.
    async fn begin_step(&mut self) {
        let performer = self.performer;
        if let Some(sender) = performer.sender.as_ref().filter(|sender| sender.is_reader_behind()) {
            self.interruptions.time_step(None);
            self.during(until_cancelled(&performer.cancel, Box::pin(sender.wait_for_reader())))
                .await;
        }
        if !performer.cancel.is_cancelled() {
            self.interruptions.time_step(performer.config.limits.step_timeout);
        }
    }

    fn take_reports(&mut self) {
        for (report, waiting) in std::mem::take(&mut self.saves.interims) {
            // Its call may have reported since, and that says more.
            let is_taken = self.machine.complete(report).is_ok();
            self.saves.is_due |= is_taken;
            self.saves.waiting.extend(waiting.filter(|_| is_taken));
        }
        while let Some(report) = self.arrived.pop_front() {
            self.complete(report);
        }
    }

    fn complete(&mut self, report: Report) {
        self.saves.is_due |= match &report.done {
            WorkDone::Call { call, .. } => !matches!(call.phase(), Phase::Cleared),
            WorkDone::Reviewed { stop } => *stop,
            WorkDone::Nothing => matches!(report.ticket.work, Work::Execute(_)),
            _ => true,
        };
        self.machine.complete(report).expect("the report is for an effect of this machine");
    }

    /// Gives all that the call around this run has used.
    pub(super) fn charge_outer(&mut self) -> Usage {
        let Some((outer, charged)) = &mut self.outer else { return Usage::new() };
        let usage = self.machine.state().usage;
        let mut tally = lock(&outer.scope.tally);
        tally.usage += usage.since(std::mem::replace(charged, usage));
        tally.usage
    }

    /// Asks the inline approver about the first call that waits for approval. False if there is
    /// no approver or no such call.
    async fn ask_approver(&mut self) -> bool {
        let performer = self.performer;
        let Some(approver) = &performer.config.approver else { return false };
        let Some(call) = self.machine.first_question() else { return false };
        let (id, ctx) = (call.id().clone(), performer.context(self.machine.state(), None));
        let asked =
            async { approver.ask(&ctx, call).await.map_err(RunErrorKind::hook("approver")) };
        let decision = self.during(performer.unless_cancelled(pin!(asked))).await;
        if let Err(failure) = decision.and_then(|decision| self.machine.decide(id, decision)) {
            self.machine.fail(failure);
        }
        true
    }

    /// Awaits `work` while the effects in flight go on: it may need a lock that a tool holds.
    pub(super) async fn during<T>(&mut self, work: impl Future<Output = T>) -> T {
        let mut work = pin!(work);
        poll_fn(|cx| {
            let _ = self.poll_arrival(cx);
            work.as_mut().poll(cx)
        })
        .await
    }

    /// Ready when there is a report to take, or none to wait for.
    fn poll_arrival(&mut self, cx: &mut task::Context<'_>) -> Poll<()> {
        if let Some(failure) = self.interruptions.poll(cx) {
            self.machine.fail(failure);
            self.performer.cancel.cancel();
        }
        self.running.poll_into(&mut self.arrived, cx);
        self.collect_interims(cx.waker());
        if self.arrived.is_empty() && self.saves.interims.is_empty() && !self.running.is_empty() {
            Poll::Pending
        } else {
            Poll::Ready(())
        }
    }

    fn collect_interims(&mut self, waker: &Waker) {
        if let Follower::Driver { mailbox, .. } = &self.performer.follower
            && let Some(mailbox) = mailbox.get()
        {
            self.saves.interims.append(&mut mailbox.take(waker));
        }
    }
}

/// However an inner run is left, even by middleware that drops it, its call has it as it stood.
impl Drop for Loop<'_> {
    fn drop(&mut self) {
        if let (None, Some((outer, _))) = (&self.slot, &self.outer) {
            let ResultMark { untrusted, written, .. } = self.machine.state().mark_for_caller();
            let mut tally = lock(&outer.scope.tally);
            let mark = tally.mark.get_or_insert_default();
            mark.untrusted |= untrusted;
            // It is never empty, which tells that a model had its say in the result.
            mark.written.extend(written.into_iter().chain([String::new()]));
        }
        let Some(slot) = self.slot.take().filter(|_| !std::thread::panicking()) else { return };
        // The runs inside this one now do the same.
        self.running = Running::default();
        self.collect_interims(Waker::noop());
        self.take_reports();
        let usage = self.charge_outer();
        if !self.machine.state().is_finished() {
            slot.keep_last(self.machine.snapshot(), usage);
        }
    }
}
