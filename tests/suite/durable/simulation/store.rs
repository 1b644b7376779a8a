//! A store whose saves are slow, fail or hang.

use std::collections::BTreeSet;
use std::time::Duration;

use agent_core::prelude::*;
use tokio::time::Instant;

use super::coverage::Seen;
use super::tools::tag_in;
use super::world::{Facts, World};

/// The default of `checkpoint_grace`.
const GRACE: Duration = Duration::from_secs(10);

#[derive(Default)]
pub struct Store {
    /// All that a crash leaves of the run. It is turned into text only when it is read.
    snapshot: Option<Snapshot>,
    /// The tags of the calls that it shows as running.
    running: BTreeSet<String>,
    /// How this leg's saves go; `None` if it has no checkpoint.
    pub disk: Option<Disk>,
    is_saving: bool,
    pub has_last_save_failed: bool,
}

#[derive(Clone, Copy)]
pub struct Disk {
    pub slowest_ms: u64,
    /// The share of saves that fail or hang.
    pub trouble: f32,
    /// The process is about to die, which cuts a save off.
    pub is_dying: bool,
}

impl Store {
    pub fn text(&self) -> Option<String> {
        self.snapshot.as_ref().map(Snapshot::to_json)
    }

    /// Whether a crash now would leave word that this call may have run.
    pub fn covers(&self, tag: &str) -> bool {
        self.disk.is_none() || self.running.contains(tag)
    }
}

impl Facts {
    /// Stores a snapshot. The calls in `told` had been answered to a model before it was taken.
    pub fn keep(&mut self, snapshot: &Snapshot, told: Vec<String>) {
        let calls = snapshot.steps().iter().chain(snapshot.open_step()).flat_map(|it| it.calls());
        let finished = calls.filter(|call| call.result().is_some());
        let finished = finished.filter_map(|call| tag_in(call.arguments()?));
        for tag in finished.chain(told.iter().map(String::as_str)) {
            self.call(tag).is_finished = true;
        }
        let running = snapshot.interrupted();
        let running = running.iter().filter_map(|call| tag_in(call.arguments()));
        self.store.running = running.map(str::to_owned).collect();
        self.note(format!("{} is stored, with {:?} running", snapshot.id(), self.store.running));
        self.store.snapshot = Some(snapshot.clone());
    }

    /// The calls whose results a model has seen, and that no kept snapshot is known to have.
    pub fn newly_told(&self) -> Vec<String> {
        let told = self.calls.iter().filter(|(_, call)| call.is_told && !call.is_finished);
        told.map(|(tag, _)| tag.clone()).collect()
    }
}

pub async fn save(ctx: RunContext<World>, snapshot: Snapshot) -> anyhow::Result<()> {
    let mut save = Save { world: ctx.deps(), began: Instant::now(), is_whole: false };
    let (told, time, fails) = {
        let mut facts = ctx.deps().facts();
        let (disk, is_saving) = (facts.store.disk.unwrap(), facts.store.is_saving);
        facts.forbid(is_saving, "a save", "began while another was under way");
        facts.judge_history(&snapshot.messages());
        (facts.store.is_saving, facts.store.has_last_save_failed) = (true, true);
        let is_troubled = facts.luck.f32() < disk.trouble;
        let hangs = is_troubled && facts.luck.u8(..4) == 0;
        let time = Duration::from_millis(facts.luck.u64(..=disk.slowest_ms));
        (facts.newly_told(), if hangs { 3 * GRACE } else { time }, is_troubled && !hangs)
    };
    if !time.is_zero() {
        tokio::time::sleep(time).await;
    }
    save.is_whole = true;
    let mut facts = ctx.deps().facts();
    facts.see(Seen::SaveFailed, fails);
    anyhow::ensure!(!fails, "disk full");
    facts.store.has_last_save_failed = false;
    facts.keep(&snapshot, told);
    Ok(())
}

/// Notices a save that is dropped half way.
struct Save<'a> {
    world: &'a World,
    began: Instant,
    is_whole: bool,
}

impl Drop for Save<'_> {
    fn drop(&mut self) {
        let mut facts = self.world.facts();
        facts.store.is_saving = false;
        if !self.is_whole && facts.store.disk.is_some_and(|disk| !disk.is_dying) {
            facts.forbid(self.began.elapsed() < GRACE, "a save", "was torn");
            facts.see(Seen::SaveOutlastedGrace, true);
        }
    }
}
