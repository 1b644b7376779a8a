//! One request and its response, within the limits on time and size.

use std::pin::{Pin, pin};
use std::time::Duration;

use bytes::Bytes;
use reqwest::Response;
use reqwest::header::CONTENT_ENCODING;
use tokio::time::timeout;

use super::endpoint::Endpoint;
use super::fault::Fault;
use super::reader::Reader;
use super::watch::Watch;
use super::{Config, retry};
use crate::model::ModelErrorKind::{Authentication, Configuration, InvalidResponse};
use crate::model::{DeltaSink, ModelResponse};
use crate::provider::credentials::Grant;
use crate::provider::wire::{self, Outgoing, Reply};

const LONGEST_ERROR_BODY: usize = 64 << 10;
/// How long the end of the body is awaited after the last event. Only a connection that was read
/// to its end can be used again.
const LINGER: Duration = Duration::from_millis(100);

pub(super) struct Attempt<'a> {
    pub(super) config: &'a Config,
    pub(super) endpoint: &'a Endpoint,
    pub(super) outgoing: &'a Outgoing<'a>,
    pub(super) grant: Option<&'a Grant>,
    pub(super) max_response_bytes: usize,
}

impl Attempt<'_> {
    pub(super) async fn run(
        &self,
        sink: Option<&mut dyn DeltaSink>,
    ) -> Result<ModelResponse, Fault> {
        let timer = pin!(Watch::timer(self.config));
        let mut watch = Watch::new(self.config, timer);
        let response = {
            let mut request = self.endpoint.request(self.outgoing, self.outgoing.stream);
            if let Some(grant) = self.grant {
                let authorized = grant.authorize(&mut request, self.endpoint.signing.as_ref());
                authorized.map_err(|error| Fault { error, passing: false })?;
            }
            self.wait(&mut watch, pin!(self.endpoint.client.execute(request))).await?
        };
        // Boxed, so that the many runs that wait for a first byte hold no room for reading.
        Box::pin(self.receive(&mut watch, response, sink)).await
    }

    async fn receive(
        &self,
        watch: &mut Watch<'_>,
        mut response: Response,
        sink: Option<&mut dyn DeltaSink>,
    ) -> Result<ModelResponse, Fault> {
        let fault = if response.status().is_success() {
            let target = &self.endpoint.target;
            let sink = sink.map(|sink| sink as &mut dyn DeltaSink);
            let reply = Reply::new(target, self.outgoing, sink, self.max_response_bytes);
            let mut reader = Reader::new(self.config, wire::decoder(target), reply);
            let read = self.read(watch, &mut response, &mut reader).await;
            reader.reply.flush().await;
            match read {
                Ok(()) => return Ok(reader.reply.into_response()),
                // What was shown cannot be taken back, so the request is not sent again in any form.
                Err(fault) if reader.reply.has_streamed() => {
                    Fault { passing: false, error: fault.error.with_complaint(None) }
                }
                Err(fault) => fault,
            }
        } else {
            self.rejection(watch, &mut response).await
        };
        Err(with_headers(fault, &response, self.config))
    }

    async fn read(
        &self,
        watch: &mut Watch<'_>,
        response: &mut Response,
        reader: &mut Reader<'_>,
    ) -> Result<(), Fault> {
        let mut size = 0_usize;
        while !reader.reply.ended {
            let chunk = match self.wait(watch, pin!(response.chunk())).await {
                Ok(Some(chunk)) => chunk,
                Ok(None) => break,
                Err(_) if reader.is_complete() => break,
                Err(fault) => return Err(fault),
            };
            size = size.saturating_add(chunk.len());
            if size > self.max_response_bytes {
                let limit = self.max_response_bytes;
                let message =
                    format!("it is over the limit of {limit} bytes (`max_response_bytes`)");
                return Err(Fault::lasting(InvalidResponse, message));
            }
            reader.feed(chunk)?;
            reader.reply.flush().await;
        }
        if reader.reply.ended {
            // Whatever comes of this, the answer is whole.
            let _ = timeout(LINGER, drain(response)).await;
        }
        reader.finish()
    }

    async fn rejection(&self, watch: &mut Watch<'_>, response: &mut Response) -> Fault {
        let status = response.status();
        if status.is_redirection() {
            let message =
                "the server redirects, which is never followed; give `base_url` the final address";
            return Fault::lasting(Configuration, message);
        }
        let mut body = Vec::new();
        while body.len() < LONGEST_ERROR_BODY
            && let Ok(Some::<Bytes>(chunk)) = self.wait(watch, pin!(response.chunk())).await
        {
            body.extend_from_slice(&chunk);
        }
        let mut fault = Fault::reported(status.as_u16(), &body, self.config);
        match response.headers().get("x-should-retry").map(|value| value.as_bytes()) {
            Some(b"true") if !fault.is_about_money() => fault.passing = true,
            Some(b"false") => fault.passing = false,
            _ => {}
        }
        if let Some(delay) = retry::asked_delay(response.headers()) {
            fault.error = fault.error.with_retry_after(delay);
        }
        if fault.error.kind() == Authentication && self.endpoint.anonymous {
            let advice = match &self.config.vendor.key_variable {
                Some(variable) if self.config.vendor_is_named => format!("set {variable}"),
                Some(variable) => {
                    format!("{variable} is not used with `base_url`, so use `api_key`")
                }
                None => "use `api_key`".to_owned(),
            };
            let message = format!("{} (no key was sent: {advice})", fault.error.message());
            fault.error = fault.error.with_message(message);
        }
        fault
    }

    async fn wait<T>(
        &self,
        watch: &mut Watch<'_>,
        server: Pin<&mut impl Future<Output = reqwest::Result<T>>>,
    ) -> Result<T, Fault> {
        let heard = watch.wait(server).await?;
        heard.map_err(|error| Fault::network(error, &self.endpoint.origin(), self.config))
    }
}

async fn drain(response: &mut Response) {
    const MOST_CHUNKS: usize = 16;
    for _ in 0..MOST_CHUNKS {
        let Ok(Some(_)) = response.chunk().await else { return };
    }
}

fn with_headers(mut fault: Fault, response: &Response, config: &Config) -> Fault {
    if response.headers().get(CONTENT_ENCODING).is_some_and(|coding| coding != "identity") {
        let message = "the body is compressed, though the request ruled that out";
        fault.error = fault.error.with_message(message.into());
    }
    fault.error = fault.error.with_status(response.status().as_u16());
    let names = [
        "x-request-id",
        "request-id",
        "x-goog-request-id",
        "mistral-correlation-id",
        "x-amzn-requestid",
        "apim-request-id",
    ];
    if let Some(id) = names.iter().find_map(|name| response.headers().get(*name)?.to_str().ok()) {
        fault.error = fault.error.with_request_id(config.redact(id));
    }
    fault
}
