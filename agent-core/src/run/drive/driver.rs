//! Driving a machine in this process, within the caller's task. Nothing is spawned, so dropping a
//! run drops its tools.

use std::collections::VecDeque;
use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{self, Poll};
use std::time::Duration;

use futures_util::future::BoxFuture;
use tokio::time::{Sleep, sleep};
use tokio_util::sync::{CancellationToken, WaitForCancellationFutureOwned};
use tracing::Instrument as _;

use super::running::Running;
use crate::message::Usage;
use crate::run::events::Notices;
use crate::run::machine::{Action, Effect, Machine, Report, Work, WorkDone};
use crate::run::outcome::{End, Outcome, RunError, RunErrorKind};
use crate::run::perform::{RawPerformer, trace};
use crate::run::state::{PendingKind, Phase};
use crate::tool::{AnyValue, Context, lock};

pub(crate) struct Driver {
    pub(crate) machine: Machine,
    pub(crate) performer: RawPerformer,
    /// Any of these cancels the run.
    pub(crate) tokens: Vec<CancellationToken>,
    /// The call within which the run happens. It is charged for the run's usage.
    pub(crate) outer: Option<Context>,
}

impl Driver {
    pub(in crate::run) fn stream_to(&mut self, notices: Arc<Notices>) {
        self.machine.notices = Some(VecDeque::new());
        self.performer.notices = Some(notices);
    }

    pub(crate) fn run(self) -> BoxFuture<'static, Result<Outcome<AnyValue>, RunError>> {
        let Self { mut machine, performer, tokens, outer } = self;
        let span = trace::run_span(&performer, machine.state());
        let traced = (!span.is_disabled()).then(|| Box::new((span.clone(), machine.state().usage)));
        let run = async move {
            let cancel_if_dropped = performer.cancel.clone().drop_guard();
            let end = Loop::new(&mut machine, &performer, tokens, outer).run().await;
            if let Some((span, usage_before)) = traced.as_deref() {
                trace::run_ended(span, &performer, machine.state(), *usage_before, &end);
            }
            if !performer.config.on_run_end.is_empty() {
                Box::pin(performer.run_ended(machine.state(), &end)).await;
            }
            cancel_if_dropped.disarm();
            let failure = match (end, performer.take_output()) {
                (End::Done, Some(output)) => return Ok(Outcome::Done(machine.into_result(output))),
                (End::Paused, _) => return Ok(Outcome::Paused(machine.snapshot())),
                (End::Stopped, _) => return Ok(Outcome::Stopped(machine.snapshot())),
                (End::Done, None) => RunErrorKind::AlreadyFinished,
                (End::Failed(failure), _) => failure,
            };
            Err(RunError::new(failure, machine.snapshot()))
        };
        Box::pin(run.instrument(span))
    }
}

struct Loop<'a> {
    machine: &'a mut Machine,
    performer: &'a RawPerformer,
    running: Running<'a>,
    /// Reports that came in while the loop was waiting for something else.
    arrived: VecDeque<Report>,
    cancellations: Vec<Pin<Box<WaitForCancellationFutureOwned>>>,
    run_deadline: Option<Deadline>,
    step_deadline: Option<Deadline>,
    /// Something has happened that the checkpoint hook has not seen.
    unsaved: bool,
    /// Set for good once the checkpoint hook has failed.
    cannot_save: bool,
    /// With the usage that it has been charged.
    outer: Option<(Context, Usage)>,
}

struct Deadline {
    setting: &'static str,
    limit: Duration,
    timer: Pin<Box<Sleep>>,
}

impl Deadline {
    fn start(setting: &'static str, limit: Option<Duration>) -> Option<Self> {
        limit.map(|limit| Self { setting, limit, timer: Box::pin(sleep(limit)) })
    }
}

impl<'a> Loop<'a> {
    fn new(
        machine: &'a mut Machine,
        performer: &'a RawPerformer,
        tokens: Vec<CancellationToken>,
        outer: Option<Context>,
    ) -> Self {
        let limits = &performer.config.limits;
        Self {
            running: Running::default(),
            arrived: VecDeque::new(),
            cancellations: tokens.into_iter().map(|it| Box::pin(it.cancelled_owned())).collect(),
            run_deadline: Deadline::start("run_timeout", limits.run_timeout),
            step_deadline: Deadline::start("step_timeout", limits.step_timeout),
            unsaved: false,
            cannot_save: false,
            outer: outer.map(|outer| (outer, machine.state().usage)),
            machine,
            performer,
        }
    }

    async fn run(mut self) -> End {
        let mut effects = Vec::new();
        loop {
            // A model and tools that never wait must not starve timers and other tasks.
            self.during(tokio::task::coop::consume_budget()).await;
            while let Some(report) = self.arrived.pop_front() {
                self.complete(report);
            }
            if self.unsaved {
                self.save().await;
            }
            let end = loop {
                match self.machine.next_action() {
                    Action::Perform(effect) => effects.push(effect),
                    Action::Wait => break None,
                    Action::End(end) => break Some(end),
                }
            };
            self.charge_outer();
            let may_start = !effects.iter().any(Effect::starts_a_tool) || self.save().await;
            if !may_start {
                effects
                    .drain(..)
                    .for_each(|it| self.complete(it.ticket().report(WorkDone::Nothing)));
            }
            self.send_notices().await;
            effects.drain(..).for_each(|effect| self.start(effect));
            match end {
                Some(End::Paused) if Box::pin(self.ask_approver()).await => {}
                Some(end) => return end,
                None => poll_fn(|cx| self.poll_arrival(cx)).await,
            }
        }
    }

    fn start(&mut self, effect: Effect) {
        if effect.work == Work::Request && !self.performer.cancel.is_cancelled() {
            let limit = self.performer.config.limits.step_timeout;
            self.step_deadline = Deadline::start("step_timeout", limit);
        }
        self.running.push(self.performer.perform(effect));
    }

    fn complete(&mut self, report: Report) {
        self.unsaved |= match &report.done {
            WorkDone::Call { call, .. } => !matches!(call.phase(), Phase::Cleared),
            WorkDone::Reviewed { stop } => *stop,
            WorkDone::Nothing => matches!(report.ticket.work, Work::Execute(_)),
            WorkDone::Answered { .. } | WorkDone::Verified { .. } | WorkDone::Lost => true,
        };
        self.machine.complete(report).expect("the report is for an effect of this machine");
    }

    fn charge_outer(&mut self) {
        if let Some((outer, charged)) = &mut self.outer {
            let usage = self.machine.state().usage;
            lock(&outer.scope.tally).usage += usage.since(std::mem::replace(charged, usage));
        }
    }

    /// Awaits the checkpoint hook, if there is one. False if the run must start nothing more.
    async fn save(&mut self) -> bool {
        self.unsaved = false;
        let performer = self.performer;
        let Some(hook) = &performer.config.checkpoint else { return true };
        if self.cannot_save || self.machine.state().is_finished() {
            return false;
        }
        let (ctx, snapshot) =
            (performer.context(self.machine.state(), None), self.machine.snapshot());
        let saving = async { hook.ask(&ctx, snapshot).await.map_err(RunErrorKind::Checkpoint) };
        if let Err(failure) = self.during(performer.unless_cancelled(Box::pin(saving))).await {
            self.machine.fail(failure);
            self.cannot_save = true;
        }
        !self.cannot_save
    }

    async fn send_notices(&mut self) {
        let Some(notices) = &self.performer.notices else { return };
        while let Some(notice) = self.machine.notices.as_mut().and_then(VecDeque::pop_front) {
            self.during(Box::pin(notices.send(notice))).await;
        }
    }

    /// Asks the inline approver about the first call that waits for approval. False if there is
    /// no approver or no such call.
    async fn ask_approver(&mut self) -> bool {
        let performer = self.performer;
        let Some(approver) = &performer.config.approver else { return false };
        let pending = self.machine.snapshot().pending();
        let Some(call) = pending.into_iter().find(|it| it.kind() == PendingKind::Approval) else {
            return false;
        };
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
    async fn during<T>(&mut self, work: impl Future<Output = T>) -> T {
        let mut work = pin!(work);
        poll_fn(|cx| {
            let _ = self.poll_arrival(cx);
            work.as_mut().poll(cx)
        })
        .await
    }

    /// Ready when there is a report to take, or none to wait for.
    fn poll_arrival(&mut self, cx: &mut task::Context<'_>) -> Poll<()> {
        if let Some(failure) = self.poll_interruption(cx) {
            self.machine.fail(failure);
            self.performer.cancel.cancel();
            (self.run_deadline, self.step_deadline) = (None, None);
            self.cancellations.clear();
        }
        self.running.poll_into(&mut self.arrived, cx);
        match self.arrived.is_empty() && !self.running.is_empty() {
            true => Poll::Pending,
            false => Poll::Ready(()),
        }
    }

    fn poll_interruption(&mut self, cx: &mut task::Context<'_>) -> Option<RunErrorKind> {
        if self.cancellations.iter_mut().any(|cancelled| cancelled.as_mut().poll(cx).is_ready()) {
            return Some(RunErrorKind::Cancelled);
        }
        let mut deadlines = self.run_deadline.iter_mut().chain(&mut self.step_deadline);
        deadlines.find_map(|Deadline { setting, limit, timer }| {
            let passed = timer.as_mut().poll(cx).is_ready();
            passed.then(|| RunErrorKind::Timeout { setting: (*setting).into(), limit: *limit })
        })
    }
}
