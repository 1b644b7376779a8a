use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::BoxFuture;

use super::http::{Config, Connection, is_credential};
use super::{Credentials, Vendor, table};
use crate::model::{DeltaSink, Model, ModelError, ModelRequest, ModelResponse};

/// A model behind an HTTP API.
///
/// Setting one up never fails: a bad URL, a bad header or a missing key is an error of the first
/// request. Clones share their connections, also after a change of key or headers. They share
/// their [limits](Self::max_concurrent_requests) until one is given another key, server or limit.
///
/// `P` only tells [`OpenAiChat`], [`OpenAiResponses`], [`Anthropic`] and [`Gemini`] apart. Each
/// converts into a plain `HttpModel`, which is what [`from_name`](super::from_name) gives.
#[derive(Clone)]
pub struct HttpModel<P = ()> {
    connection: Connection,
    protocol: PhantomData<P>,
}

macro_rules! protocols {
    ($($(#[$doc:meta])* $name:ident = $vendor:ident;)*) => {
        mod marker {$(
            #[derive(Debug, Clone)]
            pub enum $name {}
        )*}

        $(
            $(#[$doc])*
            pub type $name = HttpModel<marker::$name>;

            impl $name {
                /// The model of this name.
                pub fn new(model: impl Into<String>) -> Self {
                    Self::with(Config::of_protocol(table::$vendor, model.into()))
                }
            }

            impl From<$name> for HttpModel {
                fn from(model: $name) -> Self {
                    Self { connection: model.connection, protocol: PhantomData }
                }
            }
        )*
    };
}

protocols! {
    /// A model behind Chat Completions: at OpenAI with `OPENAI_API_KEY`, or on any server that
    /// imitates it.
    ///
    /// ```
    /// use agent_core::provider::OpenAiChat;
    ///
    /// let model = OpenAiChat::new("qwen3").base_url("http://localhost:11434/v1");
    /// ```
    OpenAiChat = OPENAI_CHAT;
    /// A model behind Responses: at OpenAI with `OPENAI_API_KEY`, or on a server that imitates it.
    OpenAiResponses = OPENAI;
    /// A model behind Messages: at Anthropic with `ANTHROPIC_API_KEY`, or on a server that
    /// imitates it.
    Anthropic = ANTHROPIC;
    /// A model behind the Gemini API: at Google with `GEMINI_API_KEY`, or on a server that
    /// imitates it.
    Gemini = GOOGLE;
}

impl HttpModel {
    pub(super) fn of_vendor(vendor: Vendor, model: String) -> Self {
        Self::with(Config::of_vendor(vendor, model))
    }
}

impl<P> HttpModel<P> {
    fn with(config: Config) -> Self {
        Self { connection: Connection::new(config), protocol: PhantomData }
    }

    fn edit(mut self, edit: impl FnOnce(&mut Config)) -> Self {
        edit(self.connection.config_mut());
        self
    }

    /// Sends requests to another server, such as `http://localhost:11434/v1`. No key is needed
    /// there.
    ///
    /// A model made with `new` names only a protocol, so the server may be anyone's and is not
    /// sent the key from the environment. A model made from a vendor's name takes the server for
    /// that vendor's proxy and sends it the key, but only over HTTPS or to this machine.
    #[must_use]
    pub fn base_url(self, url: impl Into<String>) -> Self {
        self.edit(|config| {
            config.base_url = Some(url.into());
            config.forget_queue();
            config.forget_client();
        })
    }

    /// Sets the key, which goes to whatever the base URL is. An empty key sends none.
    #[must_use]
    pub fn api_key(self, key: impl Into<String>) -> Self {
        self.edit(|config| {
            config.api_key = Some(key.into().into());
            config.credentials = None;
            config.forget_queue();
        })
    }

    /// Sets a source of tokens or signatures, in place of any key. What it gives goes to whatever
    /// the base URL is.
    #[must_use]
    pub fn credentials(self, credentials: Credentials) -> Self {
        self.edit(|config| {
            config.credentials = Some(credentials);
            config.api_key = None;
            config.forget_queue();
        })
    }

    /// Sets the region on Bedrock, or the location on Vertex AI, instead of the environment's.
    /// Other vendors have none.
    ///
    /// ```
    /// use agent_core::provider::from_name;
    ///
    /// let model = from_name("vertex:claude-sonnet-4-6")?.project("shop-prod").region("europe-west1");
    /// # Ok::<_, agent_core::model::ModelError>(())
    /// ```
    #[must_use]
    pub fn region(self, region: impl Into<String>) -> Self {
        self.edit(|config| {
            config.region = Some(region.into());
            config.forget_queue();
        })
    }

    /// Sets the project on Vertex AI, instead of the environment's. Other vendors have none.
    #[must_use]
    pub fn project(self, project: impl Into<String>) -> Self {
        self.edit(|config| {
            config.project = Some(project.into());
            config.forget_queue();
        })
    }

    /// Sets what the server calls the model, such as a deployment on Azure or an inference
    /// profile's ARN on Bedrock. The model's own name still decides which settings it is sent.
    ///
    /// ```
    /// let model = agent_core::provider::from_name("azure:gpt-5")?.deployment("support-desk");
    /// # Ok::<_, agent_core::model::ModelError>(())
    /// ```
    #[must_use]
    pub fn deployment(self, name: impl Into<String>) -> Self {
        self.edit(|config| {
            config.deployment = Some(name.into());
            config.forget_queue();
        })
    }

    /// Sets a header of every request, in place of any with that name. Its value is kept as secret
    /// as the key.
    #[must_use]
    pub fn header(self, name: impl Into<String>, value: impl Into<String>) -> Self {
        self.edit(|config| {
            let name = name.into();
            if is_credential(&name) {
                config.forget_queue();
            }
            config.headers.push((name, value.into().into()));
        })
    }

    /// Sets how many requests this model and its clones may have under way. The default is 256,
    /// and 0 counts as 1. As many idle connections are then kept, instead of 64.
    ///
    /// The others wait in the order in which they came, as all do for a while after a status 429.
    /// Waiting uses up no retries, and ends when the request is dropped.
    ///
    /// ```
    /// let model = agent_core::provider::from_name("openai:gpt-5")?
    ///     .max_concurrent_requests(32)
    ///     .requests_per_minute(500)
    ///     .tokens_per_minute(200_000);
    /// # Ok::<_, agent_core::model::ModelError>(())
    /// ```
    #[must_use]
    pub fn max_concurrent_requests(self, requests: usize) -> Self {
        self.edit(|config| {
            config.limit(|limits| limits.concurrent = requests.max(1));
            config.idle_connections = requests.max(1);
            config.forget_client();
        })
    }

    /// Sets how many requests, retries included, this model and its clones may start in any 60
    /// seconds. By default there is no limit, and 0 counts as 1.
    #[must_use]
    pub fn requests_per_minute(self, requests: u64) -> Self {
        self.edit(|config| {
            config.limit(|limits| limits.requests_per_minute = Some(requests.max(1)))
        })
    }

    /// Sets how many tokens, read and written, this model and its clones may use in 60 seconds. By
    /// default there is no limit.
    ///
    /// Until the server has counted a request, it is taken to cost a token for every four bytes,
    /// and its `max_tokens`. One that is over the whole limit is sent alone.
    #[must_use]
    pub fn tokens_per_minute(self, tokens: u64) -> Self {
        self.edit(|config| config.limit(|limits| limits.tokens_per_minute = Some(tokens)))
    }

    /// Sets how often a request is sent again after a passing fault. The default is 2.
    #[must_use]
    pub fn max_retries(self, retries: u32) -> Self {
        self.edit(|config| config.retry.max_retries = retries)
    }

    /// Sets the longest wait before a retry. If the server asks for a longer one, the request
    /// fails at once with [`ModelError::retry_after`]. The default is one minute.
    ///
    /// Once the server has answered nothing but 429 for this long, the requests that wait fail too.
    #[must_use]
    pub fn max_retry_delay(self, delay: Duration) -> Self {
        self.edit(|config| config.retry.max_delay = delay)
    }

    /// Sets how long connecting may take. The default is 10 seconds.
    #[must_use]
    pub fn connect_timeout(self, timeout: Duration) -> Self {
        self.edit(|config| {
            config.connect_timeout = timeout;
            config.forget_client();
        })
    }

    /// Sets how long the server may send nothing. The default is 10 minutes, because a response
    /// that is not streamed is silent until it is complete.
    #[must_use]
    pub fn silence_timeout(self, timeout: Duration) -> Self {
        self.edit(|config| config.silence_timeout = timeout)
    }

    /// Sets how long one response may take, however lively it is. The default is one hour.
    #[must_use]
    pub fn response_timeout(self, timeout: Duration) -> Self {
        self.edit(|config| config.response_timeout = timeout)
    }

    /// Changes or replaces the HTTP client, as for a proxy.
    ///
    /// This is an escape hatch to [`reqwest`], whose version may change in any release. The
    /// builder has its TLS set up; to change that, use `tls_backend_preconfigured`, or enable one
    /// of reqwest's TLS features and return a builder of your own. Redirects stay off whatever the
    /// builder says, since they would carry the key along.
    ///
    /// ```
    /// use agent_core::provider::{Anthropic, reqwest};
    ///
    /// let proxy = reqwest::Proxy::all("http://127.0.0.1:3128")?;
    /// let model = Anthropic::new("claude-sonnet-4-6")
    ///     .http_client(move |builder| builder.proxy(proxy.clone()));
    /// # Ok::<_, reqwest::Error>(())
    /// ```
    #[must_use]
    pub fn http_client(
        self,
        customize: impl Fn(reqwest::ClientBuilder) -> reqwest::ClientBuilder + Send + Sync + 'static,
    ) -> Self {
        self.edit(|config| {
            config.customize_client = Some(Arc::new(customize));
            config.forget_client();
        })
    }
}

// Written as `async_trait` expands it, so that all the work is in code that is not generic.
impl<P: Send + Sync + 'static> Model for HttpModel<P> {
    fn name(&self) -> &str {
        &self.connection.config().model
    }

    fn provider(&self) -> &str {
        self.connection.config().vendor.provider()
    }

    fn request<'a: 'f, 'b: 'f, 'f>(
        &'a self,
        request: &'b ModelRequest,
    ) -> BoxFuture<'f, Result<ModelResponse, ModelError>> {
        self.connection.answer(request, None)
    }

    fn stream<'a: 'f, 'b: 'f, 'c: 'f, 'f>(
        &'a self,
        request: &'b ModelRequest,
        sink: &'c mut dyn DeltaSink,
    ) -> BoxFuture<'f, Result<ModelResponse, ModelError>> {
        self.connection.answer(request, Some(sink))
    }
}

/// Leaves out the base URL as well as keys and headers: it may hold a token.
impl<P> fmt::Debug for HttpModel<P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let config = self.connection.config();
        f.debug_struct("HttpModel")
            .field("vendor", &config.vendor.name())
            .field("model", &config.model)
            .finish_non_exhaustive()
    }
}
