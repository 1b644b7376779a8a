//! Tools that a search has found, for providers that load them at that place in the conversation.
//!
//! They are read back from the search's result. So a request depends on its messages alone, and
//! extends the one before it also in a later run.

use std::collections::HashSet;

use serde::Deserialize;
use serde_json::Value;

use super::Target;
use crate::context::CALL_TOOL;
use crate::message::{Content, Message, ToolResult};
use crate::model::{ModelRequest, ToolSpec, ToolSpecs};
use crate::provider::{Protocol, Quirk};
use crate::schema::Schema;

impl Target {
    pub(super) fn loads_tools(&self) -> bool {
        self.has(Quirk::DeferredLoading)
            && matches!(self.vendor.protocol, Protocol::Anthropic | Protocol::OpenAiResponses)
    }

    /// The tools that `result` has this model load.
    pub(crate) fn loaded_by<'a>(&self, result: &'a ToolResult) -> &'a [ToolSpec] {
        if !(result.loads_tools && self.loads_tools()) {
            return &[];
        }
        result.cache.get_or_init::<Vec<_>>(0, || read(result).unwrap_or_default())
    }

    /// All that the conversation loads, each once, but for those that the request lists.
    pub(super) fn loaded_in(&self, request: &ModelRequest) -> Vec<ToolSpec> {
        let (mut loaded, mut names) = (Vec::new(), HashSet::new());
        for message in request.messages() {
            for spec in message.results().iter().flat_map(|result| self.loaded_by(result)) {
                if request.tools.position(spec.name()).is_none() && names.insert(spec.name()) {
                    loaded.push(spec.clone());
                }
            }
        }
        loaded
    }
}

fn read(result: &ToolResult) -> Option<Vec<ToolSpec>> {
    #[derive(Deserialize)]
    struct Definition {
        name: String,
        description: String,
        parameters: Value,
        #[serde(default)]
        examples: Vec<Value>,
    }

    let [Content::Json(json)] = result.content() else { return None };
    let specs = json.parse::<Vec<Definition>>().ok()?.into_iter().map(|found| {
        let schema = Schema::from_value(found.parameters).ok()?;
        Some(ToolSpec::new(found.name, found.description, schema).with_examples(found.examples))
    });
    specs.collect()
}

/// `request` as a model that loads tools is sent it, if that differs.
pub(super) fn adapt(target: &Target, request: &ModelRequest) -> Option<ModelRequest> {
    if !target.loads_tools() {
        return None;
    }
    if request.has_deferred_tools {
        let listed =
            || request.tools.iter().filter(|spec| spec.name() != CALL_TOOL).cloned().collect();
        let tools: &ToolSpecs = request.tools.cache().get_or_init(0, listed);
        return Some(ModelRequest { tools: tools.clone(), ..request.clone() });
    }
    // An agent without a search must not seem to have what another one found.
    let loads = |message: &Message| message.results().iter().any(|result| result.loads_tools);
    request.messages().iter().any(loads).then(|| {
        let as_text = |result: &ToolResult| {
            let mut result = result.clone();
            result.loads_tools = false;
            result
        };
        let messages = request.messages().iter().map(|message| match loads(message) {
            true => Message::tool(message.results().iter().map(as_text)),
            false => message.clone(),
        });
        request.clone().with_messages(Vec::from_iter(messages))
    })
}
