use reqwest::{Client, Url};

use super::Config;
use crate::model::{ModelError, ModelErrorKind};
use crate::net;

/// A client for requests to `url`.
pub(super) fn build(config: &Config, url: &Url) -> Result<Client, ModelError> {
    let mut builder = net::client_for(url, config.customize_client.is_some())
        .map_err(|error| unusable(&error).with_source(error))?
        .connect_timeout(config.connect_timeout)
        .pool_max_idle_per_host(config.idle_connections);
    if let Some(customize) = &config.customize_client {
        builder = customize(builder);
    }
    // reqwest drops `authorization` when it is redirected to another host, but not `x-api-key`.
    let builder = builder.redirect(reqwest::redirect::Policy::none());
    builder.build().map_err(|error| unusable(&error).with_source(error))
}

fn unusable(error: &dyn std::error::Error) -> ModelError {
    let message = format!("the HTTP client cannot be built: {}", super::fault::root_cause(error));
    ModelError::new(ModelErrorKind::Configuration, message)
}
