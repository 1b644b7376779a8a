//! Answering one client's requests.

use std::sync::{Arc, Mutex};

use http::request::Parts;
use rmcp::model::{
    CallToolRequestParams, CallToolResponse, DiscoverResult, Implementation,
    InitializeRequestParams, InitializeResult, ListToolsResult, PaginatedRequestParams,
    ServerCapabilities, ServerConfig,
};
use rmcp::service::{RequestContext, RoleServer};
use rmcp::{ErrorData, ServerHandler};
use tokio::sync::RwLock;

use super::approval::Waiting;
use super::call::Call;
use super::export;
use crate::agent::Agent;
use crate::message::{History, Usage};
use crate::tool::{AnyDeps, Context, Erased, RunScope, Scope, guard};
use crate::toolset::{RawList, RawToolset};

pub(super) type Request = RequestContext<RoleServer>;

/// What all clients of a server share.
pub(super) struct Served {
    pub(super) identity: Implementation,
    pub(super) toolset: RawToolset,
    /// Has the server's options. Each call adds its model and its tools.
    pub(super) agent: Agent<Erased>,
    pub(super) waiting: Waiting,
    pub(super) max_message_bytes: usize,
}

/// Among the extensions of an HTTP request, the deps that were made for it.
#[derive(Clone)]
pub(super) struct RequestDeps(pub(super) AnyDeps);

pub(super) struct Handler {
    served: Arc<Served>,
    /// `None` where each request brings its own.
    deps: Option<AnyDeps>,
    /// A sequential tool holds this alone, and the others share it.
    barrier: RwLock<()>,
}

impl Handler {
    pub(super) fn new(served: Arc<Served>, deps: Option<AnyDeps>) -> Self {
        Self { served, deps, barrier: RwLock::default() }
    }

    /// The context of the first step of a new run.
    fn context(&self, request: &Request) -> Result<Context, ErrorData> {
        let brought =
            || Some(&request.extensions.get::<Parts>()?.extensions.get::<RequestDeps>()?.0);
        let deps = self.deps.as_ref().or_else(brought).ok_or_else(unlisted)?;
        let id = uuid::Uuid::new_v4().to_string().into();
        let scope = Scope {
            changes: Default::default(),
            origins: Default::default(),
            run: Arc::new(RunScope { id, ..RunScope::default() }),
            step: 1,
            usage: Usage::new(),
            messages: History::new(),
            budget: None,
            call: None,
            tally: Mutex::default(),
        };
        Ok(Context::new(deps.clone(), scope, request.ct.clone()))
    }

    /// The tools for one request. They may depend on who asks, so they are never kept.
    async fn list(&self, ctx: &Context) -> Result<RawList, ErrorData> {
        let listed = ctx.cancel.run_until_cancelled(guard(self.served.toolset.list(ctx))).await;
        let checked = listed.ok_or_else(unlisted)?.and_then(|list| match list.tools.flaw() {
            Some(flaw) => Err(flaw.into()),
            None => Ok(list),
        });
        checked.map_err(|error| {
            tracing::error!(server = self.served.identity.name, %error, "the toolset failed");
            unlisted()
        })
    }

    async fn instructions(&self, request: &Request) -> Option<String> {
        let list = self.list(&self.context(request).ok()?).await.ok()?;
        list.instructions().map(str::to_owned)
    }
}

fn unlisted() -> ErrorData {
    ErrorData::internal_error("The server could not list its tools.", None)
}

impl ServerHandler for Handler {
    fn get_info(&self) -> ServerConfig {
        let mut info = ServerConfig::new(ServerCapabilities::builder().enable_tools().build());
        info.server_info = self.served.identity.clone();
        info
    }

    async fn initialize(
        &self,
        params: InitializeRequestParams,
        request: Request,
    ) -> Result<InitializeResult, ErrorData> {
        let mut result = self.negotiate_initialize(&params)?;
        request.peer.set_peer_info(params);
        result.instructions = self.instructions(&request).await;
        Ok(result)
    }

    async fn discover(&self, request: Request) -> Result<DiscoverResult, ErrorData> {
        let mut info = self.get_info();
        info.instructions = self.instructions(&request).await;
        Ok(DiscoverResult::from_server_info(self.supported_protocol_versions().into_owned(), info))
    }

    async fn list_tools(
        &self,
        _: Option<PaginatedRequestParams>,
        request: Request,
    ) -> Result<ListToolsResult, ErrorData> {
        let list = self.list(&self.context(&request)?).await?;
        let executable = list.tools.iter().filter(|tool| !tool.is_external());
        Ok(ListToolsResult::with_all_items(executable.map(export::tool).collect()))
    }

    async fn call_tool(
        &self,
        params: CallToolRequestParams,
        request: Request,
    ) -> Result<CallToolResponse, ErrorData> {
        let ctx = self.context(&request)?;
        let list = self.list(&ctx).await?;
        Call::new(&self.served, &self.barrier, &request, ctx, list, params)?.answer().await
    }
}
