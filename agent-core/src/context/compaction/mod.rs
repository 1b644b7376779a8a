//! Compaction: what the model is sent of a conversation that has outgrown its window.

mod edit;
mod ledger;
mod plan;
mod summary;
mod view;

use std::sync::Arc;

pub(crate) use plan::{Cut, Room};
pub(crate) use summary::Summary;
pub(crate) use view::short;

use crate::model::Model;

/// Keeps a long conversation within its model's context window.
///
/// Near the window, old results are cleared and their calls stay. When that is not enough, the old
/// steps are summarized. The instructions, the user's request, the latest steps and a record of the
/// calls that changed something stay. The run's result has the whole conversation.
///
/// ```
/// use agent_core::context::Compaction;
/// use agent_core::prelude::*;
///
/// # let model = agent_core::testing::ScriptedModel::new();
/// # let cheap_model = model.clone();
/// let compaction = Compaction::new().window(100_000).summarize_with(cheap_model);
/// let agent: Agent = Agent::builder(model).compaction(compaction).max_steps(2_000).build()?;
/// # Ok::<_, agent_core::tool::BuildError>(())
/// ```
#[derive(Debug, Clone, Default)]
#[must_use]
pub struct Compaction {
    pub(crate) window: Option<u64>,
    pub(crate) summarizer: Option<Arc<dyn Model>>,
    instructions: Option<Arc<str>>,
}

impl Compaction {
    /// Compaction for the model's known window, with summaries by the same model. Windows are known
    /// with the feature `prices`; any other is learnt when the provider first refuses a request.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets the window, in tokens. One below the model's makes every request cheaper.
    pub fn window(self, tokens: u64) -> Self {
        Self { window: Some(tokens), ..self }
    }

    /// Has `model` write the summaries.
    pub fn summarize_with(self, model: impl Model) -> Self {
        Self { summarizer: Some(Arc::new(model)), ..self }
    }

    /// Adds to what the writer of a summary is told, such as which facts to keep.
    pub fn instructions(self, text: impl Into<String>) -> Self {
        Self { instructions: Some(text.into().into()), ..self }
    }
}
