use std::collections::HashSet;
use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;

use super::Agent;
use super::options::common_options;
use super::options::names::*;
use crate::context::ToolSearch;
use crate::model::Model;
use crate::run::IntoOutput;
use crate::tool::{BuildError, Tool};
use crate::toolset::{FunctionToolset, RawToolset};

/// Makes an [`Agent`]. A [`Run`](super::Run) has most of the same options, for that run alone.
///
/// ```
/// # use agent_core::prelude::*;
/// # let model = agent_core::testing::ScriptedModel::new();
/// let agent: Agent = Agent::builder(model).instructions("Be brief.").max_steps(5).build()?;
/// # Ok::<_, agent_core::tool::BuildError>(())
/// ```
#[must_use]
pub struct AgentBuilder<Deps = (), O = String> {
    config: Box<Config>,
    toolsets: Vec<RawToolset>,
    direct_names: Vec<String>,
    marker: PhantomData<fn(Deps) -> O>,
}

impl<D: Send + Sync + 'static, O: Send + 'static> AgentBuilder<D, O> {
    pub(super) fn new(model: Arc<dyn Model>) -> Self {
        let config = Box::new(Config::new(model));
        Self { config, toolsets: Vec::new(), direct_names: Vec::new(), marker: PhantomData }
    }

    fn config_mut(&mut self) -> &mut Config {
        &mut self.config
    }

    /// Adds tools, usually as [`tools![..]`](crate::tools). Their names must be unique among all
    /// that are added this way.
    // A type error quotes this line, and with it the comment.
    pub fn tools(mut self, tools: FunctionToolset<D> /* else use `toolset` */) -> Self {
        self.direct_names.extend(tools.known_tools().names().into_iter().map(str::to_owned));
        self.toolset(tools)
    }

    /// Adds one tool, as [`tools`](Self::tools) does.
    pub fn tool<A, R>(self, tool: Tool<D, A, R> /* `a_function::tool()` */) -> Self {
        self.tools(FunctionToolset::new().with(tool))
    }

    /// Sets what a run ends with: an output tool, or an [`Output`](crate::run::Output). The default is text.
    pub fn output<P>(mut self, output: impl IntoOutput<D, P>) -> AgentBuilder<D, P> {
        self.config.set_output(output.into());
        let Self { config, toolsets, direct_names, marker: _ } = self;
        AgentBuilder { config, toolsets, direct_names, marker: PhantomData }
    }

    /// Sets how [deferred](crate::toolset::ToolsetExt::deferred) tools are searched.
    pub fn tool_search(self, search: ToolSearch) -> Self {
        self.configure(|config| config.tool_search = search)
    }

    common_options!();

    /// Makes the agent.
    ///
    /// # Errors
    /// If a tool's name, schema or example is not valid, a name is repeated, or an option names
    /// a tool that the agent cannot have.
    pub fn build(mut self) -> Result<Agent<D, O>, BuildError> {
        let mut seen = HashSet::new();
        if let Some(name) = self.direct_names.iter().find(|name| !seen.insert(*name)) {
            return Err(BuildError::new(format!("two tools are named `{name}`")));
        }
        self.config.add_toolsets(self.toolsets)?;
        self.config.check_names()?;
        Ok(Agent { config: self.config.into(), marker: PhantomData })
    }
}

impl<D, O> fmt::Debug for AgentBuilder<D, O> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("AgentBuilder")
            .field("model", &self.config.model)
            .field("toolsets", &self.toolsets)
            .finish_non_exhaustive()
    }
}
