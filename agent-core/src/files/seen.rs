//! Which version of each file the model knows.

use std::collections::HashMap;

use serde::{Deserialize, Serialize};
use sha2::{Digest as _, Sha256};

use super::Refusal;
use super::root::{Place, Root};
use crate::tool::RunState;

/// Stands for a file's content. Times and sizes miss changes.
pub(super) fn version(bytes: &[u8]) -> String {
    Sha256::digest(bytes).iter().take(16).map(|byte| format!("{byte:02x}")).collect()
}

pub(super) fn changed(place: &Place) -> Refusal {
    Refusal::Outdated(format!(
        "`{place}` has changed since you read it, so nothing was written. Read it again."
    ))
}

/// By each file's absolute path, since a run may have several roots.
#[derive(Clone, Default)]
pub(super) struct Seen(HashMap<String, Known>);

#[derive(Clone, Default)]
struct Known {
    version: Option<String>,
    /// The step whose read gave `version`, and what was known before that step.
    read: Option<(usize, Option<String>)>,
}

/// The model has read or written a file.
#[derive(Serialize, Deserialize)]
pub(super) struct Sighting {
    file: String,
    /// `None` if the model was told that there is no such file.
    version: Option<String>,
    /// `None` for a write.
    read_in_step: Option<usize>,
}

impl Sighting {
    pub(super) fn read(root: &Root, place: &Place, bytes: Option<&[u8]>, step: usize) -> Self {
        Self { file: key(root, place), version: bytes.map(version), read_in_step: Some(step) }
    }

    pub(super) fn written(root: &Root, place: &Place, bytes: &[u8]) -> Self {
        Self { file: key(root, place), version: Some(version(bytes)), read_in_step: None }
    }
}

impl RunState for Seen {
    // This prefix keeps it from inner and outer agents: what one model has read, another has not.
    const NAME: &str = "agent.files";
    type Change = Sighting;

    fn apply(&mut self, sighting: Sighting) {
        let known = self.0.entry(sighting.file).or_default();
        known.read = sighting.read_in_step.map(|step| (step, known.at(step).cloned()));
        known.version = sighting.version;
    }
}

impl Known {
    /// The model wrote all calls of a step before it saw the result of any.
    fn at(&self, step: usize) -> Option<&String> {
        match &self.read {
            Some((read_in, before)) if *read_in == step => before.as_ref(),
            _ => self.version.as_ref(),
        }
    }
}

/// What the model knew when it made the calls of one step.
pub(super) struct Knowledge {
    pub(super) seen: Seen,
    pub(super) step: usize,
}

impl Knowledge {
    /// Refuses unless the model knows the file to be `now`.
    pub(super) fn check(
        &self,
        root: &Root,
        place: &Place,
        now: Option<&[u8]>,
    ) -> Result<(), Refusal> {
        let known = self.seen.0.get(&key(root, place)).and_then(|known| known.at(self.step));
        match (known, now.map(version)) {
            (known, now) if known == now.as_ref() => Ok(()),
            (None, _) => Err(Refusal::Outdated(format!(
                "`{place}` exists and you have not read it, so nothing was written. Read it, and \
                 change it once you have seen the result."
            ))),
            _ => Err(changed(place)),
        }
    }
}

fn key(root: &Root, place: &Place) -> String {
    format!("{}/{place}", root.real.display())
}
