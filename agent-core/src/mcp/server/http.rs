//! Serving over streamable HTTP.

use std::convert::Infallible;
use std::pin::Pin;
use std::sync::{Arc, OnceLock};
use std::task::{Context, Poll};
use std::{fmt, io};

use axum::body::Body;
use futures_util::future::BoxFuture;
use http::header::WWW_AUTHENTICATE;
use http::request::Parts;
use http::{HeaderValue, Method, Request, Response, StatusCode};
use rmcp::transport::streamable_http_server::session::local::LocalSessionManager;
use rmcp::transport::{StreamableHttpServerConfig, StreamableHttpService};
use tokio_util::sync::{CancellationToken, DropGuard};

use super::handler::{Handler, RequestDeps, Served};
use crate::tool::{AnyDeps, ToolError, ToolErrorKind};

const LOOPBACK: [&str; 3] = ["localhost", "127.0.0.1", "[::1]"];

type MakeDeps = dyn Fn(Parts) -> BoxFuture<'static, Result<AnyDeps, ToolError>> + Send + Sync;

/// An [`McpServer`](super::McpServer) as a tower service. Mount it in an axum router, or have it
/// [`listen`](Self::listen) by itself.
///
/// So that no web page can reach it through a browser, it refuses a request whose `Host` is not
/// the loopback interface, or that has an `Origin` of any other host, unless that is allowed here.
///
/// ```
/// use agent_core::mcp::McpServer;
/// use agent_core::prelude::*;
///
/// # let tools = FunctionToolset::<()>::new();
/// let service = McpServer::new("shop", tools)?.http(()).allow_host("mcp.example.com");
/// let app: axum::Router = axum::Router::new().route_service("/mcp", service);
/// # Ok::<(), agent_core::tool::BuildError>(())
/// ```
#[derive(Clone)]
#[must_use]
pub struct McpService {
    served: Arc<Served>,
    make_deps: Arc<MakeDeps>,
    hosts: Arc<Vec<String>>,
    origins: Arc<Vec<String>>,
    pub(super) shutdown: CancellationToken,
    /// Made by the first request. Its sessions end when the last clone is dropped.
    running: Arc<OnceLock<(StreamableHttpService<Handler, LocalSessionManager>, DropGuard)>>,
}

impl McpService {
    pub(super) fn new(served: Arc<Served>, make_deps: Arc<MakeDeps>) -> Self {
        let origins = |host| ["http", "https"].map(|scheme| format!("{scheme}://{host}:*"));
        Self {
            served,
            make_deps,
            hosts: Arc::new(LOOPBACK.map(String::from).into()),
            origins: Arc::new(LOOPBACK.into_iter().flat_map(origins).collect()),
            shutdown: CancellationToken::new(),
            running: Arc::default(),
        }
    }

    /// Also accepts requests for `host`, such as `mcp.example.com`. With a port, only on that port.
    pub fn allow_host(mut self, host: impl Into<String>) -> Self {
        Arc::make_mut(&mut self.hosts).push(host.into());
        Self { running: Arc::default(), ..self }
    }

    /// Also accepts requests from pages of `origin`, such as `https://app.example.com`. The headers
    /// that a browser then asks for are the job of CORS middleware.
    pub fn allow_origin(mut self, origin: impl AsRef<str>) -> Self {
        let origin = origin.as_ref().trim_end_matches('/');
        // Without a port, the SDK would accept every port.
        let with_port = reqwest::Url::parse(origin).ok().and_then(|url| {
            Some(format!("{}://{}:{}", url.scheme(), url.host_str()?, url.port_or_known_default()?))
        });
        Arc::make_mut(&mut self.origins).push(with_port.unwrap_or_else(|| origin.to_owned()));
        Self { running: Arc::default(), ..self }
    }

    /// Cancels all calls and closes all streams when `token` is cancelled. A graceful shutdown
    /// needs this, because clients keep a stream open for as long as they are connected.
    pub fn cancel_on(self, token: CancellationToken) -> Self {
        Self { shutdown: token, running: Arc::default(), ..self }
    }

    fn running(&self) -> &StreamableHttpService<Handler, LocalSessionManager> {
        let start = || {
            let stop = self.shutdown.child_token();
            let config = StreamableHttpServerConfig::default()
                .with_allowed_hosts(self.hosts.iter())
                .with_allowed_origins(self.origins.iter())
                .with_max_request_body_bytes(self.served.max_message_bytes)
                .with_cancellation_token(stop.clone());
            let served = self.served.clone();
            let handler = move || Ok(Handler::new(served.clone(), None));
            (StreamableHttpService::new(handler, Arc::default(), config), stop.drop_guard())
        };
        &self.running.get_or_init(start).0
    }

    /// The SDK's refusal of a request's `Host` or `Origin`. It checks those before the method, and
    /// has no function for that check alone, so it is asked with a method that it never serves.
    async fn refuse_foreign(&self, head: &Parts) -> Option<Response<Body>> {
        let mut probe = Request::from_parts(head.clone(), Body::empty());
        *probe.method_mut() = Method::TRACE;
        let answer = self.running().handle(probe).await;
        (answer.status() != StatusCode::METHOD_NOT_ALLOWED).then(|| answer.map(Body::new))
    }

    async fn handle(&self, request: Request<Body>) -> Response<Body> {
        let (mut head, body) = request.into_parts();
        // The SDK logs requests.
        head.headers.values_mut().for_each(|value| value.set_sensitive(true));
        if let Some(refusal) = self.refuse_foreign(&head).await {
            return refusal;
        }
        let deps = match (self.make_deps)(head.clone()).await {
            Ok(deps) => deps,
            Err(error) => return refuse(&error),
        };
        head.extensions.insert(RequestDeps(deps));
        self.running().handle(Request::from_parts(head, body)).await.map(Body::new)
    }
}

fn refuse(error: &ToolError) -> Response<Body> {
    tracing::info!(%error, "an MCP request was given no deps");
    let (status, text) = match error.kind() {
        ToolErrorKind::Panic | ToolErrorKind::Fatal => (StatusCode::INTERNAL_SERVER_ERROR, ""),
        ToolErrorKind::Feedback => (StatusCode::UNAUTHORIZED, error.message()),
        _ => (StatusCode::UNAUTHORIZED, ""),
    };
    let mut response = Response::new(Body::from(text.to_owned()));
    *response.status_mut() = status;
    let headers = response.headers_mut();
    headers
        .insert(http::header::CONTENT_TYPE, HeaderValue::from_static("text/plain; charset=utf-8"));
    if status == StatusCode::UNAUTHORIZED {
        headers.insert(WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
    }
    response
}

/// The body of an [`McpService`]'s response.
#[derive(Debug)]
pub struct McpBody {
    body: Body,
    /// A stream ends with its service, so it keeps that alive.
    _service: McpService,
}

impl http_body::Body for McpBody {
    type Data = bytes::Bytes;
    type Error = io::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<io::Result<http_body::Frame<Self::Data>>>> {
        Pin::new(&mut self.body).poll_frame(cx).map_err(io::Error::other)
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> http_body::SizeHint {
        self.body.size_hint()
    }
}

impl<B> tower_service::Service<Request<B>> for McpService
where
    B: http_body::Body<Data = bytes::Bytes> + Send + 'static,
    B::Error: Into<Box<dyn std::error::Error + Send + Sync>>,
{
    type Response = Response<McpBody>;
    type Error = Infallible;
    type Future = BoxFuture<'static, Result<Self::Response, Infallible>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: Request<B>) -> Self::Future {
        let (service, request) = (self.clone(), request.map(Body::new));
        Box::pin(async move {
            let response = service.handle(request).await;
            Ok(response.map(|body| McpBody { body, _service: service }))
        })
    }
}

impl fmt::Debug for McpService {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("McpService")
            .field("name", &self.served.identity.name)
            .field("hosts", &self.hosts)
            .field("origins", &self.origins)
            .finish_non_exhaustive()
    }
}
