//! Random agents whose runs are stopped in every way, stored, and taken up again until they are done.
//!
//! `SIM_RUNS` sets how many seeds are tried, and `SIM_FIRST` the first. A single run prints its story.
//!
//! A new combinator or rule is a variant in `plan`, with its code in `build` and its meaning in
//! `oracle`. A new fault goes in `life`, a new promise in `judge`, and each has a name in `coverage`.

mod build;
mod coverage;
mod drivers;
mod judge;
mod life;
mod model;
mod oracle;
mod plan;
mod reviewer;
mod store;
mod tools;
mod world;

use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};

use life::Life;
use plan::Plan;
use world::World;

/// Enough for each kind of event to occur.
const USUAL_RUNS: u64 = 300;

#[test]
fn simulation() {
    let setting =
        |name, default| std::env::var(name).map_or(default, |it| it.parse::<u64>().unwrap());
    let (first, runs) = (setting("SIM_FIRST", 0), setting("SIM_RUNS", USUAL_RUNS));
    let (mut passed, mut seen) = (0, BTreeMap::new());
    for seed in first..first + runs {
        // The jitter of retries comes from this.
        fastrand::seed(seed);
        let plan = Plan::random(seed);
        let world = World::new(seed, oracle::offers(&plan));
        let lived = catch_unwind(AssertUnwindSafe(|| Life::new(seed, plan, world.clone()).live()));
        let facts = world.facts();
        if runs == 1 {
            println!("{}", facts.story.join("\n"));
        }
        match (facts.violations.first(), lived) {
            (Some(violation), _) => println!("seed {seed} failed: {violation}"),
            (None, Err(_)) => println!("seed {seed} failed: it panicked in leg {}", facts.leg),
            (None, Ok(())) => passed += 1,
        }
        for &event in &facts.seen {
            *seen.entry(event).or_insert(0) += 1;
        }
    }

    println!("simulation: {passed} of {runs}\nruns with each event: {seen:?}");
    assert!(runs > 0 && passed == runs);
    if runs >= USUAL_RUNS {
        let missing = Vec::from_iter(coverage::ALL.iter().filter(|it| !seen.contains_key(it)));
        assert!(missing.is_empty(), "these never happened: {missing:?}");
    }
}
