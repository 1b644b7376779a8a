//! The life of one run: leg after leg, each in a process of its own and with faults of its own.

use std::time::Duration;

use agent_core::message::Usage;
use agent_core::prelude::*;
use agent_core::run::PendingKind;
use fastrand::Rng;
use tokio::time::{Instant, timeout};

use super::build::{self, SimAgent, SimRun};
use super::coverage::Seen;
use super::drivers::{self, Ended};
use super::plan::Plan;
use super::store::{self, Disk};
use super::tools::tag_in;
use super::world::{World, depth};
use crate::support::cancel_after;

const RUN_ID: &str = "the run";
const MOST_LEGS: u32 = 500;

pub struct Life {
    rng: Rng,
    plan: Plan,
    world: World,
    agent: SimAgent,
    /// This leg was not given the run's closures.
    lacks_rules: bool,
    /// A response may have been dropped while it waited for a reader.
    had_slow_reader: bool,
}

impl Life {
    pub fn new(seed: u64, plan: Plan, world: World) -> Self {
        let agent = build::agent(&plan, &world, "staging");
        let rng = Rng::with_seed(seed.rotate_left(32));
        Self { rng, plan, world, agent, lacks_rules: false, had_slow_reader: false }
    }

    /// Takes the run up again until it is done, or has broken a promise.
    pub fn live(&mut self) {
        for leg in 0..MOST_LEGS {
            self.world.facts().leg = leg;
            // Dropping a runtime ends all its tasks at once, as the death of a process does.
            let runtime = tokio::runtime::Builder::new_current_thread()
                .enable_time()
                .start_paused(true)
                .build();
            // On the paused clock, a run that hangs reaches this limit at once.
            let bounded = async { timeout(Duration::from_secs(86_400), self.leg()).await };
            let ended = runtime.unwrap().block_on(bounded).expect("the run hangs");
            let is_done = self.judge_end(ended);
            if is_done || !self.world.facts().violations.is_empty() {
                return;
            }
        }
        panic!("the run never finished");
    }

    /// Starts or resumes the run until it ends in some way; `None` if its process died.
    async fn leg(&mut self) -> Option<Ended> {
        let stored = self.world.facts().store.text();
        self.lacks_rules = false;
        let Some(stored) = stored else {
            let run = self.agent.run_with(self.world.clone(), "outer").run_id(RUN_ID);
            let run = build::with_named_rules(run, &self.plan.run_rules);
            return self.drive(build::with_closures(run, &self.plan.run_rules)).await;
        };
        let snapshot = Snapshot::from_json(&stored).unwrap();
        if self.rng.u8(..4) == 0 {
            self.try_other_site(&snapshot).await;
        }
        let mut run = self.agent.resume_with(self.world.clone(), snapshot.clone());
        for call in snapshot.pending().into_iter().chain(snapshot.interrupted()) {
            let mut facts = self.world.facts();
            facts.hear(&call);
            if self.rng.u8(..4) > 0 {
                run = run.decide(call.id(), facts.decide(&call));
            }
        }
        self.lacks_rules = !self.plan.run_rules.closures.is_empty() && self.rng.u8(..6) == 0;
        if !self.lacks_rules {
            run = build::with_closures(run, &self.plan.run_rules);
        }
        self.drive(run).await
    }

    /// An approval that was asked for in one named set does not hold in another.
    async fn try_other_site(&self, snapshot: &Snapshot) {
        let bound = snapshot.pending().into_iter().find(|call| {
            let facts = self.world.facts();
            let tool = tag_in(call.arguments()).and_then(|tag| facts.calls[tag].tool.as_ref());
            call.kind() == PendingKind::Approval && tool.is_some_and(|it| it.is_in_named_set)
        });
        let Some(call) = bound else { return };
        let agent = build::agent(&self.plan, &self.world, "production");
        let run = agent.resume_with(self.world.clone(), snapshot.clone());
        let run =
            build::with_closures(run, &self.plan.run_rules).decide(call.id(), Decision::Approve);
        let ended = run.outcome().await;
        let is_refused = ended.is_err_and(|it| matches!(it.kind(), RunErrorKind::ToolGone { .. }));
        let mut facts = self.world.facts();
        facts.forbid(!is_refused, call.id().as_str(), "was approved for another site's tool");
        facts.see(Seen::OtherSiteRefused, true);
    }

    async fn drive<Start>(&mut self, run: SimRun<Start>) -> Option<Ended> {
        let world = self.world.clone();
        // A performer is made of the agent alone, and so has none of a run's closures.
        if self.plan.run_rules.closures.is_empty() && self.rng.u8(..6) == 0 {
            return Some(drivers::by_hand(run, &self.agent, &world).await);
        }
        let dies = self.rng.u8(..5) == 0;
        let mut run = self.with_early_end(run);
        if dies || self.rng.u8(..5) > 0 {
            let slowest_ms = self.rng.choice([0, 2, 8]).unwrap();
            let trouble = self.rng.choice([0.0, 0.0, 0.05, 0.4]).unwrap();
            world.facts().store.disk = Some(Disk { slowest_ms, trouble, is_dying: dies });
            run = run.checkpoint(store::save);
        }
        if self.rng.u8(..5) == 0 {
            run = run.approver(|ctx, call| {
                let mut facts = ctx.deps().facts();
                facts.see(
                    Seen::AskedInline,
                    tag_in(call.arguments()).is_some_and(|it| depth(it) > 0),
                );
                facts.hear(&call);
                facts.decide(&call)
            });
        }
        let (is_streamed, is_slow) = (self.rng.bool(), self.rng.bool());
        self.had_slow_reader |= is_streamed && is_slow;
        let ended = async {
            if is_streamed {
                drivers::stream(run, &world, is_slow).await
            } else {
                run.outcome().await
            }
        };
        if dies {
            timeout(Duration::from_millis(self.instant()), ended).await.ok()
        } else {
            Some(ended.await)
        }
    }

    /// Some milliseconds into a leg.
    fn instant(&mut self) -> u64 {
        let latest = self.rng.choice([10, 40, 150]).unwrap();
        self.rng.u64(..latest)
    }

    fn with_early_end<Start>(&mut self, run: SimRun<Start>) -> SimRun<Start> {
        let (ms, choice) = (self.instant(), self.rng.u8(..12));
        let time = Duration::from_millis(ms);
        self.world.facts().deadline = (choice < 4).then(|| Instant::now() + time);
        match choice {
            0..3 => run.cancel_on(cancel_after(ms)),
            3 => run.run_timeout(time),
            4 => run.step_timeout(time),
            5 => run.stop_when(Stop::after_steps(1)),
            6 => run.max_tool_calls(ms / 2),
            7 => run.max_requests(ms / 4),
            _ => run,
        }
    }

    /// Judges how a leg ended, keeps what it handed back, and says whether the run is done.
    fn judge_end(&self, ended: Option<Ended>) -> bool {
        let mut facts = self.world.facts();
        let had_checkpoint = facts.store.disk.take().is_some();
        let has_save_failed = std::mem::take(&mut facts.store.has_last_save_failed);
        facts.deadline = None;
        let Some(ended) = ended else {
            facts.note("the process dies".into());
            facts.losses += 1;
            facts.see(Seen::Crashed, true);
            // What a model was told is lost too, if it was not saved.
            for call in facts.calls.values_mut() {
                call.is_told = false;
            }
            return false;
        };
        let is_reported = ended.as_ref().is_err_and(|error| error.checkpoint_error().is_some());
        let (snapshot, end) = match ended {
            Ok(Outcome::Done(result)) => {
                facts.judge_records(&result);
                drop(facts);
                self.check_result(&result);
                return true;
            }
            Ok(Outcome::Paused(snapshot)) => (snapshot, Seen::Paused),
            Ok(Outcome::Stopped(snapshot)) => (snapshot, Seen::Stopped),
            Err(error) => (error.snapshot().clone(), self.injected(error.kind())),
            Ok(other) => panic!("unexpected end: {other:?}"),
        };
        facts.note(format!("the run ends: {end:?}"));
        facts.see(end, true);
        facts.see(Seen::LastSaveFailed, is_reported);
        facts.forbid(
            end == Seen::Paused && snapshot.pending().is_empty(),
            "the run",
            "paused on nothing",
        );
        facts.forbid(has_save_failed != is_reported, "the last save", "is not reported as it went");
        let is_unsaved =
            had_checkpoint && !is_reported && facts.store.text() != Some(snapshot.to_json());
        facts.forbid(is_unsaved, "the last save", "is not the snapshot handed back");
        facts.judge_history(&snapshot.messages());
        let told = facts.newly_told();
        facts.keep(&snapshot, told);
        drop(facts);
        self.check_usage(snapshot.usage());
        false
    }

    /// The fault of the simulation's own that ended a leg.
    fn injected(&self, kind: &RunErrorKind) -> Seen {
        match kind {
            RunErrorKind::Cancelled => Seen::Cancelled,
            RunErrorKind::Timeout { .. } => Seen::TimedOut,
            RunErrorKind::Checkpoint(_) => Seen::SaveFailed,
            RunErrorKind::Limit(_) => Seen::LimitReached,
            RunErrorKind::Model(_) => Seen::ModelFailed,
            RunErrorKind::Tool { .. } => Seen::ToolFailedFatally,
            RunErrorKind::MissingRule { .. } if self.lacks_rules => Seen::RuleMissed,
            other => panic!("unexpected end: {other:?}"),
        }
    }

    fn check_usage(&self, usage: Usage) {
        let (counted, facts) = ((usage.requests(), usage.total_tokens()), self.world.facts());
        if facts.losses > 0 || self.had_slow_reader {
            assert!(
                counted.0 <= facts.requests && counted.1 <= facts.tokens,
                "usage was counted twice"
            );
        } else {
            assert_eq!(counted, (facts.requests, facts.tokens), "usage does not add up");
        }
    }

    fn check_result(&self, result: &RunResult<u32>) {
        assert_eq!(result.run_id(), RUN_ID);
        assert!(result.calls().all(|call| call.result().is_some()));
        self.check_usage(result.usage());
        let of_steps = result.steps().iter().fold(Usage::new(), |sum, step| sum + step.usage());
        assert_eq!(of_steps, result.usage(), "the steps' usage does not add up");
    }
}
