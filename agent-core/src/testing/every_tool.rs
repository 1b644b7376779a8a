use async_trait::async_trait;

use super::call;
use super::sample::sample;
use crate::message::Role;
use crate::model::{Model, ModelError, ModelRequest, ModelResponse, ToolChoice, ToolSpec};

/// A model that calls every tool once, with arguments made from its schema, and then ends the run.
///
/// It ends with the first output tool if there is one, and else with the results as text. A
/// tool's first example is preferred to made-up arguments, so give one where the schema has a
/// `pattern` or the tool a validator.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct EveryToolModel;

impl EveryToolModel {
    /// The model.
    pub fn new() -> Self {
        Self
    }
}

#[async_trait]
impl Model for EveryToolModel {
    fn name(&self) -> &str {
        "every-tool"
    }

    async fn request(&self, request: &ModelRequest) -> Result<ModelResponse, ModelError> {
        let (tools, outputs) =
            request.tools().split_at(request.tools().len() - request.output_tools);
        let call = |spec: &ToolSpec| call(spec.name(), arguments(spec));
        let last = request.messages().last().filter(|message| message.role() == Role::Tool);
        let may_call = last.is_none() && *request.tool_choice() != ToolChoice::None;
        Ok(match (outputs.first(), request.output()) {
            _ if may_call && !tools.is_empty() => ModelResponse::new(tools.iter().map(call)),
            (Some(output), _) => ModelResponse::new([call(output)]),
            (None, Some(output)) => ModelResponse::from_text(arguments(output).to_string()),
            (None, None) => {
                let results = last.iter().flat_map(|message| message.results());
                let lines = results.map(|result| format!("{}: {}", result.name(), result.text()));
                ModelResponse::from_text(Vec::from_iter(lines).join("\n"))
            }
        })
    }
}

fn arguments(spec: &ToolSpec) -> serde_json::Value {
    spec.examples().first().cloned().unwrap_or_else(|| sample(spec.schema().as_value()))
}
