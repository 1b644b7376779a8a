use std::error::Error as _;
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use prost::Message as _;
use temporalio_client::errors::ClientConnectError;
use temporalio_client::tonic::{Code, IntoRequest as _, Status};
use temporalio_client::{Client, ClientOptions, Connection};
use temporalio_common::protos::temporal::api::history::v1::History;
use temporalio_common::protos::temporal::api::workflowservice::v1::DescribeNamespaceRequest;

use crate::error::root_cause;
use crate::payload::Codec;
use crate::replay::replay;
use crate::settings::Settings;
use crate::{Error, PayloadCodec, PayloadStore, Worker};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);

/// A connection to Temporal, for one task queue. Cheap to clone.
#[derive(Clone)]
pub struct Temporal {
    pub(crate) client: Client,
    pub(crate) task_queue: Arc<str>,
    pub(crate) codec: Codec,
}

/// The settings of a [`Temporal`] connection.
///
/// What is not set here comes from Temporal's usual environment variables and profile file:
/// `TEMPORAL_ADDRESS`, `TEMPORAL_NAMESPACE`, `TEMPORAL_API_KEY`, `TEMPORAL_TLS` and the like.
/// An API key or an `https` address turns TLS on, unless `TEMPORAL_TLS` is `false`.
#[derive(Clone)]
#[must_use]
pub struct TemporalBuilder {
    task_queue: String,
    address: Option<String>,
    namespace: Option<String>,
    codec: Codec,
}

impl Temporal {
    /// Begins a connection for the workers and runs of `task_queue`.
    pub fn builder(task_queue: impl Into<String>) -> TemporalBuilder {
        let task_queue = task_queue.into();
        TemporalBuilder { task_queue, address: None, namespace: None, codec: Codec::default() }
    }

    /// A worker for this task queue, with no agents yet.
    pub fn worker(&self) -> Worker {
        Worker::new(self.clone())
    }
}

impl TemporalBuilder {
    /// Sets the server, as `host:port` or a URL.
    pub fn address(self, address: impl Into<String>) -> Self {
        Self { address: Some(address.into()), ..self }
    }

    /// Sets the namespace.
    pub fn namespace(self, namespace: impl Into<String>) -> Self {
        Self { namespace: Some(namespace.into()), ..self }
    }

    /// Sends payloads to `store` that have more than 256 KiB when compressed. Without a store, one
    /// of more than 2 MB ends its run.
    pub fn payload_store(mut self, store: impl PayloadStore) -> Self {
        self.codec.store = Some(Arc::new(store));
        self
    }

    /// Passes every payload through `codec`, as for encryption.
    pub fn payload_codec(mut self, codec: impl PayloadCodec) -> Self {
        self.codec.inner = Some(Arc::new(codec));
        self
    }

    /// Connects.
    ///
    /// # Errors
    /// If the settings are wrong, or the server refuses them, lacks the namespace or does not answer
    /// within ten seconds.
    pub async fn connect(self) -> Result<Temporal, Error> {
        let Settings { options, namespace } = Settings::load(self.address, self.namespace)
            .map_err(|reason| Error::InvalidSetup { reason })?;
        let host = options.target.host_str().unwrap_or_default();
        let port = options.target.port_or_known_default().unwrap_or(0);
        let way = if options.tls_options.is_some() { "with" } else { "without" };
        let server = format!("{host}:{port} (`TEMPORAL_ADDRESS`) {way} TLS");

        let connecting = async {
            let connection = Connection::connect(options).await.map_err(|error| match error {
                ClientConnectError::SystemInfoCallError(status) => explain(&status),
                error => root_cause(&error),
            })?;
            check_namespace(&connection, &namespace).await.map(|()| connection)
        };
        let connection = tokio::time::timeout(CONNECT_TIMEOUT, connecting)
            .await
            .unwrap_or_else(|_| Err(format!("no answer in {CONNECT_TIMEOUT:?}")))
            .map_err(|why| Error::temporal(format!("cannot connect to {server}: {why}")))?;

        let options = ClientOptions::new(namespace).data_converter(self.codec.converter());
        let client = Client::new(connection, options.build()).map_err(Error::temporal)?;
        Ok(Temporal { client, task_queue: self.task_queue.into(), codec: self.codec })
    }

    /// Checks, without a server, that this release can take over the workflow that has `history`,
    /// which is one of [`RunHandle::histories`](crate::RunHandle::histories). No agent is run.
    ///
    /// # Errors
    /// If the history cannot be read, or this release would act otherwise than it shows.
    pub async fn replay(&self, history: &[u8]) -> Result<(), Error> {
        replay(&self.codec, History::decode(history).map_err(Error::payload)?).await.map(drop)
    }
}

/// Later on, a namespace that is missing would look like a run that is.
async fn check_namespace(connection: &Connection, namespace: &str) -> Result<(), String> {
    let request = DescribeNamespaceRequest { namespace: namespace.into(), ..Default::default() };
    match connection.workflow_service().describe_namespace(request.into_request()).await {
        Err(status) if status.code() == Code::NotFound => {
            Err(format!("it has no namespace `{namespace}` (`TEMPORAL_NAMESPACE`)"))
        }
        Err(status) if status.code() == Code::Unauthenticated => Err(explain(&status)),
        // A client may be allowed to start runs, and not to ask this.
        _ => Ok(()),
    }
}

fn explain(status: &Status) -> String {
    match status.code() {
        Code::Unauthenticated | Code::PermissionDenied => {
            format!("it refuses this client (`TEMPORAL_API_KEY`): {}", status.message())
        }
        _ => status.source().map_or_else(|| status.message().into(), root_cause),
    }
}

impl fmt::Debug for Temporal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Temporal").field("task_queue", &self.task_queue).finish_non_exhaustive()
    }
}

impl fmt::Debug for TemporalBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut builder = f.debug_struct("TemporalBuilder");
        builder.field("task_queue", &self.task_queue).finish_non_exhaustive()
    }
}
