//! What every HTTP client of this crate starts from.

use std::net::IpAddr;
use std::sync::{Arc, OnceLock};

use reqwest::{Client, ClientBuilder, Url};
use rustls::crypto::{CryptoProvider, ring};
use rustls::{ClientConfig, RootCertStore};
use rustls_platform_verifier::BuilderVerifierExt;

/// Begins a client for requests to `url`. `customized` says that a user may yet add a proxy.
pub(crate) fn client_for(url: &Url, customized: bool) -> Result<ClientBuilder, rustls::Error> {
    let direct = is_loopback(url);
    // Reading the system's certificates takes time, and fails where there are none.
    let tls = match url.scheme() {
        "https" => system_tls(),
        _ if direct && !customized => tls(false),
        _ => system_tls().or_else(|_| tls(false)),
    };
    // Retries are ours to make. reqwest would otherwise copy each request in case of its own.
    let no_retries = reqwest::retry::never().max_retries_per_request(0);
    let builder = Client::builder().tls_backend_preconfigured(tls?).retry(no_retries);
    Ok(if direct { builder.no_proxy() } else { builder })
}

pub(crate) fn is_loopback(url: &Url) -> bool {
    let host = url.host_str().unwrap_or_default().trim_matches(['[', ']']);
    host == "localhost" || host.parse::<IpAddr>().is_ok_and(|address| address.is_loopback())
}

fn system_tls() -> Result<ClientConfig, rustls::Error> {
    static TLS: OnceLock<Result<ClientConfig, rustls::Error>> = OnceLock::new();
    TLS.get_or_init(|| tls(true)).clone()
}

/// Uses the process's default cryptography if it has one, and never installs one.
#[allow(deprecated, reason = "ring lacks post-quantum key exchange, but builds far faster")]
fn tls(trust_system: bool) -> Result<ClientConfig, rustls::Error> {
    let installed = CryptoProvider::get_default().cloned();
    let provider = installed.unwrap_or_else(|| Arc::new(ring::default_provider()));
    let builder =
        ClientConfig::builder_with_provider(provider).with_safe_default_protocol_versions()?;
    let builder = if trust_system {
        builder.with_platform_verifier()?
    } else {
        builder.with_root_certificates(RootCertStore::empty())
    };
    Ok(builder.with_no_client_auth())
}
