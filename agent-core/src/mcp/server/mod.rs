//! Serving a toolset to MCP clients.

mod approval;
mod call;
mod export;
mod handler;
mod http;
mod listener;

use std::fmt;
use std::io;
use std::marker::PhantomData;
use std::sync::Arc;
use std::time::Duration;

use ::http::request::Parts;
use futures_util::FutureExt as _;
use rmcp::model::Implementation;
use rmcp::service::{ServerInitializeError, ServiceExt as _};
use rmcp::transport::async_rw::AsyncRwTransport;
use tokio::io::{AsyncRead, AsyncWrite};

use self::approval::Waiting;
use self::call::Relay;
use self::handler::{Handler, Served};
pub use self::http::{McpBody, McpService};
pub use self::listener::McpListener;
use crate::agent::{Agent, AgentBuilder};
use crate::run::Stop;
use crate::tool::{
    AnyDeps, BuildError, Context, Erased, HookFn, HookResult, RunContext, ToolError, guard,
};
use crate::toolset::{DynToolset, RawToolset, Toolset};

/// Serves a toolset to MCP clients.
///
/// Each call is a run of one step, so it is repaired, validated, gated, retried and timed as in an
/// agent, and the client gets what a model would. A call that needs approval asks the client's
/// user, and is refused if the client cannot ask.
///
/// ```no_run
/// use agent_core::mcp::McpServer;
/// use agent_core::prelude::*;
///
/// /// Count the words of a text.
/// #[plain_tool]
/// fn count_words(text: String) -> usize {
///     text.split_whitespace().count()
/// }
///
/// # #[tokio::main] async fn main() -> anyhow::Result<()> {
/// McpServer::new("words", tools![count_words])?.serve_stdio(()).await?;
/// # Ok(()) }
/// ```
#[must_use]
pub struct McpServer<Deps = ()> {
    identity: Implementation,
    toolset: RawToolset,
    agent: AgentBuilder<Erased>,
    approval_timeout: Duration,
    max_message_bytes: usize,
    marker: PhantomData<fn(Deps)>,
}

impl<D: Send + Sync + 'static> McpServer<D> {
    /// A server that clients know as `name`. They are given the toolset's instructions.
    ///
    /// # Errors
    /// If a tool's name, schema or example is not valid, or a name is repeated.
    pub fn new(name: impl Into<String>, toolset: impl Toolset<D>) -> Result<Self, BuildError> {
        let toolset = DynToolset::new(toolset).into_raw();
        toolset.known_tools().tools.flaw().map_or(Ok(()), Err)?;
        // The client knows how much its model can take, and JSON that is cut is of no use to it.
        let agent = Agent::builder(Relay(None)).max_result_bytes(usize::MAX);
        Ok(Self {
            identity: Implementation::new(name, "0.0.0"),
            toolset,
            agent: agent.stop_when(Stop::after_steps(1)),
            approval_timeout: Duration::from_secs(300),
            max_message_bytes: 16 << 20,
            marker: PhantomData,
        })
    }

    /// Sets the version that clients are told. The default is `0.0.0`.
    pub fn version(mut self, version: impl Into<String>) -> Self {
        self.identity.version = version.into();
        self
    }

    /// Sets a hook that decides what clients see of each error, as
    /// [that of an agent](AgentBuilder::redact_errors) does for its model.
    pub fn redact_errors<H, M>(self, redact: impl HookFn<RunContext<D>, ToolError, H>) -> Self
    where
        H: HookResult<ToolError, M> + 'static,
    {
        let agent = self.agent.redact_errors(move |ctx: Context, error| redact(ctx.cast(), error));
        Self { agent, ..self }
    }

    /// Sets whether arguments that fail their schema are repaired. By default they are.
    pub fn repair_arguments(self, repair: bool) -> Self {
        Self { agent: self.agent.repair_arguments(repair), ..self }
    }

    /// Limits the time that a user has to approve a call. The default is 5 min.
    pub fn approval_timeout(self, limit: Duration) -> Self {
        Self { approval_timeout: limit, ..self }
    }

    /// Limits the size of one message from a client. The default is 16 MiB.
    pub fn max_message_bytes(self, limit: usize) -> Self {
        Self { max_message_bytes: limit, ..self }
    }

    /// Serves the client that started this process, until it closes stdin. Nothing else may write
    /// to stdout, so log to stderr.
    ///
    /// # Errors
    /// If the handshake fails.
    pub async fn serve_stdio(self, deps: D) -> io::Result<()> {
        let (input, output) = rmcp::transport::stdio_pipes();
        self.serve_streams(deps, input, output).await
    }

    /// As [`serve_stdio`](Self::serve_stdio), over any pair of streams, such as a Unix socket's.
    ///
    /// # Errors
    /// If the handshake fails.
    pub async fn serve_streams(
        self,
        deps: D,
        input: impl AsyncRead + Send + Unpin + 'static,
        output: impl AsyncWrite + Send + Unpin + 'static,
    ) -> io::Result<()> {
        serve(self.into_served(), Arc::new(deps), Box::new(input), Box::new(output)).await
    }

    /// A streamable HTTP service that gives every request the same `deps`.
    pub fn http(self, deps: D) -> McpService {
        let deps: AnyDeps = Arc::new(deps);
        let same = move |_| std::future::ready(Ok(deps.clone())).boxed();
        McpService::new(self.into_served(), Arc::new(same))
    }

    /// A streamable HTTP service that makes deps for each request, from its headers and from the
    /// extensions that middleware gave it.
    ///
    /// `deps` is called only for requests whose `Host` and `Origin` are allowed. If it fails, the
    /// answer is 401. The client is shown the error only if it is [feedback](ToolError::feedback).
    pub fn http_with<H, M>(self, deps: impl Fn(Parts) -> H + Send + Sync + 'static) -> McpService
    where
        H: HookResult<D, M> + 'static,
    {
        let deps = Arc::new(deps);
        let make = move |request| {
            let deps = deps.clone();
            let made = async move { Ok(Arc::new(deps(request).into_answer().await?) as AnyDeps) };
            guard(made).boxed()
        };
        McpService::new(self.into_served(), Arc::new(make))
    }

    fn into_served(self) -> Arc<Served> {
        Arc::new(Served {
            identity: self.identity,
            toolset: self.toolset,
            agent: self.agent.build().expect("an agent without tools has nothing to be wrong"),
            waiting: Waiting::new(self.approval_timeout),
            max_message_bytes: self.max_message_bytes,
        })
    }
}

async fn serve(
    served: Arc<Served>,
    deps: AnyDeps,
    input: Box<dyn AsyncRead + Send + Unpin>,
    output: Box<dyn AsyncWrite + Send + Unpin>,
) -> io::Result<()> {
    let transport =
        AsyncRwTransport::new_server(input, output).with_max_line_length(served.max_message_bytes);
    match Handler::new(served, Some(deps)).serve(transport).await {
        Ok(running) => running.waiting().await.map(drop).map_err(io::Error::other),
        Err(ServerInitializeError::ConnectionClosed(_)) => Ok(()),
        Err(error) => Err(io::Error::other(format!("the MCP handshake failed: {error}"))),
    }
}

impl<D> fmt::Debug for McpServer<D> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("McpServer")
            .field("name", &self.identity.name)
            .field("toolset", &self.toolset)
            .finish_non_exhaustive()
    }
}
