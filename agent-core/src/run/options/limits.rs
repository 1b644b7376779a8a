use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::model::ModelRequest;
use crate::schema::ReadOptions;
use crate::tool::UsageLimits;

/// The limits of a run. They belong to the agent and are not stored with a snapshot, so a run
/// that reached one goes on when it is resumed with a higher one.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Limits {
    pub(crate) steps: usize,
    pub(crate) usage: UsageLimits,
    pub(crate) output_retries: u32,
    pub(crate) calls_per_response: usize,
    pub(crate) concurrent_calls: usize,
    pub(crate) argument_bytes: usize,
    pub(crate) argument_depth: usize,
    #[serde(default = "default_parsed_bytes")]
    pub(crate) parsed_bytes: usize,
    pub(crate) response_bytes: usize,
    pub(crate) result_bytes: usize,
    #[serde(default = "default_media_bytes")]
    pub(crate) media_bytes: usize,
    pub(crate) step_timeout: Option<Duration>,
    pub(crate) run_timeout: Option<Duration>,
}

impl Limits {
    /// Arguments are read back from snapshots by serde_json, which stops at 128 levels.
    pub(crate) const DEEPEST_ARGUMENTS: usize = 100;

    pub(crate) fn read_options(&self, repair: bool) -> ReadOptions {
        ReadOptions {
            repair,
            max_bytes: self.argument_bytes,
            max_depth: self.argument_depth,
            max_parsed_bytes: self.parsed_bytes,
        }
    }
}

/// What is left of 512 MiB is for the program itself, and for what is not counted exactly.
fn default_parsed_bytes() -> usize {
    432 << 20
}

fn default_media_bytes() -> usize {
    ModelRequest::DEFAULT_MAX_MEDIA_BYTES
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            steps: 20,
            usage: UsageLimits::default(),
            output_retries: 3,
            calls_per_response: 256,
            concurrent_calls: 32,
            argument_bytes: 8 << 20,
            argument_depth: 64,
            parsed_bytes: default_parsed_bytes(),
            response_bytes: ModelRequest::DEFAULT_MAX_RESPONSE_BYTES,
            result_bytes: 256 << 10,
            media_bytes: default_media_bytes(),
            step_timeout: None,
            run_timeout: None,
        }
    }
}

/// The limits on a run that goes nowhere. The performer holds them against the steps so far.
#[derive(Debug, Clone, Default)]
pub(crate) struct Futility {
    /// By the name of a tool.
    pub(crate) calls_of: Vec<(String, usize)>,
    pub(crate) refusals_in_a_row: Option<usize>,
    pub(crate) repeats: Option<usize>,
}

impl Futility {
    pub(crate) fn limit_calls_of(&mut self, tool: String, limit: usize) {
        self.calls_of.retain(|(name, _)| *name != tool);
        self.calls_of.push((tool, limit));
    }

    pub(in crate::run) fn names(&self) -> impl Iterator<Item = &str> {
        self.calls_of.iter().map(|(name, _)| name.as_str())
    }
}
