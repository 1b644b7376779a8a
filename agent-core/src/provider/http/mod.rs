//! What all protocols share on the network: keys, time-outs, retries, events and errors.

mod attempt;
mod client;
mod config;
mod endpoint;
mod fault;
mod frames;
mod queue;
mod reader;
mod retry;
mod sse;
mod watch;
mod wording;

use std::sync::atomic::Ordering;
use std::sync::{Arc, OnceLock};

use futures_util::future::BoxFuture;

use self::attempt::Attempt;
pub(super) use self::config::{Config, is_credential};
use self::endpoint::Endpoint;
pub(super) use self::endpoint::parse_base;
use super::{cloud, wire};
use crate::model::{
    DeltaSink, ModelError, ModelErrorKind, ModelRequest, ModelResponse, REAL_REQUESTS_BLOCKED,
};

/// A model's settings, and the endpoint that its first request makes of them.
#[derive(Clone)]
pub(super) struct Connection(Arc<Shared>);

struct Shared {
    config: Config,
    endpoint: OnceLock<Result<Endpoint, ModelError>>,
}

impl Clone for Shared {
    fn clone(&self) -> Self {
        Self { config: self.config.clone(), endpoint: OnceLock::new() }
    }
}

impl Connection {
    pub(super) fn new(config: Config) -> Self {
        Self(Arc::new(Shared { config, endpoint: OnceLock::new() }))
    }

    pub(super) fn config(&self) -> &Config {
        &self.0.config
    }

    pub(super) fn config_mut(&mut self) -> &mut Config {
        let shared = Arc::make_mut(&mut self.0);
        shared.endpoint.take();
        &mut shared.config
    }

    /// Sends `request` until it is answered or trying again is pointless. With a sink, it streams.
    pub(super) fn answer<'a>(
        &'a self,
        request: &'a ModelRequest,
        mut sink: Option<&'a mut dyn DeltaSink>,
    ) -> BoxFuture<'a, Result<ModelResponse, ModelError>> {
        Box::pin(async move {
            let (config, endpoint) = (self.config(), self.endpoint().await?);
            let mut outgoing = wire::encode(&endpoint.target, request, sink.is_some());
            let mut ticket = config.queue.ticket(estimate_tokens(&outgoing.body, request));
            let credentials = config.credentials();
            let (mut retries, mut has_renewed) = (0, false);
            loop {
                let turn = ticket.turn().await?;
                // Only now, since a token may expire during the wait.
                let grant = match credentials {
                    Some(credentials) => Some(credentials.0.grant().await?),
                    None => None,
                };
                let attempt = Attempt {
                    config,
                    endpoint,
                    outgoing: &outgoing,
                    grant: grant.as_deref(),
                    max_response_bytes: request.max_response_bytes(),
                };
                let sink = sink.as_deref_mut().map(|sink| sink as &mut dyn DeltaSink);
                let fault = match attempt.run(sink).await {
                    Ok(response) => {
                        turn.answered(response.usage.total_tokens());
                        match outgoing.conclude(&endpoint.target, response) {
                            Some(response) => return Ok(response),
                            None => continue,
                        }
                    }
                    Err(fault) => fault,
                };
                if let (Some(credentials), Some(grant)) = (credentials, &grant)
                    && !has_renewed
                    && (fault.error.status() == Some(401) || cloud::is_expired_on_aws(&fault.error))
                {
                    credentials.0.discard(grant);
                    has_renewed = true;
                    continue;
                }
                if outgoing.amend(&endpoint.target, &fault.error) {
                    continue;
                }
                let Some(delay) = config.retry.after(&fault, turn, &mut ticket, &mut retries)
                else {
                    return Err(fault.error);
                };
                if fault.error.may_be_billed() && !request.pay_for_another_attempt() {
                    return Err(fault.error);
                }
                tracing::warn!(error = %fault.error, retries, ?delay, "retrying a model request");
                tokio::time::sleep(delay).await;
            }
        })
    }

    async fn endpoint(&self) -> Result<&Endpoint, ModelError> {
        if REAL_REQUESTS_BLOCKED.load(Ordering::Relaxed) {
            let message = "real requests are blocked for this test";
            return Err(ModelError::new(ModelErrorKind::Configuration, message));
        }
        let Shared { config, endpoint } = &*self.0;
        // A failure to find the site is not kept: it may be that of a token's server.
        let site = match config.vendor.cloud.filter(|_| endpoint.get().is_none()) {
            Some(cloud) => Some(Box::pin(cloud.locate(config)).await?),
            None => None,
        };
        endpoint.get_or_init(|| Endpoint::new(config, site)).as_ref().map_err(Clone::clone)
    }
}

/// What a request is taken to cost until the server has counted it.
fn estimate_tokens(body: &[u8], request: &ModelRequest) -> u64 {
    const BYTES_PER_TOKEN: u64 = 4;
    let output = request.settings().max_tokens().unwrap_or(0);
    (body.len() as u64 / BYTES_PER_TOKEN).saturating_add(output)
}
