//! What ends a run from outside: its tokens and its time-outs.

use std::pin::{Pin, pin};
use std::task::Context;
use std::time::Duration;

use tokio::task::unconstrained;
use tokio::time::{Sleep, sleep};
use tokio_util::sync::{CancellationToken, WaitForCancellationFutureOwned};

use crate::run::options::Limits;
use crate::run::outcome::RunErrorKind;

#[derive(Default)]
pub(super) struct Interruptions {
    cancellations: Vec<Pin<Box<WaitForCancellationFutureOwned>>>,
    run_deadline: Option<Deadline>,
    step_deadline: Option<Deadline>,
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

impl Interruptions {
    pub(super) fn new(tokens: Vec<CancellationToken>, limits: &Limits) -> Self {
        Self {
            cancellations: tokens.into_iter().map(|it| Box::pin(it.cancelled_owned())).collect(),
            run_deadline: Deadline::start("run_timeout", limits.run_timeout),
            step_deadline: Deadline::start("step_timeout", limits.step_timeout),
        }
    }

    pub(super) fn time_step(&mut self, limit: Option<Duration>) {
        self.step_deadline = Deadline::start("step_timeout", limit);
    }

    /// Gives the first interruption, and none after it.
    pub(super) fn poll(&mut self, cx: &mut Context<'_>) -> Option<RunErrorKind> {
        let interruption = self.find(cx)?;
        *self = Self::default();
        Some(interruption)
    }

    fn find(&mut self, cx: &mut Context<'_>) -> Option<RunErrorKind> {
        if self.cancellations.iter_mut().any(|cancelled| cancelled.as_mut().poll(cx).is_ready()) {
            return Some(RunErrorKind::Cancelled);
        }
        let mut deadlines = self.run_deadline.iter_mut().chain(&mut self.step_deadline);
        deadlines.find_map(|Deadline { setting, limit, timer }| {
            // It must fire even if the task has used up its turn.
            let passed = pin!(unconstrained(timer)).poll(cx).is_ready();
            passed.then(|| RunErrorKind::timeout(*setting, *limit))
        })
    }
}
