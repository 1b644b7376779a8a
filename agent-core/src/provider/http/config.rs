use std::sync::{Arc, OnceLock};
use std::time::Duration;

use reqwest::{Client, ClientBuilder, Url};
use secrecy::{ExposeSecret, SecretString};

use super::queue::{Limits, Queue};
use super::retry::Retry;
use crate::model::{ModelError, ModelErrorKind};
use crate::provider::{Credentials, Vendor};

/// Whether a header of this name says who is asking.
pub(crate) fn is_credential(header: &str) -> bool {
    let names = ["authorization", "x-api-key", "x-goog-api-key", "api-key"];
    names.iter().any(|name| name.eq_ignore_ascii_case(header))
}

/// What the user said about a model. Nothing here has been checked.
#[derive(Clone)]
pub(crate) struct Config {
    pub(crate) vendor: Vendor,
    pub(crate) model: String,
    /// Whether the user named the vendor, and not just its protocol.
    pub(super) vendor_is_named: bool,
    pub(super) environment_key: Option<SecretString>,
    pub(crate) api_key: Option<SecretString>,
    pub(crate) credentials: Option<Credentials>,
    pub(crate) region: Option<String>,
    pub(crate) project: Option<String>,
    pub(crate) deployment: Option<String>,
    pub(crate) base_url: Option<String>,
    pub(crate) headers: Vec<(String, SecretString)>,
    pub(crate) retry: Retry,
    pub(super) queue: Arc<Queue>,
    /// Each holds a file descriptor, of which a process often has only 1,024.
    pub(crate) idle_connections: usize,
    pub(crate) connect_timeout: Duration,
    pub(crate) silence_timeout: Duration,
    pub(crate) response_timeout: Duration,
    pub(crate) customize_client: Option<Arc<dyn Fn(ClientBuilder) -> ClientBuilder + Send + Sync>>,
    pub(super) client: Arc<OnceLock<Result<Client, ModelError>>>,
}

impl Config {
    pub(crate) fn of_vendor(vendor: Vendor, model: String) -> Self {
        let key = vendor.key_variable.as_deref().and_then(|name| std::env::var(name).ok());
        Self {
            vendor,
            model,
            vendor_is_named: true,
            environment_key: key.filter(|key| !key.trim().is_empty()).map(Into::into),
            api_key: None,
            credentials: None,
            region: None,
            project: None,
            deployment: None,
            base_url: None,
            headers: Vec::new(),
            retry: Retry { max_retries: 2, max_delay: Duration::from_secs(60) },
            queue: Arc::new(Queue::new(Limits::default())),
            idle_connections: 64,
            connect_timeout: Duration::from_secs(10),
            silence_timeout: Duration::from_secs(600),
            response_timeout: Duration::from_secs(3600),
            customize_client: None,
            client: Arc::default(),
        }
    }

    pub(crate) fn of_protocol(owner: Vendor, model: String) -> Self {
        Self { vendor_is_named: false, ..Self::of_vendor(owner, model) }
    }

    /// What the server calls the model.
    pub(super) fn served_as(&self) -> &str {
        self.deployment.as_deref().unwrap_or(&self.model)
    }

    pub(super) fn has_key_in_header(&self) -> bool {
        self.headers.iter().any(|(name, _)| is_credential(name))
    }

    pub(crate) fn has_fixed_key(&self) -> bool {
        self.api_key.is_some() || self.environment_key.is_some() || self.has_key_in_header()
    }

    /// The credentials that the user gave, or else the cloud's own, unless there is a key.
    pub(crate) fn credentials(&self) -> Option<&Credentials> {
        if self.credentials.is_some() {
            return self.credentials.as_ref();
        }
        self.vendor.cloud.filter(|_| !self.has_fixed_key())?.default_credentials()
    }

    /// Credentials that we found by ourselves go only where nobody can overhear them.
    pub(crate) fn check_privacy(&self, base: &Url) -> Result<(), ModelError> {
        let were_found = self.credentials.is_none() && self.credentials().is_some();
        if were_found && base.scheme() != "https" && !crate::net::is_loopback(base) {
            let message = "the cloud's credentials are not sent unencrypted to another machine; use \
                           HTTPS, or say with `credentials` or `api_key` what to send";
            return Err(ModelError::new(ModelErrorKind::Configuration, message));
        }
        Ok(())
    }

    /// Stops sharing a client with clones, after a change to something that it is built from.
    pub(crate) fn forget_client(&mut self) {
        self.client = Arc::default();
    }

    /// Stops sharing limits with clones, after a change of whose requests these are.
    pub(crate) fn forget_queue(&mut self) {
        self.limit(|_| {});
    }

    /// Changes the limits, for this model and the clones that are yet to be made of it.
    pub(crate) fn limit(&mut self, change: impl FnOnce(&mut Limits)) {
        let mut limits = self.queue.limits();
        change(&mut limits);
        self.queue = Arc::new(Queue::new(limits));
    }

    /// `text` without any key or header value that a server has quoted in it.
    pub(super) fn redact(&self, text: &str) -> String {
        /// Anything shorter is a placeholder such as `none`, and would match ordinary words.
        const SHORTEST_SECRET: usize = 8;
        let headers = self.headers.iter().map(|(_, value)| value);
        let text = match self.credentials() {
            Some(credentials) => credentials.0.redact(text.to_owned()),
            None => text.to_owned(),
        };
        (self.api_key.iter().chain(&self.environment_key).chain(headers))
            .map(|secret| secret.expose_secret().trim().trim_start_matches("Bearer "))
            .filter(|secret| secret.len() >= SHORTEST_SECRET)
            .fold(text, |text, secret| text.replace(secret, "[redacted]"))
    }
}
