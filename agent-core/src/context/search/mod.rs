//! Tool search: the tools through which a model finds and calls those that are deferred.

mod catalogue;
mod embeddings;
mod index;
mod words;

use std::collections::HashSet;
use std::fmt;
use std::future::ready;
use std::sync::Arc;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use serde_json::{Map, Value};

pub(crate) use catalogue::Catalogue;
use embeddings::Embedder;

use super::built_in;
use crate::message::{ToolCall, prefix};
use crate::model::ToolSpec;
use crate::tool::{Context, HookResult, RawTool, RunState, Tool, ToolError, ToolOutput};

pub(crate) const SEARCH_TOOLS: &str = "search_tools";
pub(crate) const CALL_TOOL: &str = "call_tool";
pub(crate) const SEARCH_NAMES: [&str; 2] = [SEARCH_TOOLS, CALL_TOOL];

const MOST_RESULTS: usize = 20;
const LONGEST_QUERY: usize = 4 << 10;

/// How [deferred](crate::toolset::ToolsetExt::deferred) tools are searched. By default five are
/// found, by the words of their names, descriptions and parameters.
///
/// ```
/// # use agent_core::prelude::*;
/// use agent_core::context::ToolSearch;
///
/// # async fn embed(_: Vec<String>) -> anyhow::Result<Vec<Vec<f32>>> { Ok(Vec::new()) }
/// # let builder = Agent::<()>::builder(agent_core::testing::ScriptedModel::new());
/// let builder = builder.tool_search(ToolSearch::new().results(8).embed_with(embed));
/// ```
#[derive(Clone)]
#[must_use]
pub struct ToolSearch {
    results: usize,
    embedder: Option<Embedder>,
}

impl ToolSearch {
    /// The default search.
    pub fn new() -> Self {
        Self { results: 5, embedder: None }
    }

    /// Sets how many tools a search finds, unless the model asks for another number up to 20.
    pub fn results(self, results: usize) -> Self {
        Self { results: results.max(1), ..self }
    }

    /// Ranks by meaning as well as by words. `embed` gives one vector for each text, of up to 64.
    /// It is asked once for each tool and once for each query. If it fails, words alone decide.
    pub fn embed_with<H, M>(self, embed: impl Fn(Vec<String>) -> H + Send + Sync + 'static) -> Self
    where
        H: HookResult<Vec<Vec<f32>>, M> + 'static,
    {
        Self { embedder: Some(Embedder::new(embed)), ..self }
    }

    /// The tools that stand for those of `catalogue` in a request. They are the same whatever is
    /// found, so that loading a tool does not change the request's start.
    pub(crate) fn tools(&self, catalogue: &Arc<Catalogue>) -> [RawTool; 2] {
        let (settings, catalogue) = (self.clone(), catalogue.clone());
        let search = Tool::new(
            SEARCH_TOOLS,
            "Find tools. Many more are available than are listed, so search before you say that \
             something cannot be done. The tools that are found can then be called.",
            move |ctx, query| settings.clone().search(catalogue.clone(), ctx, query),
        );
        let call = Tool::new(
            CALL_TOOL,
            format!("Call a tool that `{SEARCH_TOOLS}` has found."),
            // It runs only if it holds itself, since a run takes out the call that it holds.
            |_, _: Wrapper| ready(Err::<(), _>(ToolError::feedback("Name a tool that was found."))),
        );
        [search.erase(), call.erase()].map(built_in)
    }

    async fn search(
        self,
        catalogue: Arc<Catalogue>,
        ctx: Context,
        Query { query, limit }: Query,
    ) -> Result<ToolOutput, ToolError> {
        let limit = limit.map_or(self.results, |limit| limit.clamp(1, MOST_RESULTS));
        let query = prefix(&query, LONGEST_QUERY);
        let found = catalogue.search(&ctx, query, self.embedder.as_ref(), limit).await;
        if found.is_empty() {
            return Ok("No tool matches. Try other words, or a more general query.".into());
        }
        ctx.change_state::<Loaded>(found.iter().map(|spec| spec.name().to_owned()).collect())?;
        ToolOutput::json(&Vec::from_iter(found.into_iter().map(Definition::of)))
    }
}

impl Default for ToolSearch {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for ToolSearch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ToolSearch").field("results", &self.results).finish_non_exhaustive()
    }
}

#[derive(Deserialize, JsonSchema)]
struct Query {
    /// What the tool should do, in a few words; or its name.
    query: String,
    /// How many tools to find.
    limit: Option<usize>,
}

#[derive(Deserialize, JsonSchema)]
#[expect(dead_code, reason = "it gives the schema; `unwrapped` reads the text")]
struct Wrapper {
    /// The name of the tool.
    name: String,
    /// Its arguments, as its `parameters` describe them.
    #[serde(default)]
    arguments: Map<String, Value>,
}

/// A found tool as the model is told of it. Providers that load tools themselves read this too.
#[derive(Serialize)]
struct Definition<'a> {
    name: &'a str,
    description: &'a str,
    parameters: &'a Value,
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    examples: &'a [Value],
}

impl<'a> Definition<'a> {
    fn of(spec: &'a ToolSpec) -> Self {
        Self {
            name: spec.name(),
            description: spec.description(),
            parameters: spec.schema().as_value(),
            examples: spec.examples(),
        }
    }
}

/// The call that a call of `call_tool` holds, with the same id and its arguments as they were written.
pub(crate) fn unwrapped(wrapper: &ToolCall) -> Option<ToolCall> {
    #[derive(Deserialize)]
    struct Held<'a> {
        name: String,
        #[serde(borrow)]
        arguments: Option<&'a RawValue>,
    }

    let Held { name, arguments } = serde_json::from_str(wrapper.arguments()).ok()?;
    Some(ToolCall::new(wrapper.id(), name, arguments.map_or("{}", RawValue::get)))
}

/// The names of the tools that the run's searches have found.
#[derive(Clone, Default)]
pub(crate) struct Loaded(Arc<HashSet<String>>);

impl Loaded {
    pub(crate) fn has(&self, name: &str) -> bool {
        self.0.contains(name)
    }
}

impl RunState for Loaded {
    const NAME: &str = "agent.loaded_tools";
    type Change = Vec<String>;

    fn apply(&mut self, names: Vec<String>) {
        if !names.iter().all(|name| self.has(name)) {
            Arc::make_mut(&mut self.0).extend(names);
        }
    }
}
