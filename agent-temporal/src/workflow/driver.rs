//! The workflow's loop.

use std::collections::BTreeMap;
use std::future::poll_fn;
use std::pin::pin;
use std::task::Poll;
use std::time::Duration;

use agent_core::run::{Effect, EffectKind, End, Machine, Report, RunErrorKind};
use futures::future::LocalBoxFuture;
use temporalio_sdk::{
    ApplicationFailure, WorkflowCancellationToken, WorkflowResult, WorkflowTermination,
};

use super::clock::{Alarm, after, now};
use super::flight::{ATTEMPTS, Landing, cause, describe, fly, harmless};
use super::{AgentRun, Context, Phase, until};
use crate::journal::{Entry, Replica};
use crate::stored::{
    Begun, Deadlines, Ending, FORMAT, Json, Launch, NEVER_BEGAN, Origin, Performed, Target,
};
use crate::worker::Activities;

/// A run that cannot continue as new goes on to here. Temporal ends a workflow by force at
/// 51,200 events or 50 MB.
const MOST_EVENTS: u32 = 40_000;
const MOST_BYTES: usize = 32 << 20;

type Ended = WorkflowResult<Json<Option<Ending>>>;

pub(super) async fn run(ctx: &Context, launch: Launch) -> Ended {
    let Launch { version, target, approval_timeout, origin } = launch;
    if version > FORMAT {
        let why = format!("the run has format {version}, and this worker reads up to {FORMAT}");
        // This fails the task alone, so a newer worker can take the run.
        ctx.force_task_fail(why);
        return std::future::pending().await;
    }
    let (begun, deadlines) = match origin {
        Origin::Continued { begun, deadlines } => (*begun, deadlines),
        Origin::New(opening) => {
            let (input, options) =
                (Json((target.clone(), opening)), harmless(Duration::from_secs(10)));
            let Json(begun) =
                ctx.execute_activity(Activities::begin, input, options).await.map_err(|error| {
                    let failure = ApplicationFailure::builder(cause(&error)).non_retryable(true);
                    failure.type_name(NEVER_BEGAN.into()).build()
                })?;
            let mut deadlines = Deadlines::default();
            deadlines.resume(&begun.machine, now(ctx));
            (begun, deadlines)
        }
    };
    let replica = Replica::new(target.clone(), begun.machine);
    ctx.state_mut(|run| {
        run.journal.write(&replica);
        (run.replica, run.deadlines) = (Some(replica), deadlines);
    });
    let driver = Driver {
        ctx,
        target,
        approval_timeout,
        heartbeat_timeout: begun.heartbeat_timeout,
        flights: Vec::new(),
        stop: WorkflowCancellationToken::new(),
        halted: None,
        deciding: Deciding::Nothing,
        losses: BTreeMap::new(),
        alarm: Alarm::default(),
        too_large: false,
    };
    driver.run().await
}

struct Driver<'a> {
    ctx: &'a Context,
    target: Target,
    approval_timeout: Option<Duration>,
    heartbeat_timeout: Duration,
    /// Each with the number of its effect.
    flights: Vec<(u32, LocalBoxFuture<'static, Landing>)>,
    /// Cancels the activities in flight.
    stop: WorkflowCancellationToken,
    /// Why the run must end, whatever else the machine says.
    halted: Option<RunErrorKind>,
    deciding: Deciding,
    /// How often each piece of work was lost since it last landed, by its description.
    losses: BTreeMap<String, u32>,
    alarm: Alarm,
    /// The run does not fit in a payload, so it cannot continue as new.
    too_large: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum Deciding {
    Nothing,
    /// The batch with this ticket is being verified.
    Batch(u32),
    /// It was refused. The machine is about to end with that error, but the run is not.
    Refused,
}

impl Driver<'_> {
    async fn run(mut self) -> Ended {
        loop {
            self.notice_interruptions();
            if self.is_paused() && !self.take_decisions() {
                self.wait().await;
                continue;
            }
            let is_long = self.is_long();
            self.ctx.state_mut(|run| run.interims.must_give_way = is_long);
            if is_long {
                // Nothing more starts until what is in flight has landed.
                if !self.flights.is_empty() {
                    self.wait().await;
                    continue;
                }
                self.continue_as_new().await?;
                self.notice_interruptions();
            }
            match (self.advance(), &self.halted) {
                (None, _) => self.wait().await,
                (Some(End::Done), _) => return self.finish(End::Done).await,
                (Some(_), Some(why)) => {
                    let end = End::Failed(why.clone());
                    return self.finish(end).await;
                }
                (Some(End::Paused), None) => self.pause(),
                (Some(_), None) if self.deciding == Deciding::Refused => {
                    self.deciding = Deciding::Nothing;
                }
                (Some(end), None) => return self.finish(end).await,
            }
        }
    }

    fn replica<T>(&self, read: impl FnOnce(&Replica, &AgentRun) -> T) -> T {
        self.ctx.state(|run| read(run.replica.as_ref().expect("the run has begun"), run))
    }

    fn machine(&self) -> Machine {
        self.replica(|replica, _| replica.machine.clone())
    }

    fn record(&self, entry: Entry) {
        self.ctx.state_mut(|run| run.record(entry));
    }

    fn is_paused(&self) -> bool {
        self.ctx.state(|run| run.phase == Phase::Paused)
    }

    /// Starts the effects that are ready, and gives the machine's end if it has come to one.
    fn advance(&mut self) -> Option<End> {
        let first_new = self.replica(|replica, _| replica.issued);
        self.record(Entry::Advance);
        let (effects, end) = self.replica(|replica, _| {
            let new = replica.effects.range(first_new..);
            (Vec::from_iter(new.map(|(number, it)| (*number, it.clone()))), replica.end.clone())
        });
        for (number, effect) in effects {
            if effect.kind() == EffectKind::Request {
                let deadline = after(now(self.ctx), self.machine().step_timeout());
                self.ctx.state_mut(|run| run.deadlines.step = deadline);
            }
            let (ctx, stop) = (self.ctx.clone(), self.stop.clone());
            let flight = fly(ctx, number, effect, self.heartbeat_timeout, stop);
            self.flights.push((number, Box::pin(flight)));
        }
        end
    }

    /// Waits for an activity, a deadline, a cancellation, an inner run's save point or, in a
    /// pause, a decision.
    async fn wait(&mut self) {
        let (ctx, paused, heeding) = (self.ctx, self.is_paused(), self.halted.is_none());
        if !ctx.state(|run| run.inbox.is_empty()) {
            ctx.state_mut(AgentRun::refuse_stale);
        }
        if let Some(deadline) = ctx.state(|run| run.deadlines.next(paused)).filter(|_| heeding) {
            self.alarm.ring_by(ctx, deadline);
        }
        let landed = {
            let (flights, mut rung) = (&mut self.flights, pin!(self.alarm.rung()));
            let mut cancelled = pin!(ctx.cancelled());
            let mut decided = pin!(until(ctx, |run| !run.inbox.is_empty()));
            let seen = ctx.state(|run| run.interims.count);
            let mut has_grown = pin!(until(ctx, move |run| run.interims.count != seen));
            // Always polled in this order, so that a replay takes the same turns.
            poll_fn(|cx| {
                for (place, (_, flight)) in flights.iter_mut().enumerate() {
                    if let Poll::Ready(landing) = flight.as_mut().poll(cx) {
                        return Poll::Ready(Some((place, landing)));
                    }
                }
                let woken = heeding && cancelled.as_mut().poll(cx).is_ready()
                    || paused && decided.as_mut().poll(cx).is_ready()
                    || rung.as_mut().poll(cx).is_ready()
                    || has_grown.as_mut().poll(cx).is_ready();
                if woken { Poll::Ready(None) } else { Poll::Pending }
            })
            .await
        };
        if let Some((place, landing)) = landed {
            let (number, _) = self.flights.remove(place);
            self.land(number, landing);
        }
    }

    fn land(&mut self, number: u32, landing: Landing) {
        let Some(effect) = self.replica(|it, _| it.effects.get(&number).cloned()) else { return };
        let what = describe(&effect);
        let losses = self.losses.remove(&what).unwrap_or(0) + 1;
        let was_performed = matches!(landing, Landing::Performed(_));
        let (report, output) = match landing {
            Landing::Performed(Performed::Done { report, output, unsaved }) => {
                match unsaved {
                    Some(_) if losses < ATTEMPTS => drop(self.losses.insert(what, losses)),
                    Some(why) => {
                        let why = format!("the run inside {what} could not be saved: {why}");
                        self.record(Entry::Fail(RunErrorKind::Effect(why)));
                    }
                    None => {}
                }
                (report, output)
            }
            Landing::Performed(Performed::NotBegun(why)) => (effect.failed(why), None),
            Landing::Lost if losses < ATTEMPTS => {
                self.losses.insert(what, losses);
                (effect.lost(), None)
            }
            // Work that takes down each worker in turn is not tried for ever.
            Landing::Lost => (self.give_up(&effect, format!("{what} lost {losses} workers")), None),
            Landing::Undelivered(why) => {
                (self.give_up(&effect, format!("the result of {what} was not sent: {why}")), None)
            }
        };
        if let (Deciding::Batch(ticket), true) = (self.deciding, was_performed) {
            let verdict = match report.failure() {
                // A fatal error that the decision itself supplied is recorded, and ends the run.
                None | Some(RunErrorKind::Tool { .. }) => Ok(()),
                Some(failure) => Err(failure.to_string()),
            };
            self.deciding = if verdict.is_ok() { Deciding::Nothing } else { Deciding::Refused };
            self.ctx.state_mut(|run| run.inbox.answer(ticket, verdict));
        }
        self.record(Entry::Complete { effect: number, report, output });
    }

    /// Ends the run, but lets the other calls in flight finish.
    fn give_up(&self, effect: &Effect, why: String) -> Report {
        // With the output in hand, only a review can be left, and that is given up.
        if self.replica(|replica, _| replica.has_output()) {
            return effect.failed(why);
        }
        self.record(Entry::Fail(RunErrorKind::Effect(why)));
        effect.lost()
    }

    fn notice_interruptions(&mut self) {
        if self.halted.is_some() {
            return;
        }
        let is_full = self.too_large
            && (self.ctx.history_length() > MOST_EVENTS
                || self.ctx.state(|run| run.journal.bytes()) > MOST_BYTES);
        let why = if self.ctx.cancellation_token().is_cancelled() {
            Some(RunErrorKind::Cancelled)
        } else if is_full {
            let why = "the run's history is full, and the run is too large to continue in a new \
                one; give workers and clients a `payload_store`, and resume it";
            Some(RunErrorKind::Effect(why.into()))
        } else {
            self.replica(|replica, run| run.deadlines.exceeded(&replica.machine, now(self.ctx)))
        };
        if let Some(why) = why {
            self.record(Entry::Fail(why.clone()));
            self.halted = Some(why);
            self.stop.cancel();
            self.ctx.state_mut(|run| run.phase = Phase::Running);
        }
    }

    fn pause(&self) {
        let (machine, approve_by) = (self.machine(), after(now(self.ctx), self.approval_timeout));
        self.ctx.state_mut(|run| {
            run.phase = Phase::Paused;
            run.deadlines.pause(&machine, approve_by);
        });
    }

    /// Ends the pause if there is anything to decide.
    fn take_decisions(&mut self) -> bool {
        let (machine, now) = (self.machine(), now(self.ctx));
        let Some((ticket, decisions)) = self.ctx.state_mut(|run| run.next_batch(now)) else {
            return false;
        };
        self.deciding = ticket.map_or(Deciding::Nothing, Deciding::Batch);
        self.record(Entry::Decide(decisions));
        self.ctx.state_mut(|run| {
            run.phase = Phase::Running;
            run.deadlines.resume(&machine, now);
        });
        true
    }

    /// Whether it is time to continue as new, and nothing would be lost by it.
    fn is_long(&self) -> bool {
        self.ctx.continue_as_new_suggested()
            && !self.too_large
            && self.halted.is_none()
            && self.deciding == Deciding::Nothing
            && self.replica(|replica, run| {
                replica.issued > 0 && !replica.has_output() && run.inbox.is_empty()
            })
    }

    /// Ends this workflow, unless the run is too large or something came in meanwhile.
    async fn continue_as_new(&mut self) -> Result<(), WorkflowTermination> {
        let (ctx, heartbeat_timeout) = (self.ctx, self.heartbeat_timeout);
        let fits = ctx.execute_activity(Activities::measure, (), harmless(heartbeat_timeout)).await;
        self.too_large = matches!(fits, Ok(false));
        let is_undisturbed =
            ctx.all_handlers_finished() && !ctx.cancellation_token().is_cancelled();
        if !(matches!(fits, Ok(true)) && is_undisturbed) {
            return Ok(());
        }
        let begun = Begun { machine: self.machine(), heartbeat_timeout };
        let deadlines = ctx.state(|run| run.deadlines.clone());
        let launch =
            Launch::continued(self.target.clone(), self.approval_timeout, begun, deadlines);
        ctx.continue_as_new(Json(launch), Default::default()).map(|never| match never {})
    }

    /// Ends the workflow as completed, cancelled or failed, so that Temporal's pages tell the truth.
    async fn finish(self, end: End) -> Ended {
        self.record(Entry::End(end.clone()));
        self.ctx.state_mut(|run| {
            run.phase = Phase::Ended;
            run.refuse_stale();
            if let Deciding::Batch(ticket) = self.deciding {
                run.inbox.answer(ticket, Err("the run has ended".into()));
            }
        });
        let fits = self.ctx.execute_activity(Activities::end, (), harmless(self.heartbeat_timeout));
        let fits = fits.await.unwrap_or(false);
        let ending = Json(self.replica(|replica, _| replica.ending()).filter(|_| fits));
        let message = match end {
            End::Failed(RunErrorKind::Cancelled)
                if self.ctx.cancellation_token().is_cancelled() =>
            {
                return Err(WorkflowTermination::cancelled_with_details(ending));
            }
            End::Failed(why @ (RunErrorKind::Limit(_) | RunErrorKind::Timeout { .. })) => {
                why.to_string()
            }
            // No codec sees this message, so it must not quote a model or a tool.
            End::Failed(_) => {
                "the run failed; its error and its snapshot are in the details".into()
            }
            _ => return Ok(ending),
        };
        Err(ApplicationFailure::builder(message).non_retryable(true).details(ending).build().into())
    }
}
