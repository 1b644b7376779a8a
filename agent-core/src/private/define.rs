//! Makes tools, and gathers them.

use std::sync::Arc;

use schemars::JsonSchema;
use serde::de::DeserializeOwned;
use tokio::task::AbortHandle;

use crate::tool::{OutputTool, RunContext, RunScope, Tool, ToolError, ToolOutput};
use crate::toolset::FunctionToolset;

/// A tool of either role. One whose result goes to the model is then given a route for it.
pub fn function<D, A, R, Role, Fut>(
    name: &str,
    description: &str,
    run: impl Fn(RunContext<D>, A) -> Fut + Send + Sync + 'static,
) -> Tool<D, A, R, Role>
where
    A: DeserializeOwned + JsonSchema + 'static,
    R: Send + 'static,
    Fut: Future<Output = Result<R, ToolError>> + Send + 'static,
{
    Tool::from_parts(name, description.trim(), run, |_| Ok(ToolOutput::default()))
}

pub fn output_type<D, T>(name: &str, description: &str) -> OutputTool<D, T, T>
where
    T: DeserializeOwned + JsonSchema + Send + 'static,
{
    OutputTool::for_type(name, description.trim())
}

/// Stands for a tool whose attribute has reported an error, so no program that calls it is built.
pub fn broken<T>() -> T {
    unreachable!("this is only ever expanded beside a compile error")
}

pub fn declared_at<D, A, R, Role>(
    tool: Tool<D, A, R, Role>,
    path: &'static str,
) -> Tool<D, A, R, Role> {
    tool.edit(|definition| definition.origin.declare_at(path))
}

pub fn mark_blocking<D, A, R, Role>(tool: Tool<D, A, R, Role>) -> Tool<D, A, R, Role> {
    tool.edit(|definition| definition.blocking = true)
}

/// Runs a sync tool on the blocking pool.
pub async fn blocking<D, T: Send + 'static>(
    ctx: &RunContext<D>,
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<T, ToolError> {
    let span = tracing::Span::current();
    let live = LiveThread::begin(ctx.scope.run.clone());
    let task = tokio::task::spawn_blocking(move || {
        let _live = live;
        // The span's subscriber may be the default of the calling thread alone.
        let _subscriber = span.with_subscriber(|(_, it)| tracing::dispatcher::set_default(it));
        span.in_scope(work)
    });
    let _unless_started = AbortOnDrop(task.abort_handle());
    task.await.map_err(|error| match error.try_into_panic() {
        Ok(payload) => ToolError::panicked(&*payload),
        Err(_) => ToolError::feedback("The tool did not run, because the program is stopping."),
    })
}

/// Counts among the run's threads until it is dropped.
struct LiveThread(Arc<RunScope>);

impl LiveThread {
    fn begin(run: Arc<RunScope>) -> Self {
        run.threads.begin();
        Self(run)
    }
}

impl Drop for LiveThread {
    fn drop(&mut self) {
        self.0.threads.end();
    }
}

/// Keeps a call that still waits for a thread from starting after it was given up.
struct AbortOnDrop(AbortHandle);

impl Drop for AbortOnDrop {
    fn drop(&mut self) {
        self.0.abort();
    }
}

/// Another handle to the receiver of a toolset's methods.
pub fn share<T: Send + Sync + 'static>(receiver: &Arc<T>) -> Arc<T> {
    receiver.clone()
}

#[diagnostic::on_unimplemented(
    message = "this tool does not fit in this toolset",
    label = "needs other deps, or is an output tool",
    note = "the tools of one set take the same `RunContext<Deps>`; to mix deps, make two sets and \
            give each its part by value, as `.map_deps(|all: &All| all.shop.clone())`",
    note = "an output tool goes to the builder, as `.output(ItsName::tool())`, not into a toolset"
)]
pub trait Fits<D> {
    fn add_to(self, set: &FunctionToolset<D>);
}

#[diagnostic::do_not_recommend]
impl<D, A, R> Fits<D> for Tool<D, A, R> {
    fn add_to(self, set: &FunctionToolset<D>) {
        set.add(self);
    }
}

pub fn add<D>(set: &FunctionToolset<D>, tool: impl Fits<D>) {
    tool.add_to(set);
}
