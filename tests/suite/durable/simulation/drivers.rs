//! The ways to drive a run, beside awaiting it.

use std::time::Duration;

use agent_core::prelude::*;
use agent_core::run::{Action, End};

use super::super::manual::shipped;
use super::build::{SimAgent, SimRun};
use super::coverage::Seen;
use super::model::INNER_WORD;
use super::world::World;

pub type Ended = Result<Outcome<u32>, RunError>;

/// Reads the run's events. A slow reader stops now and then, for longer than any tool may take.
pub async fn stream<Start>(run: SimRun<Start>, world: &World, is_slow: bool) -> Ended {
    let mut events = run.stream();
    loop {
        match events.next().await.expect("a stream ends with an outcome or an error")? {
            Event::RunEnded { outcome, .. } => return Ok(outcome),
            Event::TextDelta { text, .. } => {
                world.facts().forbid(
                    text.contains(INNER_WORD),
                    "inner text",
                    "is in the outer text",
                );
            }
            Event::Inner { .. } => world.facts().see(Seen::InnerEvent, true),
            _ => {}
        }
        if is_slow && world.facts().luck.u8(..10) == 0 {
            tokio::time::sleep(Duration::from_millis(100)).await;
            let mut facts = world.facts();
            let is_holding_up = facts.calls.values().any(|call| call.is_running());
            facts.see(Seen::ReaderFellBehind, is_holding_up);
        }
    }
}

/// Completes effects in random order, with them, their reports and the machine passed through JSON.
pub async fn by_hand<Start>(run: SimRun<Start>, agent: &SimAgent, world: &World) -> Ended {
    world.facts().note("the run is stepped by hand".into());
    let (mut machine, _) = run.manual();
    let (mut in_flight, mut output) = (Vec::new(), None);
    let end = loop {
        if world.facts().luck.u8(..4) == 0 {
            machine = shipped(&machine);
            world.facts().judge_history(&machine.snapshot().messages());
        }
        match machine.next_action() {
            Action::Perform(effect) => in_flight.push(effect),
            Action::End(end) => break end,
            Action::Wait => {
                let effect = in_flight.swap_remove(world.facts().luck.usize(..in_flight.len()));
                let (performer, inner_work) =
                    (agent.performer(world.clone()), world.facts().inner_work);
                let mut report = shipped(&performer.perform(shipped(&effect)).await);
                let mut facts = world.facts();
                // Nothing here saves an inner run before its report, so that is not lost.
                if facts.inner_work == inner_work && facts.luck.u8(..25) == 0 {
                    report = effect.lost();
                    facts.losses += 1;
                    facts.see(Seen::ReportLost, true);
                }
                output = performer.take_output().or(output);
                machine.complete(report).unwrap();
            }
        }
    };
    assert!(in_flight.is_empty());
    match end {
        End::Done => Ok(Outcome::Done(machine.into_result(output.unwrap()))),
        End::Paused => Ok(Outcome::Paused(machine.snapshot())),
        End::Failed(kind) => Err(RunError::new(kind, machine.snapshot())),
        _ => Ok(Outcome::Stopped(machine.snapshot())),
    }
}
