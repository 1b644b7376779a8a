//! Putting a sandbox into the slot that the core carries without knowing its type.

use std::sync::Arc;

use super::Sandbox;
use crate::agent::{AgentBuilder, Run};
use crate::run::StepSettings;
use crate::tool::{AnySandbox, RunContext};

pub(crate) fn erase(sandbox: impl Sandbox) -> Option<AnySandbox> {
    Some(Arc::new(Arc::new(sandbox) as Arc<dyn Sandbox>))
}

impl<D> RunContext<D> {
    /// Where this step's commands run, if it was given a sandbox.
    pub fn sandbox(&self) -> Option<&Arc<dyn Sandbox>> {
        self.sandbox.as_ref()?.downcast_ref()
    }
}

impl<D: Send + Sync + 'static, O: Send + 'static> AgentBuilder<D, O> {
    /// Sets where commands run. Agents that are its tools share it, unless they have their own.
    pub fn sandbox(self, sandbox: impl Sandbox) -> Self {
        self.configure(|config| config.sandbox = erase(sandbox))
    }
}

impl<D: Send + Sync + 'static, O: Send + 'static, Start> Run<D, O, Start> {
    /// Sets where commands run, in place of the agent's sandbox. A snapshot does not hold it, so
    /// give it again when resuming.
    pub fn sandbox(self, sandbox: impl Sandbox) -> Self {
        self.configure(|config| config.sandbox = erase(sandbox))
    }
}

impl StepSettings {
    /// Sets where commands run, for this step.
    ///
    /// If the step's calls are taken up elsewhere or after a pause, `prepare_step` is asked for
    /// the sandbox again. Should it then give none, the run fails and they do not run.
    pub fn sandbox(mut self, sandbox: impl Sandbox) -> Self {
        self.sandbox = erase(sandbox);
        self
    }
}
