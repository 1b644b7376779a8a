//! Which model a run's usage was for. It is worked out when asked for, so a step does nothing for it.

use std::collections::BTreeMap;

use super::{Snapshot, State};
use crate::message::{ByModel, Usage};

impl State {
    pub(in crate::run) fn by_model(&self) -> ByModel {
        let mut models = self.of_inner_runs();
        models.add_all(&self.usage_between_steps);
        for step in self.steps.iter().chain(self.open.as_ref().map(|open| &open.step)) {
            models.add(step.model(), step.0.response_usage.unwrap_or(step.usage()));
        }
        models
    }

    pub(in crate::run) fn usage_without_inner_runs(&self) -> Usage {
        self.usage.since(self.of_inner_runs().total())
    }

    fn of_inner_runs(&self) -> ByModel {
        let mut models = ByModel::default();
        for call in self.calls() {
            models.add_all(&call.data.inner_usage);
            if let Some(Snapshot(inner)) = &call.data.inner_run {
                models.add_all(&inner.by_model());
            }
        }
        models
    }
}

impl Snapshot {
    /// The [`usage`](Self::usage) of each model, by the name that it answered under. Summaries and
    /// inner agents count for their own. What tools and hooks
    /// [added](crate::tool::RunContext::add_usage) is under `other`.
    pub fn usage_by_model(&self) -> BTreeMap<String, Usage> {
        let mut models = self.0.by_model();
        models.add("other", self.usage().since(models.total()));
        models.iter().map(|(model, usage)| (model.clone(), *usage)).collect()
    }
}
